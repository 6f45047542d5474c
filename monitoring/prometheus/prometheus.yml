# A Prometheus on the station's own machine. Add a target for each further `serve`.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: nephostream
    static_configs:
      - targets: ["127.0.0.1:9786"]
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
