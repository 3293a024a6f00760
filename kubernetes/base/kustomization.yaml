# kubectl apply -k kubernetes/base. docs/deployment.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [inference.yaml, controller.yaml, gateway.yaml, prometheus.yaml, ../../monitoring]
images:
  - { name: clonedrive-server, newTag: 0.4.0 } # Built from Dockerfile.server.
