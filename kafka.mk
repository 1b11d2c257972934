KAFKA_PORT ?= 9092

.PHONY: test-kafka test-producers faults kafka

# The tests that run on real Kafka, Prometheus and Alertmanager.
test-kafka: $(READY)
	$(BIN)/pytest -m kafka

# A real Telegraf and a real OpenTelemetry Collector, which Go builds. Too long for CI.
test-producers: $(READY)
	$(BIN)/pytest tests/servers/producers.py

# Kill brokers and workers, on three brokers. Too long for CI.
# For a part of it: make faults FAULTS_FLAGS="--faults 20 --client confluent --seed 1"
faults: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.servers.faults $(FAULTS_FLAGS)

# The tests' broker, on loopback, until Ctrl-C.
kafka: $(READY)
	@$(BIN)/python -m tests.servers.broker --port $(KAFKA_PORT)
