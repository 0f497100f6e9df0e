{{- $v := .Values }}
{{- $postgres := $v.database.existingSecret }}
{{- if and (gt (int $v.operator.replicas) 1) (not $postgres) }}
{{- fail "operator.replicas: SQLite serves one replica. Set database.existingSecret to run several on PostgreSQL" }}
{{- end }}
{{- /* `helm upgrade --reuse-values` from an older chart has none of these. */}}
{{- $webhook := $v.webhook | default dict }}
{{- $ports := dict
  "http" (int ($v.operator.portalPort | default 8080))
  "link" (int ($v.operator.linkPort | default 8443))
  "webhooks" (int ($webhook.port | default 9443))
  "metrics" (int ($v.operator.metricsPort | default 9090))
}}
{{- if ne (values $ports | uniq | len) 4 }}
{{- fail "webhook.port and the operator's portalPort, linkPort and metricsPort must all differ" }}
{{- end }}
{{- if and $webhook.hostNetwork (has 10250 (values $ports)) }}
{{- fail "webhook.hostNetwork: port 10250 is the kubelet's on every node. Choose another" }}
{{- end }}
{{- $tolerations := $v.operator.tolerations | default list }}
{{- range $key := list "node.kubernetes.io/not-ready" "node.kubernetes.io/unreachable" }}
{{- $isGiven := false }}
{{- range $v.operator.tolerations }}
{{- $isGiven = or $isGiven (and (has (.key | default "") (list $key "")) (has (.effect | default "") (list "NoExecute" ""))) }}
{{- end }}
{{- if not $isGiven }}
{{- $seconds := int (dig "nodeLossSeconds" 30 $v.operator) }}
{{- $tolerations = append $tolerations (dict "key" $key "operator" "Exists" "effect" "NoExecute" "tolerationSeconds" $seconds) }}
{{- end }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "wicket.metadata" (list . "wicket") | nindent 2 }}
spec:
  replicas: {{ $v.operator.replicas }}
  # Gives the Service time to route to a new pod, so that webhooks answer when `helm --wait` returns.
  minReadySeconds: 2
  strategy:
    type: RollingUpdate
    {{- if and $postgres (not $webhook.hostNetwork) }}
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- else }}
    # The old pod must let go of the volume or the node's ports. Unlike Recreate, this can be changed to the above by an upgrade.
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
    {{- end }}
  selector:
    matchLabels: {{- include "wicket.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "wicket.labels" . | nindent 8 }}
      {{- with $v.operator.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: wicket
      # The operator gives requests in flight 30 seconds.
      terminationGracePeriodSeconds: 40
      # The variables for the Service `wicket` would start with WICKET_, like the settings.
      enableServiceLinks: false
      securityContext: {{ merge (deepCopy $v.operator.podSecurityContext) (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault")) | toJson }}
      {{- if $webhook.hostNetwork }}
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      {{- end }}
      tolerations: {{ toJson $tolerations }}
      {{- range $field := list "nodeSelector" "affinity" "priorityClassName" }}
      {{- with get $v.operator $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- with $v.operator.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "wicket.selector" . | nindent 14 }}
      containers:
        - name: operator
          image: {{ quote $v.operator.image }}
          imagePullPolicy: {{ $v.operator.pullPolicy }}
          args:
            - operator
            - --listen=[::]:{{ $ports.http }}
            - --link=[::]:{{ $ports.link }}
            - --webhooks=[::]:{{ $ports.webhooks }}
            - --admin=[::]:{{ $ports.metrics }}
          env: {{- include "wicket.env" . | trim | nindent 12 }}
          ports:
            {{- range $name := list "http" "link" "webhooks" "metrics" }}
            - {name: {{ $name }}, containerPort: {{ get $ports $name }}}
            {{- end }}
          # Neither probe depends on the database: a restart would not bring it back.
          readinessProbe: {httpGet: {path: /ready, port: metrics}, periodSeconds: 1, timeoutSeconds: 3, failureThreshold: 10}
          livenessProbe: {httpGet: {path: /live, port: metrics}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6}
          {{- if $postgres }}
          # Serves on until the Service has stopped sending it connections.
          lifecycle: {preStop: {sleep: {seconds: 3}}}
          {{- end }}
          resources: {{ toJson $v.operator.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          terminationMessagePolicy: FallbackToLogsOnError
          {{- if not $postgres }}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: {{ default "wicket" $v.persistence.existingClaim | quote }}}
          {{- else if $v.database.caSecret }}
          volumeMounts: [{name: database-ca, mountPath: /etc/wicket/database, readOnly: true}]
      volumes:
        - name: database-ca
          secret: {secretName: {{ quote $v.database.caSecret }}, items: [{key: ca.crt, path: ca.crt}]}
          {{- end }}
{{- if gt (int $v.operator.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "wicket.metadata" (list . "wicket") | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "wicket.selector" . | nindent 6 }}
{{- end }}
