# The whole stack, to try on one machine: docker compose -f deploy/compose.yml up --build
# Produce to the topic `metrics` at 127.0.0.1:9092. Grafana is at http://127.0.0.1:3000.
name: streamreg

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]

  input-topic:
    image: apache/kafka:4.1.0
    depends_on: [kafka]
    restart: on-failure
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic metrics --partitions 4

  streamreg:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on:
      input-topic:
        condition: service_completed_successfully
    command: [serve, --config, /etc/streamreg/streamreg.toml]
    volumes:
      - ./streamreg.toml:/etc/streamreg/streamreg.toml:ro
      # Pages that wait to be pushed. Replicas can share it.
      - streamreg:/var/lib/streamreg
    restart: unless-stopped
    stop_grace_period: 30s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/rules.yml:/etc/prometheus/rules.yml:ro

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/streamreg.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/streamreg.yml:ro
      - ./grafana/dashboard.json:/var/lib/grafana/dashboards/streamreg.json:ro

volumes:
  kafka:
  streamreg:
