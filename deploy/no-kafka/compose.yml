# streamreg watches a Prometheus with node_exporter, and pushes its pages to Alertmanager:
#   PAGE_PASSWORD=... docker compose -f deploy/no-kafka/compose.yml up --build
# The live page is at http://127.0.0.1:9753, for the user `admin`. Alertmanager is on port 9093.
name: streamreg-no-kafka

services:
  streamreg:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    depends_on: [prometheus, alertmanager]
    command:
      - serve
      - --config=/etc/streamreg/streamreg.toml
      - --prometheus=http://prometheus:9090
      - --query=node_load1
      - --query=node_memory_MemAvailable_bytes
      - --query=sum by (job, instance) (rate(node_cpu_seconds_total{mode!="idle"}[1m]))
      - --alertmanager=http://alertmanager:9093
    environment:
      STREAMREG_METRICS__PASSWORD: ${PAGE_PASSWORD:?set it to a password for the live page}
    ports: ["127.0.0.1:9753:9753"]
    volumes:
      - ./streamreg.toml:/etc/streamreg/streamreg.toml:ro
      - streamreg:/var/lib/streamreg
    restart: unless-stopped
    stop_grace_period: 30s

  node-exporter:
    image: prom/node-exporter:v1.9.1
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    # The default of 15 days is less than the three weeks that a new query learns from.
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
    ports: ["127.0.0.1:9090:9090"]
    secrets: [password]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["../alertmanager/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro"]
    restart: unless-stopped

secrets:
  password:
    environment: PAGE_PASSWORD

volumes:
  streamreg:
  prometheus:
