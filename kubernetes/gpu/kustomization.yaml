# One inference server on a GPU. The cluster needs NVIDIA's device plugin.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../one-node] # One replica, whose volume any cluster's default storage can give.
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: clonedrive-inference
      spec:
        strategy: { type: Recreate } # A second pod would wait for ever for the one GPU.
        template:
          spec:
            tolerations:
              - { key: nvidia.com/gpu, operator: Exists, effect: NoSchedule }
            containers:
              - name: inference
                image: clonedrive-server:0.4.0-cuda # Built with --build-arg VARIANT=cuda.
                args: [serve, --host=0.0.0.0, --models=/models, --device=cuda]
                env:
                  - { name: LD_LIBRARY_PATH, value: /usr/local/nvidia/lib64 } # GKE's place for the driver.
                resources:
                  limits: { nvidia.com/gpu: 1, memory: 6Gi }
