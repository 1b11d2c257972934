# streamreg watches a Prometheus that is already in the cluster, and pushes pages to its Alertmanager.
# Set the image, the addresses and the queries, and then:
#   kubectl create secret generic streamreg --from-literal=STREAMREG_METRICS__PASSWORD=...
#   kubectl apply -f deploy/no-kafka/kubernetes.yml
#   kubectl port-forward service/streamreg 9753
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamreg
data:
  streamreg.toml: |
    [prometheus]
    url = "http://prometheus:9090"
    queries = [
      "node_load1",
      "node_memory_MemAvailable_bytes",
      { name = "cpu_busy", query = 'sum by (job, instance) (rate(node_cpu_seconds_total{mode!="idle"}[2m]))' },
    ]

    [alertmanager]
    url = "http://alertmanager:9093"

    [detector]
    min_change = "10%"
    # The default is one thread for each of the node's cores.
    threads = 2

    [state]
    directory = "/var/lib/streamreg/state"

    [metrics]
    username = "admin"
    # Where the links in pages lead: the forwarded port, or your Ingress.
    external_url = "http://127.0.0.1:9753"
---
# The streams, the pages that wait, and the compiled kernels.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: streamreg
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 2Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamreg
spec:
  # One worker locks the state, so the old pod must end before the new one starts.
  replicas: 1
  strategy: { type: Recreate }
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
          envFrom:
            - secretRef: { name: streamreg }
          ports:
            - { name: metrics, containerPort: 9753 }
          # The probes need no login. With metrics.tls, give each `scheme: HTTPS`.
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
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/streamreg, readOnly: true }
            - { name: state, mountPath: /var/lib/streamreg }
      volumes:
        - name: settings
          configMap: { name: streamreg }
        - name: state
          persistentVolumeClaim: { claimName: streamreg }
---
# For the live page and for scrapes, ready or not. Both need the login.
apiVersion: v1
kind: Service
metadata:
  name: streamreg
  labels: { app.kubernetes.io/name: streamreg }
spec:
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: streamreg }
  ports:
    - { name: metrics, port: 9753, targetPort: metrics }
