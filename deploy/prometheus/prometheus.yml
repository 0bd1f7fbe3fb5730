global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: streamapt
    # Compose gives the name one address for each copy.
    dns_sd_configs:
      - names: [streamapt]
        type: A
        port: 9464
        refresh_interval: 10s
