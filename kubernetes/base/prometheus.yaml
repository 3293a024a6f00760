# Prometheus, with the alerts. It finds replicas by DNS, so it needs no access to the API.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: clonedrive-prometheus
spec:
  selector:
    matchLabels: { app: clonedrive-prometheus }
  template:
    metadata:
      labels: { app: clonedrive-prometheus }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 65534, fsGroup: 65534 }
      containers:
        - name: prometheus
          image: prom/prometheus:v3.5.0
          args:
            - --config.file=/etc/prometheus/prometheus.yml
            - --storage.tsdb.path=/prometheus
            - --web.cors.origin=none # By default, any web page may read it.
          ports:
            - { name: http, containerPort: 9090 }
          readinessProbe: { httpGet: { path: /-/ready, port: http } }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/prometheus }
            - { name: data, mountPath: /prometheus }
      volumes:
        - name: settings
          configMap: { name: clonedrive-prometheus }
        - name: data
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: clonedrive-prometheus
spec:
  selector: { app: clonedrive-prometheus }
  ports:
    - { name: http, port: 9090 }
---
# It lists pods that are not ready too, so that a dead one shows as down, and does not just vanish.
apiVersion: v1
kind: Service
metadata:
  name: clonedrive-inference-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: clonedrive-inference }
  ports:
    - { name: metrics, port: 9101 }
