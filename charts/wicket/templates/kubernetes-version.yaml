{{- /*
Services find a native sidecar's named ports only from 1.33. Chart.yaml's kubeVersion would also refuse `helm template`
and kustomize, which assume the version that Helm was built for. Only a real cluster lists kinds, such as v1/Pod.
*/}}
{{- $version := .Capabilities.KubeVersion.Version }}
{{- if and (.Capabilities.APIVersions.Has "v1/Pod") (semverCompare "<1.33.0-0" $version) }}
{{- fail (printf "Wicket needs Kubernetes 1.33 or later, and this is %s" $version) }}
{{- end }}
