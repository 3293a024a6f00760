# The gateway. There is one, as it holds each car's state.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: clonedrive-gateway
spec:
  strategy: { type: Recreate } # Its volume has one user at a time.
  selector:
    matchLabels: { app: clonedrive-gateway }
  template:
    metadata:
      labels: { app: clonedrive-gateway }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: gateway
          image: clonedrive-server
          args:
            - gateway
            - --host=0.0.0.0
            - --server=clonedrive-inference:50051
            - --controller=clonedrive-controller:50052
            - --runs=/runs
            - --incidents=/runs/.incidents # Hidden, so that they are not read as runs.
            - --switch-file=/runs/.switches.json
          env:
            - name: CLONEDRIVE_TOKEN
              valueFrom:
                secretKeyRef: { name: clonedrive, key: token }
          ports:
            - { name: http, containerPort: 4567 }
          # Not /readyz: with a back end down, a car still needs its fail-safe replies.
          readinessProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, initialDelaySeconds: 30, timeoutSeconds: 3 }
          resources:
            requests: { cpu: 500m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: runs, mountPath: /runs }
      volumes:
        - name: runs
          persistentVolumeClaim: { claimName: clonedrive-runs }
---
apiVersion: v1
kind: Service
metadata:
  name: clonedrive-gateway
spec:
  selector: { app: clonedrive-gateway }
  ports:
    - { name: http, port: 4567 }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: clonedrive-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 5Gi }
