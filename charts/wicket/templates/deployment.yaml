{{- $v := .Values }}
{{- $postgres := $v.database.existingSecret }}
{{- if and (gt (int $v.operator.replicas) 1) (not $postgres) }}
{{- fail "operator.replicas: SQLite serves one replica. Set database.existingSecret to run several on PostgreSQL" }}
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
    {{- if $postgres }}
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- else }}
    # The old pod must let go of the volume. Unlike Recreate, this can be changed to the above by an upgrade.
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
      {{- range $field := list "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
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
          args: [operator]
          env: {{- include "wicket.env" . | trim | nindent 12 }}
          ports:
            - {name: http, containerPort: 8080}
            - {name: link, containerPort: 8443}
            - {name: webhooks, containerPort: 9443}
            - {name: metrics, containerPort: 9090}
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
