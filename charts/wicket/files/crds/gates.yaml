# Generated from crds/src. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: gates.wicket.auth
spec:
  group: wicket.auth
  names:
    categories:
    - wicket
    kind: Gate
    plural: gates
    singular: gate
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.urls[0]
      name: URL
      type: string
    - jsonPath: .spec.port
      name: Port
      type: integer
    - jsonPath: .status.pods.guarded
      name: Pods
      type: integer
    - jsonPath: .spec.capture
      name: Capture
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.mode
      name: Mode
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Who may reach a workload. Pods opt in with the label wicket.auth/gate, set to the Gate's name.
        properties:
          spec:
            description: The workload's addresses and port, and the rules for who may reach it.
            properties:
              access:
                description: Who may enter at all. Every request that is not public needs this, as well as the rules of its route.
                nullable: true
                properties:
                  groups:
                    description: 'Any of these groups. A provider''s start with its name: `github:acme:sre`. An empty list admits nobody.'
                    items:
                      maxLength: 512
                      minLength: 1
                      type: string
                    maxItems: 128
                    nullable: true
                    type: array
                  installationRoles:
                    description: Any of these roles in the installation. An empty list admits nobody.
                    items:
                      enum:
                      - owner
                      - admin
                      - member
                      type: string
                    maxItems: 3
                    nullable: true
                    type: array
                  members:
                    description: Any of these Members. An empty list admits nobody.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 256
                    nullable: true
                    type: array
                  networks:
                    description: Addresses or CIDR ranges, one of which the client must be in. An empty list admits nobody.
                    items:
                      maxLength: 64
                      minLength: 1
                      type: string
                    maxItems: 256
                    nullable: true
                    type: array
                  roles:
                    description: |-
                      Any of these roles: in the credential's Community if the Gate lists communities, else in the installation.
                      An empty list admits nobody.
                    items:
                      enum:
                      - owner
                      - admin
                      - member
                      type: string
                    maxItems: 3
                    nullable: true
                    type: array
                type: object
              assertion:
                description: Adds a signed assertion of the identity, which the portal's JWKS verifies.
                nullable: true
                properties:
                  header:
                    default: X-Wicket-Assertion
                    description: The header that carries it.
                    maxLength: 128
                    type: string
                type: object
              authPrefix:
                description: 'Where the sidecar serves `login`, `callback`, `logout` and `me`. Absent: `/auth`.'
                maxLength: 1024
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must start with / and have no query
                  rule: self.matches('^/[^?#]*$')
              basicChallenge:
                description: 'Makes a 401 also offer HTTP Basic to clients that are not browsers. Absent: only to git.'
                nullable: true
                type: boolean
              cache:
                description: '`Private` keeps the answers of routes that are not public out of shared caches, such as a CDN. Absent: `Unchanged`.'
                enum:
                - Unchanged
                - Private
                type: string
              capture:
                default: Redirect
                description: |-
                  How traffic reaches the sidecar. `Redirect` needs an init container with NET_ADMIN, and no change to Services.
                  `Ports` moves the named port to the sidecar and adds a NetworkPolicy; it suits `baseline` and `restricted`.
                enum:
                - Redirect
                - Ports
                type: string
              communities:
                description: The Communities whose Members may enter, or `*` for any. A credential is bound to one. With none, any Member.
                items:
                  maxLength: 253
                  type: string
                  x-kubernetes-validations:
                  - message: must be a name, or * for any
                    rule: self.matches('^([*]|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$')
                maxItems: 256
                type: array
              cors:
                description: Lets scripts from other origins call the application.
                nullable: true
                properties:
                  credentials:
                    default: false
                    description: Whether scripts may send the session cookie.
                    type: boolean
                  exposeHeaders:
                    description: The response headers that scripts may read.
                    items:
                      maxLength: 128
                      minLength: 1
                      type: string
                    maxItems: 64
                    type: array
                  headers:
                    description: The request headers that scripts may set.
                    items:
                      maxLength: 128
                      minLength: 1
                      type: string
                    maxItems: 64
                    type: array
                  maxAge:
                    description: How long a browser may keep the answer to a preflight.
                    maxLength: 40
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration like 90s, 15m, 12h or 30d
                      rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                  methods:
                    description: The methods that scripts may use.
                    items:
                      maxLength: 32
                      minLength: 1
                      type: string
                    maxItems: 16
                    type: array
                  origins:
                    description: Exact origins. `*` is any origin, and a port of `*` any port.
                    items:
                      maxLength: 300
                      minLength: 1
                      type: string
                    maxItems: 64
                    type: array
                type: object
              gatewayToken:
                description: How long this Gate's gateway tokens last.
                nullable: true
                properties:
                  lifetime:
                    description: 'From 1s to 30d. A token also ends with its session. Absent: 1h.'
                    maxLength: 40
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration like 90s, 15m, 12h or 30d
                      rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                  revokeOnRefresh:
                    description: 'Whether a refresh on an open WebSocket ends the old token. Absent: it works until it expires.'
                    nullable: true
                    type: boolean
                type: object
              headers:
                description: Identity headers beyond Wicket's own. Callers' copies of them are removed.
                nullable: true
                properties:
                  map:
                    additionalProperties:
                      enum:
                      - Id
                      - Name
                      - DisplayName
                      - Email
                      - Role
                      - Groups
                      - CommunityId
                      - CommunityName
                      type: string
                    description: From a header's name to what it carries.
                    maxProperties: 32
                    type: object
                  preset:
                    description: The names that an existing application expects. `WebAuth` is for Grafana and Gitea.
                    enum:
                    - OAuth2Proxy
                    - WebAuth
                    - Remote
                    type: string
                  workload:
                    description: 'Whether `X-Workload` is an identity header, or is left to the caller. Absent: it is one once any Member has had `workloads`.'
                    nullable: true
                    type: boolean
                type: object
              healthPath:
                description: A path for a load balancer's health check. The sidecar answers it for anyone, from the application's readiness.
                maxLength: 1024
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must start with / and have no query
                  rule: self.matches('^/[^?#]*$')
              landingPath:
                description: A path that gets a fresh gateway token as `?token=` after sign-in.
                maxLength: 1024
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must start with / and have no query
                  rule: self.matches('^/[^?#]*$')
              mode:
                description: '`Observe` lets every request through, and counts and logs what `Enforce` would refuse. Absent: `Enforce`.'
                enum:
                - Enforce
                - Observe
                type: string
              networkPolicy:
                description: 'Narrows the NetworkPolicy of `capture: Ports`. Absent: it admits any source to the sidecar.'
                nullable: true
                properties:
                  from:
                    description: Who may reach the sidecar's two ports, as in a NetworkPolicy's `from`. An empty list admits nobody.
                    items:
                      properties:
                        ipBlock:
                          description: A range of addresses, in place of the selectors.
                          nullable: true
                          properties:
                            cidr:
                              description: Such as `10.0.0.0/8`.
                              maxLength: 64
                              type: string
                            except:
                              description: Ranges within it to leave out.
                              items:
                                maxLength: 64
                                type: string
                              maxItems: 64
                              type: array
                          required:
                          - cidr
                          type: object
                        namespaceSelector:
                          description: Pods in the namespaces with these labels.
                          nullable: true
                          properties:
                            matchExpressions:
                              description: Conditions that must all hold.
                              items:
                                properties:
                                  key:
                                    description: The label.
                                    maxLength: 317
                                    minLength: 1
                                    type: string
                                  operator:
                                    description: How it is tested.
                                    enum:
                                    - In
                                    - NotIn
                                    - Exists
                                    - DoesNotExist
                                    type: string
                                  values:
                                    description: For `In` and `NotIn`.
                                    items:
                                      maxLength: 63
                                      type: string
                                    maxItems: 64
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              maxItems: 32
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: Labels that must all have these values.
                              maxProperties: 32
                              type: object
                          type: object
                        podSelector:
                          description: 'Pods with these labels: in the Gate''s namespace, or in those of `namespaceSelector`.'
                          nullable: true
                          properties:
                            matchExpressions:
                              description: Conditions that must all hold.
                              items:
                                properties:
                                  key:
                                    description: The label.
                                    maxLength: 317
                                    minLength: 1
                                    type: string
                                  operator:
                                    description: How it is tested.
                                    enum:
                                    - In
                                    - NotIn
                                    - Exists
                                    - DoesNotExist
                                    type: string
                                  values:
                                    description: For `In` and `NotIn`.
                                    items:
                                      maxLength: 63
                                      type: string
                                    maxItems: 64
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              maxItems: 32
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: Labels that must all have these values.
                              maxProperties: 32
                              type: object
                          type: object
                      type: object
                    maxItems: 64
                    type: array
                required:
                - from
                type: object
              outageGrace:
                description: 'How long known credentials keep working while the operator cannot be reached. Absent: 5m.'
                maxLength: 40
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be a duration like 90s, 15m, 12h or 30d
                  rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
              port:
                description: The application's port.
                format: int32
                maximum: 65535.0
                minimum: 1.0
                type: integer
              routes:
                description: The first that matches a request decides on it.
                items:
                  properties:
                    auth:
                      description: The kinds of credential to accept. With none, a session or a token.
                      items:
                        enum:
                        - Session
                        - Token
                        - WebhookToken
                        - GatewayToken
                        - AccessToken
                        - OAuth
                        type: string
                      maxItems: 8
                      type: array
                    cache:
                      description: In place of the Gate's `cache`.
                      enum:
                      - Unchanged
                      - Private
                      type: string
                    firstMessage:
                      description: Also takes a gateway token from a WebSocket's first message.
                      type: boolean
                    groups:
                      description: 'Any of these groups. A provider''s start with its name: `github:acme:sre`. An empty list admits nobody.'
                      items:
                        maxLength: 512
                        minLength: 1
                        type: string
                      maxItems: 128
                      type: array
                    installationRoles:
                      description: Any of these roles in the installation. An empty list admits nobody.
                      items:
                        enum:
                        - owner
                        - admin
                        - member
                        type: string
                      maxItems: 3
                      type: array
                    members:
                      description: Any of these Members. An empty list admits nobody.
                      items:
                        maxLength: 253
                        minLength: 1
                        type: string
                      maxItems: 256
                      type: array
                    methods:
                      description: In capitals. With none, every method.
                      items:
                        maxLength: 32
                        minLength: 1
                        type: string
                      maxItems: 16
                      type: array
                    networks:
                      description: Addresses or CIDR ranges, one of which the client must be in, even on a public route. An empty list admits nobody.
                      items:
                        maxLength: 64
                        minLength: 1
                        type: string
                      maxItems: 256
                      nullable: true
                      type: array
                    path:
                      description: 'Whole segments: `*` is one, and `**` any number.'
                      maxLength: 1024
                      type: string
                      x-kubernetes-validations:
                      - message: must start with / and have no query
                        rule: self.matches('^/[^?#]*$')
                    port:
                      description: The application's port for this route, in place of the Gate's.
                      format: int32
                      maximum: 65535.0
                      minimum: 1.0
                      nullable: true
                      type: integer
                    public:
                      description: Lets everyone through. A caller who has a credential is still identified.
                      type: boolean
                    rateLimit:
                      description: Counted in each pod.
                      nullable: true
                      properties:
                        by:
                          default: Member
                          description: Who has an allowance each.
                          enum:
                          - Member
                          - Token
                          - Address
                          type: string
                        per:
                          description: The period.
                          maxLength: 40
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration like 90s, 15m, 12h or 30d
                            rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                          - message: must be longer than zero
                            rule: self.matches('[1-9]')
                        requests:
                          description: How many requests are allowed in each period.
                          format: int64
                          maximum: 1000000000.0
                          minimum: 1.0
                          type: integer
                      required:
                      - per
                      - requests
                      type: object
                    roles:
                      description: |-
                        Any of these roles: in the credential's Community if the Gate lists communities, else in the installation.
                        An empty list admits nobody.
                      items:
                        enum:
                        - owner
                        - admin
                        - member
                        type: string
                      maxItems: 3
                      type: array
                    scopes:
                      description: A token needs all of these. A session holds every scope.
                      items:
                        maxLength: 64
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a scope: letters, digits and -_.:/'
                          rule: self.matches('^[-A-Za-z0-9_.:/]+$')
                      maxItems: 32
                      type: array
                    tools:
                      description: |-
                        Who may call which tool of an MCP server. The first rule that matches decides, and a tool that matches none is
                        refused.
                      items:
                        properties:
                          groups:
                            description: Any of these groups. An empty list admits nobody.
                            items:
                              maxLength: 512
                              minLength: 1
                              type: string
                            maxItems: 128
                            nullable: true
                            type: array
                          members:
                            description: Any of these Members. An empty list admits nobody.
                            items:
                              maxLength: 253
                              minLength: 1
                              type: string
                            maxItems: 256
                            nullable: true
                            type: array
                          names:
                            description: Tools' names, in which `*` stands for any text.
                            items:
                              maxLength: 256
                              minLength: 1
                              type: string
                            maxItems: 128
                            minItems: 1
                            type: array
                          roles:
                            description: Any of these roles, as on a route. An empty list admits nobody.
                            items:
                              enum:
                              - owner
                              - admin
                              - member
                              type: string
                            maxItems: 3
                            nullable: true
                            type: array
                          scopes:
                            description: A token needs all of these. A session holds every scope.
                            items:
                              maxLength: 64
                              pattern: ^[-A-Za-z0-9_.:/]+$
                              type: string
                            maxItems: 32
                            type: array
                        required:
                        - names
                        type: object
                      maxItems: 64
                      nullable: true
                      type: array
                  required:
                  - path
                  type: object
                maxItems: 256
                type: array
              session:
                description: The session cookie at this Gate.
                nullable: true
                properties:
                  cookieName:
                    description: In place of the installation's cookie name.
                    maxLength: 64
                    nullable: true
                    type: string
                  sameSite:
                    description: '`None` lets the application work in another site''s frame. It needs https. Absent: `Lax`.'
                    enum:
                    - Lax
                    - None
                    type: string
                type: object
              sidecar:
                description: The injected container. A change needs new pods.
                nullable: true
                properties:
                  accessLog:
                    description: 'Logs every request. Absent: as the chart says.'
                    nullable: true
                    type: boolean
                  memoryBudget:
                    description: 'Sheds load rather than outgrow the memory limit. Without that, overload can get the sidecar killed. Absent: true.'
                    nullable: true
                    type: boolean
                  resources:
                    description: In place of the chart's requests and limits.
                    nullable: true
                    properties:
                      limits:
                        additionalProperties:
                          description: IntOrString is a type that can hold an int32 or a string.  When used in JSON or YAML marshalling and unmarshalling, it produces or consumes the inner type.  This allows you to have, for example, a JSON field that can accept a name or number.
                          x-kubernetes-int-or-string: true
                        description: As in a container. The sidecar's threads follow `cpu`.
                        type: object
                      requests:
                        additionalProperties:
                          description: IntOrString is a type that can hold an int32 or a string.  When used in JSON or YAML marshalling and unmarshalling, it produces or consumes the inner type.  This allows you to have, for example, a JSON field that can accept a name or number.
                          x-kubernetes-int-or-string: true
                        description: 'As in a container: `cpu` and `memory`.'
                        type: object
                    type: object
                type: object
              staticToken:
                description: A fixed gateway token, for old clients.
                nullable: true
                properties:
                  member:
                    description: The Member that it stands for.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a name: lower-case letters, digits, - and .'
                      rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                  secretRef:
                    description: The token.
                    properties:
                      key:
                        description: The key within it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a key of a Secret: letters, digits and -_.'
                          rule: self.matches('^[-A-Za-z0-9_.]+$')
                      name:
                        description: The Secret, in this resource's namespace.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a name: lower-case letters, digits, - and .'
                          rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                    required:
                    - key
                    - name
                    type: object
                required:
                - member
                - secretRef
                type: object
              tls:
                description: Makes the sidecar serve TLS.
                nullable: true
                properties:
                  secretName:
                    description: A Secret of type `kubernetes.io/tls` in the Gate's namespace. It is read again when it changes.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be a name: lower-case letters, digits, - and .'
                      rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                required:
                - secretName
                type: object
              trustedProxies:
                description: Addresses or CIDR ranges of the proxies whose `X-Forwarded-*` headers are believed.
                items:
                  maxLength: 64
                  minLength: 1
                  type: string
                maxItems: 64
                type: array
              unmatched:
                default: Authenticate
                description: 'For a request that no route matches: `Authenticate` asks for a session or a token, and `NotFound` gives 404.'
                enum:
                - Authenticate
                - NotFound
                type: string
              upstream:
                description: How the sidecar talks to the application.
                nullable: true
                properties:
                  responseTimeout:
                    description: 'From the end of a request to the headers of its response, from 1s to 24h. Absent: 5m.'
                    maxLength: 40
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration like 90s, 15m, 12h or 30d
                      rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
                  tls:
                    description: For an application that speaks only HTTPS. It applies to all the Gate's ports.
                    nullable: true
                    properties:
                      caBundleRef:
                        description: The certificates to trust, as PEM. It is read again when it changes.
                        nullable: true
                        properties:
                          key:
                            description: The key within it.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: 'must be a key of a Secret: letters, digits and -_.'
                              rule: self.matches('^[-A-Za-z0-9_.]+$')
                          name:
                            description: The Secret, in this resource's namespace.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: 'must be a name: lower-case letters, digits, - and .'
                              rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                        required:
                        - key
                        - name
                        type: object
                      insecureSkipVerify:
                        description: Takes any certificate, in place of `caBundleRef`. The connection never leaves the pod.
                        nullable: true
                        type: boolean
                      serverName:
                        description: 'The name to ask for, and to expect in the certificate. Absent: `localhost`.'
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a host's name or address
                          rule: self.matches('^[-A-Za-z0-9_.:]+$')
                    type: object
                type: object
              upstreamIdleTimeout:
                description: 'How long an unused connection to the application is kept. Keep it under the application''s own limit. Absent: 1s.'
                maxLength: 40
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be a duration like 90s, 15m, 12h or 30d
                  rule: self.matches('^([0-9]{1,9}[smhd]){1,4}$')
              urls:
                description: |-
                  The application's public addresses. Sign-in returns to these alone. The oldest Gate to claim one holds it.
                  One may have a path, or `*` as the first label of its host.
                items:
                  maxLength: 512
                  type: string
                  x-kubernetes-validations:
                  - message: must be like https://chat.example.com, https://example.com/wiki or https://*.preview.example.com
                    rule: self.matches('^(?i)https?://([*][.])?[^/?#@* ]+(/[^?#* ]*)?$')
                maxItems: 32
                minItems: 1
                type: array
            required:
            - port
            - urls
            type: object
          status:
            description: Whether the rules are in effect, and on which pods.
            nullable: true
            properties:
              closedPods:
                description: Pods whose sidecar is too old to enforce one of the Gate's rules. They answer 503 until they are restarted.
                items:
                  type: string
                type: array
              conditions:
                description: '`Ready` says whether the resource is in effect, and if not, why.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              mode:
                description: The mode that the Gate's sidecars have been given.
                enum:
                - Enforce
                - Observe
                type: string
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                nullable: true
                type: integer
              pods:
                description: The pods that carry the Gate's label.
                nullable: true
                properties:
                  guarded:
                    description: How many run the sidecar.
                    format: int32
                    type: integer
                  outdated:
                    description: Those with an old sidecar, or one that was injected for other settings. Restart them.
                    items:
                      type: string
                    type: array
                  unguarded:
                    description: Those that run without it.
                    items:
                      type: string
                    type: array
                required:
                - guarded
                type: object
              restrictions:
                description: The restrictions in use that 0.1.0 lacks. While there are any, a rollback to it closes the Gate.
                items:
                  type: string
                type: array
              unguardedPorts:
                description: Ports that those pods declare and the Gate does not guard.
                items:
                  format: int32
                  maximum: 65535.0
                  minimum: 0.0
                  type: integer
                type: array
            type: object
        required:
        - spec
        title: Gate
        type: object
        x-kubernetes-validations:
        - message: 'metadata.name must fit in a pod''s label: at most 63 characters'
          rule: self.metadata.name.size() <= 63
    served: true
    storage: true
    subresources:
      status: {}
