global:
  scrape_interval: 2s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gateway
    static_configs: [{ targets: ["gateway:4567"] }]
  - job_name: inference
    static_configs: [{ targets: ["inference:9101"] }]
  - job_name: controller
    static_configs: [{ targets: ["controller:9102"] }]
  - job_name: trainer # Up only while it trains.
    static_configs: [{ targets: ["trainer:9103"] }]
