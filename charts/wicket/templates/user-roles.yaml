# Roles for people. None is bound or aggregated: the cluster's administrator grants them.
#
# Bind it in the operator's namespace, and in any other whose requests the approver should patch.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: wicket-approver
  labels: {{- include "wicket.labels" . | nindent 4 }}
rules:
  - {apiGroups: [wicket.auth], resources: [enrollmentrequests], verbs: [get, list, watch, patch]}
  - {apiGroups: [wicket.auth], resources: [members], verbs: [get, list, approve]}
---
# Bind it in the operator's namespace. It decides for every AccessPolicy, and a role with `resourceNames` for some.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: wicket-access-approver
  labels: {{- include "wicket.labels" . | nindent 4 }}
rules:
  - {apiGroups: [wicket.auth], resources: [accessrequests], verbs: [get, list, watch, patch]}
  - {apiGroups: [wicket.auth], resources: [accesspolicies], verbs: [get, list, approve]}
---
# Bind it in a team's namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: wicket-gate-editor
  labels: {{- include "wicket.labels" . | nindent 4 }}
rules:
  - {apiGroups: [wicket.auth], resources: [gates, enrollmentrequests], verbs: [get, list, watch, create, update, patch, delete]}
