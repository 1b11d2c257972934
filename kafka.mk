KAFKA_PORT ?= 9092

.PHONY: test-kafka kafka

# The tests that run on real Kafka, Prometheus and Alertmanager.
test-kafka: $(READY)
	$(BIN)/pytest -m kafka

# The same broker, on loopback, until Ctrl-C.
kafka: $(READY)
	@$(BIN)/python -m tests.servers.broker --port $(KAFKA_PORT)
