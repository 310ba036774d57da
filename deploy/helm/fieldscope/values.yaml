image:
  # Build deploy/Dockerfile, and push it where your cluster can pull it.
  repository: fieldscope
  # Empty for the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# More than one needs ClickHouse.
replicas: 1

clickhouse:
  # clickhouse://user@host:8123/database. Empty keeps the data in DuckDB, on the volume below.
  url: ""
  # A Secret that holds the user's password under the key `password`.
  passwordSecret: ""

persistence:
  # To raise it later, grow the claim first: see "Growing the volume" in docs/guides/operations.md.
  size: 20Gi
  # Empty for the cluster's default. DuckDB wants a block device, not NFS.
  storageClass: ""

retention:
  spans: 7d
  summaries: 90d
  # The oldest spans go early to keep under this. Empty for 80% of persistence.size.
  size: ""

tokens:
  # A Secret with the keys `ingest-token` and `read-token`. When empty, the chart makes one with
  # random tokens and keeps it over upgrades. Tools that only render templates, such as Argo CD,
  # would change the tokens at each sync, so give them a Secret.
  existingSecret: ""
  # False lets anybody who reaches the port send.
  ingest: true
  # False lets anybody who reaches the port read. Use it only behind a proxy that signs users in.
  read: true

# The header in which your proxy names the signed-in user, such as X-Forwarded-User. It records who
# ignores a problem, and opens no door.
userHeader: ""

# Origins whose pages may send traces from a browser, such as https://shop.example.
corsOrigins: []

# A kubernetes.io/tls Secret, which turns TLS on for every listener.
tlsSecret: ""

alerts:
  # A Secret that holds the webhook's address under the key `url`.
  webhookSecret: ""
  # json, problems or slack.
  format: json

# Where people open the dashboard, for the links in alerts. Empty for the Ingress's address.
publicUrl: ""

# The settings file, as TOML: thresholds, host rules and privacy.
settings: ""

logFormat: json
# More FIELDSCOPE_* variables, as a container's env.
extraEnv: []

# "[::]" on an IPv6 cluster.
listenAddress: 0.0.0.0
ports:
  grpc: 4317
  http: 4318
  ui: 4380
  # SQL over the PostgreSQL protocol. 0 turns it off.
  pg: 5432

# The collector fits its memory to the limit.
resources:
  requests:
    cpu: 500m
    memory: 2Gi
  limits:
    memory: 2Gi

terminationGracePeriodSeconds: 60

ingress:
  enabled: false
  className: ""
  host: ""
  # A prefix such as /fieldscope works without a rewrite.
  path: /
  tlsSecret: ""
  annotations: {}

networkPolicy:
  enabled: false
  # Who may send, and who may read, as a NetworkPolicy's `from`. Readers include your ingress
  # controller and Prometheus.
  senders:
    - namespaceSelector: {}
  readers:
    - podSelector: {}

# Both need the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
  # Also scrapes the figures of operations, fields and problems, with the read token.
  traces: false
  # With tlsSecret, how Prometheus verifies the certificate.
  tlsConfig: {}
prometheusRule:
  enabled: false
  labels: {}

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
