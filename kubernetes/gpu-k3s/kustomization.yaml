# The same on k3s, where NVIDIA's runtime is not the default one.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../gpu]
patches:
  - target: { kind: Deployment, name: clonedrive-inference }
    patch: |
      - { op: add, path: /spec/template/spec/runtimeClassName, value: nvidia }
