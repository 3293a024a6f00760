# Prometheus's settings, for kubernetes/base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: clonedrive-prometheus
    files: [prometheus.yml=prometheus-kubernetes.yml, alerts.yml]
