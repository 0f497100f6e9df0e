{{- if not (or .Values.database.existingSecret .Values.persistence.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {{- include "wicket.metadata" (list . "wicket") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
    # A claim that is bound cannot be replaced.
    argocd.argoproj.io/sync-options: Delete=false,Prune=false,Replace=false
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: {{ quote .Values.persistence.size }}}}
  {{- with .Values.persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}
{{- with .Values.providers }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "wicket.metadata" (list $ "wicket-providers") | nindent 2 }}
data:
  providers: {{ toJson . | b64enc }}
{{- end }}
