{{- define "wicket.env" -}}
{{- $v := .Values }}
{{- $oauth := $v.oauth | default dict }}
{{- $webhookSecret := ($v.accessRequests | default dict).webhookSecret }}
{{- $settings := dict
  "NAMESPACE" .Release.Namespace
  "LOG_LEVEL" $v.operator.logLevel
  "PORTAL_URL" $v.portal.url
  "PORTAL_ACCESS_LOG" $v.portal.accessLog
  "TITLE" $v.portal.title
  "LOGO_URL" $v.portal.logoURL
  "TRUSTED_PROXIES" (join "," $v.portal.trustedProxies)
  "CORS_ORIGINS" (join "," $v.portal.corsOrigins)
  "SIDECAR_IMAGE" $v.sidecar.image
  "SIDECAR_PULL_POLICY" $v.sidecar.pullPolicy
  "SIDECAR_PULL_SECRETS" (join "," $v.sidecar.pullSecrets)
  "SIDECAR_RESOURCES" (toJson $v.sidecar.resources)
  "SIDECAR_ACCESS_LOG" $v.sidecar.accessLog
  "ENCRYPTION_SECRET" $v.encryption.existingSecret
  "PROTECTED_SECRETS" (list $v.database.existingSecret $v.audit.nats.existingSecret $webhookSecret "wicket-providers" | compact | join ",")
  "CA_OVERLAP" $v.certificates.caOverlap
  "COOKIE_NAME" $v.session.cookieName
  "SESSION_LIFETIME" $v.session.lifetime
  "SESSION_LIMIT" $v.session.limit
  "RECHECK_INTERVAL" $v.session.recheckInterval
  "MAX_UNCONFIRMED" ($v.session.maxUnconfirmed | default "")
  "LOGINS_PER_MINUTE" (int $v.session.loginsPerMinute | toString)
  "REQUIRE_GATES" $v.tokens.requireGates
  "NO_OAUTH_REGISTRATION" (eq (toString $oauth.registration) "false")
  "NO_OAUTH_METADATA_DOCUMENTS" (eq (toString $oauth.metadataDocuments) "false")
  "OAUTH_ALLOWED_CLIENTS" (join "," $oauth.allowedClients)
  "OAUTH_PRIVATE_HOSTS" (join "," $oauth.privateHosts)
  "OAUTH_CA_BUNDLE" $oauth.caBundle
  "ENROLLMENTS_PER_HOUR" (int $v.enrollment.perHour | toString)
  "MAX_PENDING_ENROLLMENTS" (int $v.enrollment.maxPending | toString)
  "SELF_APPROVAL" $v.enrollment.selfApproval
  "SEPARATE_APPROVER" $v.enrollment.separateApprover
  "AUDIT_RETENTION" $v.audit.retention
  "AUDIT_QUOTA_MIB" (int $v.audit.quotaMiB | default 128 | toString)
  "NATS_URL" (ternary "" $v.audit.nats.url (ne $v.audit.nats.existingSecret ""))
  "NATS_SUBJECT" $v.audit.nats.subject
  "SECRET_NAMESPACES" (join "," $v.secretNamespaces)
  "TENANTS" (toJson $v.tenants)
  "OTLP_ENDPOINT" $v.monitoring.otlpEndpoint
}}
{{- range $name, $value := $settings }}
{{- if $value }}
- {name: WICKET_{{ $name }}, value: {{ toString $value | replace "$" "$$" | toJson }}}
{{- end }}
{{- end }}
{{- if $v.database.existingSecret }}
- name: WICKET_DATABASE_URL
  valueFrom: {secretKeyRef: {name: {{ quote $v.database.existingSecret }}, key: {{ quote $v.database.key }}}}
{{- if $v.database.caSecret }}
- {name: PGSSLMODE, value: verify-full}
- {name: PGSSLROOTCERT, value: /etc/wicket/database/ca.crt}
{{- end }}
{{- else }}
- {name: WICKET_DATABASE_URL, value: "sqlite:///data/wicket.db"}
- {name: SQLITE_TMPDIR, value: /data}
{{- end }}
{{- with $v.audit.nats.existingSecret }}
- name: WICKET_NATS_URL
  valueFrom: {secretKeyRef: {name: {{ quote . }}, key: url}}
{{- end }}
{{- with $webhookSecret }}
- name: WICKET_ACCESS_WEBHOOK_URL
  valueFrom: {secretKeyRef: {name: {{ quote . }}, key: url}}
{{- end }}
{{- if $v.providers }}
- name: WICKET_PROVIDERS
  valueFrom: {secretKeyRef: {name: wicket-providers, key: providers}}
{{- end }}
{{- range $v.operator.env }}
- {{ toJson . }}
{{- end }}
{{- end }}
