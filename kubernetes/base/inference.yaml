# Replicas of the inference server.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: clonedrive-inference
spec:
  replicas: 3
  selector:
    matchLabels: { app: clonedrive-inference }
  template:
    metadata:
      labels: { app: clonedrive-inference }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9101"
    spec:
      enableServiceLinks: false # They would set CLONEDRIVE_* variables.
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 10
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: inference
          image: clonedrive-server
          args: [serve, --host=0.0.0.0, --models=/models, --workers=2]
          env:
            - name: CLONEDRIVE_TOKEN
              valueFrom:
                secretKeyRef: { name: clonedrive, key: token }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: metrics, containerPort: 9101 }
          startupProbe: { grpc: { port: 50051 }, periodSeconds: 1, failureThreshold: 120 }
          readinessProbe: { grpc: { port: 50051 }, periodSeconds: 2 }
          livenessProbe: { grpc: { port: 50051 }, periodSeconds: 10, timeoutSeconds: 3 }
          resources:
            requests: { cpu: "1", memory: 256Mi }
            limits: { memory: 2Gi } # No CPU limit: throttling shows as tail latency.
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: models, mountPath: /models }
      volumes:
        - name: models
          persistentVolumeClaim: { claimName: clonedrive-models }
---
# Headless, so that the gateway sees every replica and balances cars itself.
apiVersion: v1
kind: Service
metadata:
  name: clonedrive-inference
spec:
  clusterIP: None
  selector: { app: clonedrive-inference }
  ports:
    - { name: grpc, port: 50051 }
    - { name: metrics, port: 9101 }
---
# Replicas share one store, and each follows the choice saved in it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: clonedrive-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 2Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: clonedrive-inference
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: clonedrive-inference }
