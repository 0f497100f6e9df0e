operator:
  # The image built from the Dockerfile's target `operator`.
  image: wicket:0.1.0
  # Its imagePullPolicy.
  pullPolicy: IfNotPresent
  # Names of Secrets to pull it with.
  pullSecrets: []
  # More than one needs PostgreSQL.
  replicas: 1
  # As in a container. Each password check takes 19 MB while it runs.
  resources: {requests: {cpu: 50m, memory: 64Mi}, limits: {memory: 512Mi}}
  # `error`, `warn`, `info` or `debug`.
  logLevel: info
  # More environment variables, as in a container.
  env: []
  # As in a pod. On OpenShift, set `fsGroup` to null.
  podSecurityContext: {fsGroup: 65532}
  # More annotations for its pods.
  podAnnotations: {}
  # As in a pod.
  nodeSelector: {}
  # As in a pod.
  tolerations: []
  # How long its pod stays on a node that is lost before it is replaced, unless `tolerations` says. Kubernetes' default is 300.
  nodeLossSeconds: 30
  # As in a pod. Replicas are spread over nodes without it.
  affinity: {}
  # As in a pod.
  priorityClassName: ""
  # The portal's port in its pods. Change these three if `webhook.hostNetwork` makes them clash with a node's.
  portalPort: 8080
  # The link's port in its pods.
  linkPort: 8443
  # The port of its metrics and probes.
  metricsPort: 9090

webhook:
  # The port in the operator's pods that the API server calls. A private GKE cluster lets it reach 10250.
  port: 9443
  # Run the operator on its node's network, where the API server has no route to pods, as on EKS with another CNI.
  hostNetwork: false

sidecar:
  # The image built from the Dockerfile's target `sidecar`.
  image: wicket-sidecar:0.1.0
  # Its imagePullPolicy.
  pullPolicy: IfNotPresent
  # Names of Secrets to pull it with, which each guarded namespace must hold.
  pullSecrets: []
  # A Gate can override them. The sidecar's threads follow a CPU limit.
  resources: {requests: {cpu: 10m, memory: 16Mi}, limits: {memory: 256Mi}}
  # Log every request. A Gate can override it.
  accessLog: false

portal:
  # The portal's public address. The default suits `kubectl port-forward`.
  url: http://localhost:8080
  # The installation's name, for pages.
  title: Wicket
  # An image for pages, as an http, https or `data:` address.
  logoURL: ""
  # Addresses or CIDR ranges of the proxies whose `X-Forwarded-For` is believed.
  trustedProxies: []
  # Origins whose scripts may call the API.
  corsOrigins: []
  # Log every request at the portal: its method, route, status, time and trace id.
  accessLog: false
  # The type of the Service `wicket`.
  serviceType: ClusterIP

ingress:
  # An Ingress for the host of `portal.url`.
  enabled: false
  # Its class.
  className: ""
  # Its annotations.
  annotations: {}
  # The Secret with its certificate.
  tlsSecret: ""

httpRoute:
  # An HTTPRoute for the host of `portal.url`.
  enabled: false
  # The Gateways to attach it to.
  parentRefs: []

database:
  # A Secret with a PostgreSQL URL. Empty: SQLite on a volume.
  existingSecret: ""
  # The key of the URL in that Secret.
  key: uri
  # A Secret whose `ca.crt` signs the server's certificate. It turns on `sslmode=verify-full`.
  caSecret: ""

persistence:
  # The size of SQLite's volume. The claim survives `helm uninstall`.
  size: 1Gi
  # Its storage class. Empty: the cluster's default.
  storageClass: ""
  # A claim of your own in its place.
  existingClaim: ""

encryption:
  # A Secret with your own key or passphrase under `key`. Empty: the operator generates `wicket-encryption-key`.
  existingSecret: ""

certificates:
  # How long a new CA is published before it signs. It must exceed the time in which kubelets update a ConfigMap.
  caOverlap: 10m

session:
  # The cookie's name.
  cookieName: wicket_session
  # How long a session lasts after its last use.
  lifetime: 30d
  # How long a session lasts however much it is used. Empty: no limit.
  limit: ""
  # How often providers are asked whether those who signed in there still may.
  recheckInterval: 15m
  # How long a person may go without their provider vouching for them, before they must sign in again. Empty: no limit.
  maxUnconfirmed: ""
  # Password tries a minute for each address.
  loginsPerMinute: 10

tokens:
  # Refuse tokens that list no Gates.
  requireGates: false

oauth:
  # Let OAuth clients, such as MCP's, register themselves.
  registration: true
  # Take OAuth clients whose id is the URL of a metadata document, which the operator fetches.
  metadataDocuments: true
  # The only clients to allow: metadata documents' URLs, and registered clients' redirect URIs. Empty: any.
  allowedClients: []
  # Hosts whose metadata documents are fetched although their addresses are not public, or through the proxy.
  privateHosts: []
  # More certificates to trust for metadata documents, as PEM.
  caBundle: ""

enrollment:
  # Device requests an hour for each address.
  perHour: 10
  # How many requests may wait for a decision.
  maxPending: 200
  # Let Members who do not manage others approve their own devices.
  selfApproval: false
  # Require an approver other than the Member and whoever applied the request.
  separateApprover: false

accessRequests:
  # A Secret whose key `url` is a webhook, such as Slack's, that is told of new access requests.
  webhookSecret: ""

audit:
  # How long records are kept.
  retention: 90d
  # MiB of records kept for one party, such as the pods of a namespace. Past it, that party's oldest go.
  quotaMiB: 128
  nats:
    # A NATS server to take applications' events from.
    url: ""
    # In place of `url`, where that holds a password: a Secret with the key `url`.
    existingSecret: ""
    # The subject that they are published on.
    subject: wicket.audit

# Providers to create once, if there are none: an OAuthProvider's spec with `name` and `clientSecret`.
providers: []

# Namespaces beside the operator's where Secrets may be read and written. They must exist.
secretNamespaces: []

# From a namespace to the `hosts` and `communities` that its Gates may use. If any are listed, the others get nothing.
# Its `members`, if given, are the only Members that a `staticToken` there may stand for.
tenants: {}

crds:
  # Install and upgrade the CRDs. They survive `helm uninstall`.
  install: true

monitoring:
  # PodMonitors for the operator and the sidecars. They need the Prometheus operator's CRDs.
  podMonitor: false
  # A PrometheusRule with alerts.
  alerts: false
  # A ConfigMap with a dashboard, labelled for Grafana to find.
  dashboard: false
  # More labels for those three.
  labels: {}
  # An OTLP/HTTP collector for the operator's traces, such as `http://collector:4318`.
  otlpEndpoint: ""
