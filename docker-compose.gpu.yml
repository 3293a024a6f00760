# docker compose -f docker-compose.yml -f docker-compose.gpu.yml up --build
# docker compose -f docker-compose.yml -f docker-compose.gpu.yml run --rm --build --use-aliases trainer
# A file of its own, because a GPU reservation fails on a host that has none.
x-gpu: &gpu
  resources:
    reservations:
      devices:
        - { driver: nvidia, count: 1, capabilities: [gpu] }

services:
  inference:
    build:
      args: { VARIANT: cuda }
    environment:
      CLONEDRIVE_DEVICE: cuda # Fail loudly, and do not fall back to the CPU.
    deploy: *gpu

  trainer:
    build:
      args: { TORCH_INDEX: "https://download.pytorch.org/whl/cu130" }
    deploy: *gpu
