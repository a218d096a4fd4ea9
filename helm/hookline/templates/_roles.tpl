{{/* Which workloads there are, and the values of each. Structured results are returned as JSON. */}}

{{/* Empty with the embedded log. */}}
{{- define "hookline.brokers" -}}
{{ dig "kafka" "brokers" "" .Values.config | join "," | nospace }}
{{- end }}

{{- define "hookline.partitions" -}}
{{ dig "kafka" "partitions" 24 .Values.config | int }}
{{- end }}

{{- define "hookline.roles" -}}
{{ include "hookline.brokers" . | empty | ternary (list "all") (list "api" "router" "debouncer" "dispatcher" "ledger") | toJson }}
{{- end }}

{{- define "hookline.apiRole" -}}
{{ include "hookline.brokers" . | empty | ternary "all" "api" }}
{{- end }}

{{/* The values for every role, with a component's own laid over them, and what follows from them. */}}
{{- define "hookline.role" -}}
{{- $role := omit .root.Values "config" "dialects" "global" | deepCopy }}
{{- range $key, $own := get .root.Values (eq .component "all" | ternary "dispatcher" .component) }}
  {{- if hasPrefix "extra" $key }}
    {{- $own = concat (get $role $key) $own }}
  {{- else if and (kindIs "map" $own) (not (has $key (list "resources" "affinity"))) }}
    {{- $own = mergeOverwrite (get $role $key | default dict) $own }}
  {{- end }}
  {{- if not (kindIs "invalid" $own) }}{{ $_ := set $role $key $own }}{{ end }}
{{- end }}
{{- $partitions := include "hookline.partitions" .root | int }}
{{- $consumes := not (has .component (list "api" "all")) }}
{{- if kindIs "invalid" $role.replicaCount }}
  {{- $_ := set $role "replicaCount" (eq .component "all" | ternary 1 ($consumes | ternary (min 2 $partitions) 2)) }}
{{- end }}
{{- if $consumes }}
  {{- range $scaler := list $role.autoscaling $role.keda }}
    {{- range list "minReplicas" "maxReplicas" }}{{ $_ := set $scaler . (min (get $scaler .) $partitions) }}{{ end }}
  {{- end }}
{{- else if eq .component "api" }}
  {{- $_ := set $role.keda "enabled" false }}
{{- end }}
{{- $_ := set $role "consumes" $consumes }}
{{- $_ := set $role "resources" ($role.resources | default (get $role.defaultResources .component)) }}
{{- /* A transactional id is made from the pod's name, which only a StatefulSet keeps. */}}
{{- $_ := set $role "kind" (has .component (list "debouncer" "dispatcher" "all") | ternary "StatefulSet" "Deployment") }}
{{- toJson $role }}
{{- end }}

{{/* Takes an address such as 0.0.0.0:8080. */}}
{{- define "hookline.port" -}}
{{ splitList ":" . | last }}
{{- end }}
