{{/* Names are fixed: CRDs are shared, so a cluster has one installation, and the operator knows its objects by name. */}}
{{- define "wicket.selector" -}}
app.kubernetes.io/name: wicket
{{- end }}

{{- define "wicket.labels" -}}
{{ include "wicket.selector" . }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes the root context and a name. */}}
{{- define "wicket.metadata" -}}
{{- $root := index . 0 -}}
name: {{ index . 1 }}
namespace: {{ $root.Release.Namespace }}
labels: {{- include "wicket.labels" $root | nindent 2 }}
{{- end }}

{{- define "wicket.host" -}}
{{ (urlParse .Values.portal.url).hostname }}
{{- end }}

{{/* Takes the root context and a path. The operator fills in caBundle, so that every render is the same. */}}
{{- define "wicket.webhook" -}}
admissionReviewVersions: [v1]
sideEffects: None
clientConfig:
  service: {name: wicket-link, namespace: {{ (index . 0).Release.Namespace }}, port: 443, path: /{{ index . 1 }}}
{{- end }}

{{/* Otherwise AKS edits the namespaceSelectors: it would exempt namespaces from injection, and conflict with Helm. */}}
{{- define "wicket.webhookAnnotations" -}}
admissions.enforcer/disabled: "true"
{{- end }}

{{- define "wicket.guardedPods" -}}
rules: [{apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}]
objectSelector:
  matchExpressions: [{key: wicket.auth/gate, operator: Exists}]
namespaceSelector:
  matchExpressions: [{key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, {{ quote .Release.Namespace }}]}]
{{- end }}
