global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# One job for each site, with a name that begins with `heatpilot`. A standby is a second target of its job.
scrape_configs:
  - job_name: heatpilot
    static_configs:
      - targets: ["heatpilot:8080"]
