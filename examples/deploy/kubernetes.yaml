# Three hosts on one PostgreSQL. First:
#   kubectl create secret generic wrack --from-literal=WRACK_STATE=postgres://... --from-literal=ADMIN_TOKEN=...
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wrack
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app: wrack }
  template:
    metadata:
      labels: { app: wrack }
    spec:
      automountServiceAccountToken: false
      # The pause before the stop, and then `drain_timeout`.
      terminationGracePeriodSeconds: 30
      containers:
        - name: wrack
          image: wrack:0.2.0
          envFrom:
            - secretRef: { name: wrack }
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 8081 }
          # The admin port opens once the host has caught up, which may take compiling.
          startupProbe:
            httpGet: { path: /livez, port: admin }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /livez, port: admin }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          # Time for the Service to stop sending it connections.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          # Instances and bodies get half of the limit.
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            readOnlyRootFilesystem: true
            runAsNonRoot: true
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: state, mountPath: /var/lib/wrack }
      volumes:
        - { name: state, emptyDir: {} }
---
# The admin port is left out. Reach it with `kubectl port-forward deployment/wrack 8081`.
apiVersion: v1
kind: Service
metadata:
  name: wrack
spec:
  selector: { app: wrack }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wrack
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: wrack }
