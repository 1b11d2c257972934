# For compose.yml. Elsewhere, take the rule file and point a job named `streamreg` at the workers.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: streamreg
    # One target for each replica.
    dns_sd_configs:
      - names: [streamreg]
        type: A
        port: 9753
