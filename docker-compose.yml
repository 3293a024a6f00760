# docs/deployment.md explains the profiles, the token and the volumes. It needs Compose 2.24.
name: clonedrive

x-hardened: &hardened
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

x-ours: &ours
  <<: *hardened
  build: { context: ., dockerfile: Dockerfile.server }
  init: true
  restart: unless-stopped
  env_file: [{ path: .env, required: false }] # Any flag, as CLONEDRIVE_*. See .env.example.

# These win over .env, where the ports are the host's.
x-wiring: &wiring
  CLONEDRIVE_HOST: 0.0.0.0 # Inside the container. Only 127.0.0.1 is published.
  CLONEDRIVE_PORT: "4567"
  CLONEDRIVE_GRPC_PORT: "50051"
  CLONEDRIVE_CONTROLLER_PORT: "50052"
  CLONEDRIVE_METRICS_PORT: ""
  CLONEDRIVE_INFERENCE_METRICS_PORT: ""
  CLONEDRIVE_CONTROLLER_METRICS_PORT: ""
  CLONEDRIVE_RUNS: /runs
  CLONEDRIVE_INCIDENTS: /incidents
  CLONEDRIVE_INVOCATION: docker compose run --rm cli # How the commands that we print begin.
  CLONEDRIVE_GATEWAY: gateway:4567
  CLONEDRIVE_SERVER: inference:50051
  CLONEDRIVE_CONTROLLER: controller:50052
  CLONEDRIVE_TOKEN: ${CLONEDRIVE_TOKEN:-}
  CLONEDRIVE_TOKEN_FILE: /secrets/token # Made at the first start, unless the above is set.

# For `docker compose run`. It depends on nothing, or a run without the GPU file would recreate the
# server without its GPU.
x-tool: &tool
  <<: *ours
  restart: "no"
  # It becomes the owner of the host's folder, so that its files are theirs, and can read the token.
  user: root
  cap_add: [DAC_OVERRIDE, SETUID, SETGID]
  entrypoint:
    - sh
    - -c
    - >-
      exec setpriv --reuid=$$(stat -c %u .) --regid=$$(stat -c %g .) --clear-groups
      --inh-caps=+dac_override --ambient-caps=+dac_override clonedrive "$$@"
    - sh
  working_dir: /files
  volumes:
    - { type: bind, source: "${FILES:-.}", target: /files }
    - runs:/runs:ro
    - incidents:/incidents
    - secrets:/secrets:ro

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
      <<: *wiring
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
      <<: *wiring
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
      <<: *wiring
      CLONEDRIVE_RECORD: ${CLONEDRIVE_RECORD:-} # For example /runs/first.
      CLONEDRIVE_COMPOSE: "true"
      # The host's simulator comes from the bridge's address. Narrow this if you publish beyond 127.0.0.1.
      CLONEDRIVE_TRUSTED_CARS: ${CLONEDRIVE_TRUSTED_CARS:-0.0.0.0/0}
      CLONEDRIVE_SWITCH_FILE: /tmp/switches.json # It outlasts a restart, and not `down`.
    ports: ["127.0.0.1:${CLONEDRIVE_PORT:-4567}:4567"]
    volumes: ["runs:/runs", "incidents:/incidents", "secrets:/secrets"]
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
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.cors.origin=none # By default, any web page may read it.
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
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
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
      <<: *wiring
      CLONEDRIVE_COMMAND: train /recordings # For a `run` that gives only flags.
      CLONEDRIVE_OUT: /models/${MODEL_NAME:-trained}.onnx # The server swaps it in by itself.
      CLONEDRIVE_RECIPE: ${CLONEDRIVE_RECIPE:-default}
      CLONEDRIVE_EPOCHS: ${CLONEDRIVE_EPOCHS:-}
      CLONEDRIVE_METRICS_PORT: "9103"
      CLONEDRIVE_INVOCATION: docker compose run --rm trainer
    volumes:
      # In this long form, a bare name such as `data` is a folder too, and not a volume.
      - { type: bind, source: "${RECORDINGS:-./recordings}", target: /recordings, read_only: true }
      - models:/models
      - runs:/runs:ro # For `learn`, which also needs the token.
      - incidents:/incidents:ro
      - secrets:/secrets:ro

  # `docker compose up --scale car=1`. It has no profile, or `down` would leave it running.
  car:
    <<: *ours
    scale: 0
    command: [car, --track=lake]
    environment:
      <<: *wiring
      CLONEDRIVE_COMMAND: car --track=lake
    healthcheck:
      <<: *often
      test: [CMD, clonedrive, health, "http://gateway:4567/healthz"]

  cli: # Any command: `docker compose run --rm cli models list`.
    <<: *tool
    profiles: [tools]
    command: [--help]
    environment: *wiring

  loadtest:
    <<: *tool
    profiles: [loadtest]
    command: [loadtest]
    environment:
      <<: *wiring
      CLONEDRIVE_COMMAND: loadtest

volumes:
  models:
  runs:
  incidents:
  secrets:
  settings:
  prometheus:
