global:
  scrape_interval: 2s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gateway
    static_configs: [{ targets: ["clonedrive-gateway:4567"] }]
  - job_name: inference
    dns_sd_configs:
      - { names: [clonedrive-inference-metrics], type: A, port: 9101, refresh_interval: 5s }
  - job_name: controller
    static_configs: [{ targets: ["clonedrive-controller:9102"] }]
