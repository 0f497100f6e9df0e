# Anyone in `sre` can ask to be in `prod` for up to four hours, and anyone in `leads` decides.
apiVersion: wicket.auth/v1alpha1
kind: AccessPolicy
metadata: {name: prod, namespace: wicket}
spec:
  group: prod
  eligible: {groups: [sre]}
  approvers: {groups: [leads]}
  maxDuration: 4h
---
apiVersion: wicket.auth/v1alpha1
kind: AccessRequest
metadata: {name: incident-42, namespace: wicket}
spec: {member: alice, policy: prod, duration: 1h, reason: Incident 42}
