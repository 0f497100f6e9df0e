groups:
  - name: wicket
    rules:
      - alert: WicketSidecarCutOff
        expr: count by (namespace, gate) (wicket_sidecar_link_up == 0) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Sidecars of {{ $labels.namespace }}/{{ $labels.gate }} cannot reach the operator or its database
          description: Revocations do not reach them, and after the Gate's outageGrace they refuse everyone. Run wicket doctor.
      - alert: WicketNoLeader
        expr: (sum(wicket_leader) or vector(0)) < 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica of the operator is reconciling
          description: Changes to resources do not take effect. Run wicket doctor.
      - alert: WicketRevocationFailing
        expr: max(wicket_revocations_failing) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Access that was taken away may still work
          description: The database has not taken a deletion, a suspension or an edit. The operator logs which and why as an error, and keeps trying.
      - alert: WicketRechecksFailing
        expr: max(wicket_rechecks_failing) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A provider is not confirming those who signed in there
          description: Someone who has been removed there may keep their access. The OAuthProvider's condition RechecksFailing has the cause.
      - alert: WicketLookupsFailing
        expr: sum(rate(wicket_link_lookups_total{answer="failed"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The operator cannot answer some lookups
          description: Callers whose credential is not cached get 503. Check the database.
      - alert: WicketResourcesFailing
        expr: max(wicket_resources_failing) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some resources are not Ready
          description: kubectl get wicket -A shows which, and why.
      - alert: WicketCertificateExpiring
        expr: min(wicket_certificate_expiry_seconds > 0) - time() < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The operator has not renewed its certificate
          description: It renews with ten days left. Its log says why it cannot.
