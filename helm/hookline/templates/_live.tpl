{{/*
What depends on the workloads that are in the cluster now. Only `helm install` and `helm upgrade` can look: to
`helm template`, and so to Argo CD, the cluster seems empty.
*/}}

{{/* Takes `root`, `component` and `role`. The role's workload as JSON, which is `{}` if there is none. */}}
{{- define "hookline.liveWorkload" -}}
{{ lookup "apps/v1" .role.kind .root.Release.Namespace (include "hookline.componentName" .) | toJson }}
{{- end }}

{{/* The StatefulSet of the embedded log, likewise. */}}
{{- define "hookline.liveEmbedded" -}}
{{ include "hookline.liveWorkload" (dict "root" . "component" "all" "role" (dict "kind" "StatefulSet")) }}
{{- end }}

{{/*
Takes `root`, `component` and `role`. Empty where the count is left to an autoscaler.

Kubernetes resets a count that Helm stops giving to 1, so an autoscaled role is given the count that it has. Under
server-side apply that ends once the autoscaler has set a count, which it then owns.
*/}}
{{- define "hookline.replicas" -}}
{{- $scaler := .role.keda.enabled | ternary .role.keda .role.autoscaling }}
{{- if not $scaler.enabled }}
  {{- int .role.replicaCount }}
{{- else }}
  {{- with include "hookline.liveWorkload" . | fromJson }}
    {{- $isApplied := false }}
    {{- $isScaled := false }}
    {{- range .metadata.managedFields }}
      {{- if and (eq .operation "Apply") (hasPrefix "helm" .manager) }}{{ $isApplied = true }}{{ end }}
      {{- if eq (.subresource | default "") "scale" }}{{ $isScaled = true }}{{ end }}
    {{- end }}
    {{- if not (and $isApplied $isScaled) }}{{ max .spec.replicas $scaler.minReplicas }}{{ end }}
  {{- end }}
{{- end }}
{{- end }}

{{/* Changes to the embedded log's volume, which Kubernetes would refuse without saying which or what to do. */}}
{{- define "hookline.volumeProblems" -}}
{{- $wanted := .Values.persistence }}
{{- $name := include "hookline.fullname" . }}
{{- $kubectl := print "kubectl --namespace " .Release.Namespace }}
{{- $orphan := printf "%s delete statefulset %s --cascade=orphan" $kubectl $name }}
{{- with include "hookline.liveEmbedded" . | fromJson }}
  {{- $claim := .spec.volumeClaimTemplates | default list | first }}
  {{- $wantsClaim := and $wanted.enabled (not $wanted.existingClaim) }}
  {{- if ne (not $claim) (not $wantsClaim) }}
- persistence.enabled and persistence.existingClaim cannot move the data to another volume: set them back. To use the other volume as it is, run `{{ $orphan }}` and upgrade again
  {{- else if $claim }}
    {{- $size := $claim.spec.resources.requests.storage }}
    {{- $class := $claim.spec.storageClassName | default "" }}
    {{- $growth := sub (include "hookline.bytes" $wanted.size) (include "hookline.bytes" $size) }}
    {{- if lt $growth 0 }}
- a volume cannot shrink: set persistence.size back to {{ $size }}
    {{- else if gt $growth 0 }}
- Helm cannot grow the volume from {{ $size }}. Run these two, which keep the pod and its data, and upgrade again:
    {{ $kubectl }} patch pvc data-{{ $name }}-0 --patch '{"spec":{"resources":{"requests":{"storage":{{ quote $wanted.size }}}}}}'
    {{ $orphan }}
    {{- end }}
    {{- if ne $class ($wanted.storageClass | default "") }}
- a volume cannot change its class: set persistence.storageClass back to {{ quote $class }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}
