# For compose.yml. Prometheus holds the series that streamreg watches, and alerts on its health.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alert_relabel_configs:
    # streamreg pushes these pages itself.
    - source_labels: [alertname]
      regex: StreamregRegimeShift
      action: drop
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: node
    static_configs:
      - targets: ["node-exporter:9100"]

  - job_name: streamreg
    basic_auth:
      username: admin
      password_file: /run/secrets/password
    static_configs:
      - targets: ["streamreg:9753"]
