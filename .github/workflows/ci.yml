name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    container: python:3.11.13-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "*"
      - run: bash .ci/run

  # Builds the real images and drives in them. This job has not been run yet.
  compose:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Start the stack
        run: docker compose up --build --detach --wait
      - name: Drive a lap
        run: docker compose run --rm car car --fast --laps 1 | grep ", 0 departures"
      - name: Load test
        run: docker compose run --rm loadtest
      - name: Train, and see the result take over
        run: |
          docker compose run --rm --user "$(id -u)" --volume "$PWD/recordings:/out" car record /out/laps
          docker compose run --rm --env CLONEDRIVE_EPOCHS=2 trainer
          sleep 5
          docker compose exec inference clonedrive models list --json | grep '"active": "trained"'
      - name: Prometheus has the frames, and Grafana the dashboard
        run: |
          curl --fail "localhost:9090/api/v1/query?query=clonedrive_gateway_frames_total" | grep driven
          curl --fail localhost:3000/api/dashboards/uid/clonedrive
      - name: Build the CUDA variant
        run: docker compose -f docker-compose.yml -f docker-compose.gpu.yml build inference
      - if: always()
        run: docker compose logs
