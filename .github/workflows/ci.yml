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
      - uses: mamba-org/setup-micromamba@v2 # For Windows' Python under Wine.
      - run: bash .ci/run

  laptops:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: windows-2025, python: "3.11", command: test }
          - { os: windows-2025, python: "3.14", command: test }
          - { os: macos-15, python: "3.13", command: test }
          - { os: macos-15-intel, python: "3.13", command: demo --laps 1 --fast } # It has no torch.
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      CI: "" # Tests that need Prometheus or Chromium skip here; `checks` runs them.
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "${{ matrix.python }}" }
      - run: python run.py ${{ matrix.command }}

  peers:
    runs-on: ubuntu-24.04
    container: python:3.11.13-bookworm
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/peers

  containers:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: .ci/containers
      - name: Build the CUDA variant
        run: docker compose -f docker-compose.yml -f docker-compose.gpu.yml build inference
