{{- $subjects := printf "[{kind: ServiceAccount, name: wicket, namespace: %q}]" .Release.Namespace }}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "wicket.metadata" (list . "wicket") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: wicket
  labels: {{- include "wicket.labels" . | nindent 4 }}
rules:
  - apiGroups: [wicket.auth]
    resources: [gates, members, oauthproviders, enrollmentrequests, communities, invites, accesspolicies, accessrequests]
    verbs: [get, list, watch]
  - apiGroups: [wicket.auth]
    resources: [gates/status, members/status, oauthproviders/status, enrollmentrequests/status, communities/status, invites/status,
      accesspolicies/status, accessrequests/status]
    verbs: [patch]
  # For a Gate's status, and to check a sidecar's pod.
  - {apiGroups: [""], resources: [pods, services, namespaces], verbs: [get, list, watch]}
  # To end a workload's token with its ServiceAccount, and to refuse a forged one without a review.
  - {apiGroups: [""], resources: [serviceaccounts], verbs: [get, list, watch]}
  - {nonResourceURLs: [/openid/v1/jwks], verbs: [get]}
  - {apiGroups: [""], resources: [configmaps], resourceNames: [wicket-roots], verbs: [get, list, watch, create, patch, delete]}
  # To fit the sidecar to a namespace's limits, and to say in a Gate's status why its pods are refused.
  - {apiGroups: [""], resources: [resourcequotas, limitranges], verbs: [list]}
  - {apiGroups: [""], resources: [events], verbs: [list, watch]}
  - {apiGroups: [apps], resources: [replicasets], verbs: [list, watch]}
  - {apiGroups: [apps], resources: [statefulsets, daemonsets], verbs: [get]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get]}
  # For `capture: Ports`.
  - {apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [get, list, watch, create, patch, delete]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create]}
  - {apiGroups: [authentication.k8s.io], resources: [tokenreviews], verbs: [create]}
  - {apiGroups: [authorization.k8s.io], resources: [subjectaccessreviews], verbs: [create]}
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [00-wicket]
    verbs: [get, patch]
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames:
      {{- range list "gates" "members" "oauthproviders" "enrollmentrequests" "communities" "invites" "accesspolicies" "accessrequests" }}
      - {{ . }}.wicket.auth
      {{- end }}
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: wicket
  labels: {{- include "wicket.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: wicket}
subjects: {{ $subjects }}
{{- range $namespace := append .Values.secretNamespaces .Release.Namespace | uniq }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: wicket
  namespace: {{ quote $namespace }}
  labels: {{- include "wicket.labels" $ | nindent 4 }}
rules:
  - {apiGroups: [""], resources: [secrets], verbs: [get, list, watch, create, update, delete]}
  {{- if eq $namespace $.Release.Namespace }}
  # The portal changes what is declared by writing the resource.
  - apiGroups: [wicket.auth]
    resources: [members, oauthproviders, enrollmentrequests, communities, invites, accessrequests]
    verbs: [create, patch, delete]
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [wicket], verbs: [get, patch, update]}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: wicket
  namespace: {{ quote $namespace }}
  labels: {{- include "wicket.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: wicket}
subjects: {{ $subjects }}
{{- end }}
