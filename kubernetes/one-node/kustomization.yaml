# For kind and k3s, which have no ReadWriteMany. Pods on one node can share a ReadWriteOnce volume.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
replicas:
  - { name: clonedrive-inference, count: 1 }
patches:
  - target: { kind: PersistentVolumeClaim, name: clonedrive-models }
    patch: |
      - { op: replace, path: /spec/accessModes, value: [ReadWriteOnce] }
