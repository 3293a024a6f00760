# docs/deployment.md explains the profiles, the token and the volumes.
name: clonedrive

x-hardened: &hardened
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-ours: &ours
  <<: *hardened
  build: { context: ., dockerfile: Dockerfile.server }
  init: true
  restart: unless-stopped

x-listening: &listening
  CLONEDRIVE_HOST: 0.0.0.0 # Inside the container. Only 127.0.0.1 is published.
  CLONEDRIVE_TOKEN: ${CLONEDRIVE_TOKEN:-}
  CLONEDRIVE_TOKEN_FILE: /secrets/token # Made at the first start, unless the above is set.

x-often: &often
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 30s

services:
  inference:
    <<: *ours
    command: [serve]
    cpus: ${INFERENCE_CPUS:-0} # 0 is no limit.
    environment:
      <<: *listening
      CLONEDRIVE_MODELS: /models
    ports: ["127.0.0.1:${CLONEDRIVE_GRPC_PORT:-50051}:50051"]
    volumes: ["models:/models", "secrets:/secrets"]
    healthcheck:
      <<: *often
      test: [CMD, clonedrive, health, "127.0.0.1:50051"]

  controller:
    <<: *ours
    command: [controller]
    environment:
      <<: *listening
      CLONEDRIVE_SPEED: ${CLONEDRIVE_SPEED:-15}
      CLONEDRIVE_SPEED_FILE: /settings/set-speed.json
    ports: ["127.0.0.1:${CLONEDRIVE_CONTROLLER_PORT:-50052}:50052"]
    volumes: ["settings:/settings", "secrets:/secrets"]
    healthcheck:
      <<: *often
      test: [CMD, clonedrive, health, "127.0.0.1:50052"]

  gateway:
    <<: *ours
    command: [gateway]
    environment:
      <<: *listening
      CLONEDRIVE_SERVER: inference:50051
      CLONEDRIVE_CONTROLLER: controller:50052
      CLONEDRIVE_RECORD: ${CLONEDRIVE_RECORD:-} # For example /runs/first.
      CLONEDRIVE_RUNS: /runs
      CLONEDRIVE_COMPOSE: "true"
    ports: ["127.0.0.1:${CLONEDRIVE_PORT:-4567}:4567"]
    volumes: ["runs:/runs", "secrets:/secrets"]
    depends_on:
      inference: { condition: service_healthy }
      controller: { condition: service_healthy }
    healthcheck:
      <<: *often
      test: [CMD, clonedrive, health, "http://127.0.0.1:4567/healthz"]

  prometheus:
    <<: *hardened
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *hardened
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    environment: # Anyone on this machine may look. There is no account, so there is no password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/clonedrive.json
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./monitoring/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./monitoring/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

  trainer:
    <<: *ours
    profiles: [train]
    build: { context: ., dockerfile: Dockerfile.trainer }
    restart: "no"
    command: [train, /recordings]
    environment:
      CLONEDRIVE_OUT: /models/${MODEL_NAME:-trained}.onnx # The server swaps it in by itself.
      CLONEDRIVE_RECIPE: ${CLONEDRIVE_RECIPE:-default}
      CLONEDRIVE_EPOCHS: ${CLONEDRIVE_EPOCHS:-}
      CLONEDRIVE_HOST: 0.0.0.0
      CLONEDRIVE_METRICS_PORT: "9103"
    volumes:
      # In this long form, a bare name such as `data` is a folder too, and not a volume.
      - { type: bind, source: "${RECORDINGS:-./recordings}", target: /recordings, read_only: true }
      - models:/models
      - runs:/runs:ro # For `learn`, which also needs the token.
      - secrets:/secrets:ro

  car:
    <<: *ours
    profiles: [demo]
    command: [car, --track=lake]
    environment:
      CLONEDRIVE_GATEWAY: gateway:4567
    depends_on:
      gateway: { condition: service_healthy }

  loadtest:
    <<: *ours
    profiles: [loadtest]
    restart: "no"
    command: [loadtest]
    environment:
      CLONEDRIVE_SERVER: inference:50051
    depends_on:
      inference: { condition: service_healthy }

volumes:
  models:
  runs:
  secrets:
  settings:
  prometheus:
