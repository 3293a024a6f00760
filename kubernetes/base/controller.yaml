# The speed controller. There is one, as it holds each car's loop.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: clonedrive-controller
spec:
  strategy: { type: Recreate } # Its volume has one user at a time.
  selector:
    matchLabels: { app: clonedrive-controller }
  template:
    metadata:
      labels: { app: clonedrive-controller }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: controller
          image: clonedrive-server
          args: [controller, --host=0.0.0.0, --speed-file=/settings/set-speed.json]
          env:
            - name: CLONEDRIVE_TOKEN
              valueFrom:
                secretKeyRef: { name: clonedrive, key: token }
          ports:
            - { name: grpc, containerPort: 50052 }
            - { name: metrics, containerPort: 9102 }
          readinessProbe: { grpc: { port: 50052 }, periodSeconds: 2 }
          livenessProbe: { grpc: { port: 50052 }, initialDelaySeconds: 30, timeoutSeconds: 3 }
          resources:
            requests: { cpu: 250m, memory: 64Mi }
            limits: { memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /settings }
      volumes:
        - name: settings
          persistentVolumeClaim: { claimName: clonedrive-settings }
---
apiVersion: v1
kind: Service
metadata:
  name: clonedrive-controller
spec:
  selector: { app: clonedrive-controller }
  ports:
    - { name: grpc, port: 50052 }
    - { name: metrics, port: 9102 }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: clonedrive-settings
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 16Mi }
