# For deploy/compose.yaml.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: hookline
    static_configs:
      - targets: ["hookline:9090"]
