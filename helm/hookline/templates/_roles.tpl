{{/* Which workloads there are, and the values of each. Structured results are returned as JSON. */}}

{{/* Empty with the embedded log. */}}
{{- define "hookline.brokers" -}}
{{ dig "kafka" "brokers" "" .Values.config | join "," | nospace }}
{{- end }}

{{- define "hookline.prefix" -}}
{{ dig "kafka" "prefix" "hookline" .Values.config | trimSuffix "." }}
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

{{/*
Empty if there is no setup job. The embedded log needs none, but has one before an upgrade, so that a bad setting
stops there and not in the only pod.
*/}}
{{- define "hookline.hasSetup" -}}
{{- if and .Values.setup.enabled (or (include "hookline.brokers" .) (include "hookline.liveEmbedded" . | fromJson)) }}true{{ end }}
{{- end }}

{{/* The values for every role, with a component's own laid over them, and what follows from them. */}}
{{- define "hookline.role" -}}
{{- $role := omit .root.Values "config" "dialects" "global" | deepCopy }}
{{- $layers := get .root.Values (eq .component "all" | ternary "dispatcher" .component) | list }}
{{- if and (eq .component "setup") (not (include "hookline.brokers" .root)) }}
  {{- /* The job must see the files and variables that the one pod sees. */}}
  {{- $layers = omit .root.Values.dispatcher "resources" | prepend $layers }}
{{- end }}
{{- range $layers }}
  {{- range $key, $own := . }}
    {{- if hasPrefix "extra" $key }}
      {{- $own = concat (get $role $key) $own }}
    {{- else if and (kindIs "map" $own) (not (has $key (list "resources" "affinity"))) }}
      {{- $own = mergeOverwrite (get $role $key | default dict) $own }}
    {{- end }}
    {{- if not (kindIs "invalid" $own) }}{{ $_ := set $role $key $own }}{{ end }}
  {{- end }}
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

{{/* Takes a quantity of storage, such as 1.5Gi, 500M or 1e9. */}}
{{- define "hookline.bytes" -}}
{{- $unit := toString . | regexFind "[kKMGTP]i?$" }}
{{- $sizes := dict
  "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "P" 1e15
  "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 "Pi" 1125899906842624 }}
{{- mulf (toString . | trimSuffix $unit) (get $sizes $unit) | int64 }}
{{- end }}

{{/* Takes an address such as [::]:8080. */}}
{{- define "hookline.port" -}}
{{ splitList ":" . | last }}
{{- end }}
