apiVersion: 1
providers:
  - name: heatpilot
    folder: heatpilot
    type: file
    allowUiUpdates: false
    options:
      path: /var/lib/grafana/dashboards
