# Set the image and the ConfigMap, then: kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamapt
data:
  STREAMAPT_BROKERS: kafka:9092
  STREAMAPT_TOPIC: metrics
  STREAMAPT_ALERTS_TOPIC: alerts
  STREAMAPT_GROUP: streamapt
  # One pod must be able to hold them all: change the memory limit with this.
  STREAMAPT_MAX_KEYS: "5000"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamapt
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: streamapt
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamapt
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # A Service named streamapt-metrics would otherwise overwrite STREAMAPT_METRICS_PORT.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: streamapt
          image: streamapt:0.1.0
          envFrom:
            - configMapRef:
                name: streamapt
            # For STREAMAPT_SASL_PASSWORD and the like.
            - secretRef:
                name: streamapt
                optional: true
          ports:
            - name: metrics
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests:
              cpu: "1"
              memory: 3Gi
            limits:
              memory: 3Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
