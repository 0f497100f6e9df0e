# Webhooks are called in order of name. This one goes first, so that a mesh finds the probes rewritten already.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: 00-wicket
  labels: {{- include "wicket.labels" . | nindent 4 }}
webhooks:
  - name: inject.wicket.auth
    {{- include "wicket.webhook" (list . "inject") | nindent 4 }}
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    rules: [{apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}]
    objectSelector:
      matchExpressions: [{key: wicket.auth/gate, operator: Exists}]
    namespaceSelector:
      matchExpressions: [{key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, {{ quote .Release.Namespace }}]}]
  - name: decide.wicket.auth
    {{- include "wicket.webhook" (list . "decide") | nindent 4 }}
    failurePolicy: Fail
    rules: [{apiGroups: [wicket.auth], apiVersions: ["*"], resources: [enrollmentrequests], operations: [CREATE, UPDATE]}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: 00-wicket
  labels: {{- include "wicket.labels" . | nindent 4 }}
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
          object.metadata.?labels[?'wicket.auth/redirected'] != oldObject.metadata.?labels[?'wicket.auth/redirected']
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
  # The reconcilers make the same checks, so resources can be applied, and Members suspended, while this is away.
  - name: resources.wicket.auth
    {{- include "wicket.webhook" (list . "check-resource") | nindent 4 }}
    failurePolicy: Ignore
    timeoutSeconds: 3
    rules: [{apiGroups: [wicket.auth], apiVersions: ["*"], resources: ["*"], operations: [CREATE, UPDATE]}]
