# Set the image, the brokers and the topics, and then: kubectl apply -f deploy/kubernetes
# Secrets go in a Secret named `streamreg`, under names such as STREAMREG_KAFKA__SASL__PASSWORD.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamreg
data:
  streamreg.toml: |
    [kafka]
    brokers = ["kafka:9092"]
    topics = ["metrics"]
---
# The state is in Kafka, so the workers need no persistent volume and no stable name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamreg
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: streamreg }
  template:
    metadata:
      labels: { app.kubernetes.io/name: streamreg }
    spec:
      # Longer than the service's shutdown_timeout.
      terminationGracePeriodSeconds: 30
      # The links would be variables named STREAMREG_*, which look like settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: streamreg
          image: streamreg:0.1.0
          args: [serve, --config, /etc/streamreg/streamreg.toml]
          env:
            # The default is one thread for each of the node's cores.
            - { name: STREAMREG_DETECTOR__THREADS, value: "2" }
          envFrom:
            - secretRef: { name: streamreg, optional: true }
          ports:
            - { name: metrics, containerPort: 9753 }
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            timeoutSeconds: 10
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/streamreg, readOnly: true }
            - { name: work, mountPath: /var/lib/streamreg }
      volumes:
        - name: settings
          configMap: { name: streamreg }
        # Pages that wait to be pushed. They are lost with the pod, unless this is a claim that
        # all the workers share (ReadWriteMany).
        - name: work
          emptyDir: {}
---
# For Prometheus to find each worker, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: streamreg
  labels: { app.kubernetes.io/name: streamreg }
  annotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "9753"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: streamreg }
  ports:
    - { name: metrics, port: 9753, targetPort: metrics }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamreg
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: streamreg }
