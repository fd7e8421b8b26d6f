# A control room around a simulated plant with synthetic data. Run ./make-secrets.sh first.
name: heatpilot

x-confined: &confined
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # it rotates

x-heatpilot: &heatpilot
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  configs:
    - source: site
      target: /etc/heatpilot/site.toml
  depends_on: [mosquitto]

services:
  heatpilot:
    <<: *heatpilot
    command:
      - run
      - /etc/heatpilot/site.toml
      - --broker=mqtt://controller@mosquitto:1883
      - --clock=bus
      - --state=/var/lib/heatpilot
      - --http=0.0.0.0:8080
      - --influx=http://influxdb:8086
      - --log-format=json
    environment:
      HEATPILOT_MQTT_PASSWORD_FILE: /run/secrets/mqtt-controller
      HEATPILOT_TOKEN_FILE: /run/secrets/token
      HEATPILOT_VIEWER_TOKEN_FILE: /run/secrets/viewer-token
      HEATPILOT_INFLUX_TOKEN_FILE: /run/secrets/influx-token
      HEATPILOT_INFLUX_ORG: heatpilot
      HEATPILOT_INFLUX_BUCKET: heatpilot
    secrets: [mqtt-controller, token, viewer-token, influx-token]
    volumes: ["state:/var/lib/heatpilot"]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz', timeout=3)"]
      interval: 30s
      start_period: 60s

  simulator:
    <<: *heatpilot
    # From now and in real time, so that the dashboards' usual time ranges show it.
    entrypoint: [sh, -ec]
    command:
      - >-
        python /opt/heatpilot/synthetic_data.py >/tmp/synthetic.csv;
        exec heatpilot simulate /etc/heatpilot/site.toml --data /tmp/synthetic.csv
        --broker mqtt://simulator@mosquitto:1883 --start "$$(date -u +%FT%H:%MZ)" --speed 1 --tick 10s
    environment:
      HEATPILOT_MQTT_PASSWORD_FILE: /run/secrets/mqtt-simulator
    secrets: [mqtt-simulator]

  # For a real site; see docs/how-to/fetch-prices-and-weather.md. Give the stack a site file with feeds, add their
  # keys as secrets, remove the simulator, and drop the daemon's --clock=bus.
  feed:
    <<: *heatpilot
    profiles: [feed]
    command: [feed, /etc/heatpilot/site.toml, "--broker=mqtt://feed@mosquitto:1883", --log-format=json]
    environment:
      HEATPILOT_MQTT_PASSWORD_FILE: /run/secrets/mqtt-feed
    secrets: [mqtt-feed]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    cap_drop: [ALL]
    secrets: [passwords, acl]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]

  influxdb:
    <<: *confined
    image: influxdb:2.7.12
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /run/secrets/influx-password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /run/secrets/influx-token
      DOCKER_INFLUXDB_INIT_ORG: heatpilot
      DOCKER_INFLUXDB_INIT_BUCKET: heatpilot
      INFLUXD_REPORTING_DISABLED: "true"
    secrets: [influx-password, influx-token]
    volumes: ["influxdb:/var/lib/influxdb2", "influxdb-config:/etc/influxdb2"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    cap_drop: [ALL]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    cap_drop: [ALL]
    # The data source reads the token from a variable, and the image reads only its own from files.
    entrypoint: [sh, -ec, 'HEATPILOT_INFLUX_TOKEN="$$(cat /run/secrets/influx-token)" exec /run.sh']
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    secrets: [grafana-password, influx-token]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

configs:
  site: { file: ../heatpilot/simulators/demo_site.toml }

secrets:
  acl: { file: secrets/acl }
  passwords: { file: secrets/passwords }
  mqtt-controller: { file: secrets/mqtt-controller }
  mqtt-simulator: { file: secrets/mqtt-simulator }
  mqtt-feed: { file: secrets/mqtt-feed }
  token: { file: secrets/token }
  viewer-token: { file: secrets/viewer-token }
  influx-password: { file: secrets/influx-password }
  influx-token: { file: secrets/influx-token }
  grafana-password: { file: secrets/grafana-password }

volumes:
  state:
  mosquitto:
  influxdb:
  influxdb-config:
  prometheus:
  grafana:
