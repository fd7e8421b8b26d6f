# Grafana fills in each variable from its own environment.
apiVersion: 1
datasources:
  - name: Prometheus
    uid: heatpilot-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s
  - name: History
    uid: heatpilot-history
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    jsonData:
      version: Flux
      organization: heatpilot
      defaultBucket: heatpilot
    secureJsonData:
      token: $HEATPILOT_INFLUX_TOKEN
