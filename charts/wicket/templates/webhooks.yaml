# Webhooks are called in order of name. This one goes first, so that a mesh finds the probes rewritten already.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: 00-wicket
  labels: {{- include "wicket.labels" . | nindent 4 }}
  annotations: {{- include "wicket.webhookAnnotations" . | nindent 4 }}
webhooks:
  - name: inject.wicket.auth
    {{- include "wicket.webhook" (list . "inject") | nindent 4 }}
    failurePolicy: Fail
    reinvocationPolicy: Never
    {{- include "wicket.guardedPods" . | nindent 4 }}
  # Takes in what later steps add. It may fail, since the pod is validated afterwards, and 0.1.0 lacks it.
  - name: follow.wicket.auth
    {{- include "wicket.webhook" (list . "follow-changes") | nindent 4 }}
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    {{- include "wicket.guardedPods" . | nindent 4 }}
  - name: decide.wicket.auth
    {{- include "wicket.webhook" (list . "decide") | nindent 4 }}
    failurePolicy: Fail
    rules: [{apiGroups: [wicket.auth], apiVersions: ["*"], resources: [enrollmentrequests], operations: [CREATE, UPDATE]}]
  - name: access.wicket.auth
    {{- include "wicket.webhook" (list . "decide-access") | nindent 4 }}
    failurePolicy: Fail
    rules: [{apiGroups: [wicket.auth], apiVersions: ["*"], resources: [accessrequests], operations: [CREATE, UPDATE]}]
  # While this is away, the operator fills the id in again afterwards.
  - name: id.wicket.auth
    {{- include "wicket.webhook" (list . "keep-id") | nindent 4 }}
    failurePolicy: Ignore
    timeoutSeconds: 3
    rules: [{apiGroups: [wicket.auth], apiVersions: ["*"], resources: [members, communities], operations: [UPDATE]}]
    matchConditions: [{name: id-left-out, expression: "oldObject.?spec.?id.hasValue() && !object.?spec.?id.hasValue()"}]
  # Sees only copies of the Secrets that the operator made, and only where it may read them anyway.
  - name: secrets.wicket.auth
    {{- include "wicket.webhook" (list . "restore-secret") | nindent 4 }}
    failurePolicy: Ignore
    timeoutSeconds: 3
    rules: [{apiGroups: [""], apiVersions: [v1], resources: [secrets], operations: [CREATE, UPDATE]}]
    objectSelector:
      matchLabels: {app.kubernetes.io/managed-by: wicket}
    namespaceSelector:
      matchExpressions: [{key: kubernetes.io/metadata.name, operator: In, values: {{ append .Values.secretNamespaces .Release.Namespace | uniq | toJson }}}]
    matchConditions:
      - name: not-by-the-operator
        expression: request.userInfo.username != 'system:serviceaccount:{{ .Release.Namespace }}:wicket'
      - {name: has-an-owner, expression: has(object.metadata.ownerReferences)}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: 00-wicket
  labels: {{- include "wicket.labels" . | nindent 4 }}
  annotations: {{- include "wicket.webhookAnnotations" . | nindent 4 }}
webhooks:
  # No namespace is exempt: where nothing is injected, a labelled pod is refused.
  - name: pods.wicket.auth
    {{- include "wicket.webhook" (list . "check-pod") | nindent 4 }}
    failurePolicy: Fail
    # A write to a pod's status can change its labels too.
    rules: [{apiGroups: [""], apiVersions: [v1], resources: [pods, pods/status], operations: [CREATE, UPDATE]}]
    objectSelector:
      matchExpressions: [{key: wicket.auth/gate, operator: Exists}]
    # Other updates, such as the removal of a finalizer, must not wait for the operator.
    matchConditions:
      - name: new-or-relabelled
        expression: >-
          oldObject == null ||
          object.metadata.?labels[?'wicket.auth/gate'] != oldObject.metadata.?labels[?'wicket.auth/gate'] ||
          object.metadata.?labels[?'wicket.auth/redirected'] != oldObject.metadata.?labels[?'wicket.auth/redirected'] ||
          object.metadata.?labels[?'istio.io/dataplane-mode'] != oldObject.metadata.?labels[?'istio.io/dataplane-mode']
  - name: required.wicket.auth
    {{- include "wicket.webhook" (list . "check-pod") | nindent 4 }}
    failurePolicy: Fail
    rules: [{apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}]
    objectSelector:
      matchExpressions: [{key: wicket.auth/gate, operator: DoesNotExist}]
    namespaceSelector:
      matchExpressions:
        - {key: wicket.auth/require-gate, operator: In, values: ["true"]}
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, {{ quote .Release.Namespace }}]}
  # While this is away, a Gate's status reports the pods that the mesh reaches past their sidecar.
  - name: ambient.wicket.auth
    {{- include "wicket.webhook" (list . "check-namespace") | nindent 4 }}
    failurePolicy: Ignore
    timeoutSeconds: 3
    rules: [{apiGroups: [""], apiVersions: [v1], resources: [namespaces], operations: [UPDATE]}]
    objectSelector:
      matchLabels: {istio.io/dataplane-mode: ambient}
    matchConditions:
      - {name: joins-the-mesh, expression: "oldObject.metadata.?labels[?'istio.io/dataplane-mode'].orValue('') != 'ambient'"}
  # The reconcilers make the same checks, so resources can be applied, and Members suspended, while this is away.
  - name: resources.wicket.auth
    {{- include "wicket.webhook" (list . "check-resource") | nindent 4 }}
    failurePolicy: Ignore
    timeoutSeconds: 3
    rules: [{apiGroups: [wicket.auth], apiVersions: ["*"], resources: ["*"], operations: [CREATE, UPDATE]}]
