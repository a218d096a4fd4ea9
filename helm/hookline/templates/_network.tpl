{{/* What the network policies are made of. Structured results are returned as JSON. */}}

{{/* Takes a list, or one string with commas, as the settings allow. */}}
{{- define "hookline.list" -}}
{{ join "," . | nospace | splitList "," | compact | toJson }}
{{- end }}

{{/* Takes a URL. Empty if it names no host. A PostgreSQL URL may name several, and gives a line for each. */}}
{{- define "hookline.urlPorts" -}}
{{- $scheme := regexFind "^[a-z]+" . }}
{{- $usual := get (dict "http" "80" "https" "443" "postgres" "5432" "postgresql" "5432") $scheme }}
{{- $hosts := regexFind "://[^/?#]*" . | trimPrefix "://" | splitList "@" | last }}
{{- range splitList "," $hosts | compact }}
{{ regexFind ":[0-9]+$" . | trimPrefix ":" | default $usual }}
{{- end }}
{{- end }}

{{/* Takes `root`, `component` and `role`. The ports of the servers that the role's settings name. */}}
{{- define "hookline.serverPorts" -}}
{{- $config := .root.Values.config }}
{{- $ports := list "5432" "4317" "4318" }}
{{- range include "hookline.brokers" .root | splitList "," | compact }}
  {{- $ports = regexFind ":[0-9]+$" . | trimPrefix ":" | default "9092" | append $ports }}
{{- end }}

{{- $client := dig "kafka" "client" dict $config | include "hookline.flatten" | fromJson }}
{{- $urls := dict "HOOKLINE_KAFKA__CLIENT__SASL_OAUTHBEARER_TOKEN_ENDPOINT_URL" (get $client "sasl.oauthbearer.token.endpoint.url") }}
{{- range list "" "TRACES_" "METRICS_" }}{{ $_ := set $urls (printf "OTEL_EXPORTER_OTLP_%sENDPOINT" .) "" }}{{ end }}
{{- if has .component (list "api" "ledger" "setup" "all") }}
  {{- $_ := set $urls "HOOKLINE_LEDGER__URL" (dig "ledger" "url" "" $config) }}
{{- end }}
{{- if has .component (list "dispatcher" "all") }}
  {{- $_ := set $urls "HOOKLINE_EGRESS__PROXY" (dig "egress" "proxy" "" $config) }}
{{- end }}
{{- range .role.extraEnv }}
  {{- if hasKey $urls .name }}{{ $_ := set $urls .name (.value | default "") }}{{ end }}
{{- end }}
{{- range $urls }}
  {{- $ports = include "hookline.urlPorts" . | splitList "\n" | compact | concat $ports }}
{{- end }}
{{- uniq $ports | toJson }}
{{- end }}

{{/* Takes groups of an address, such as `2001:db8` or `10.1.0.0`, and gives their bits as a string. */}}
{{- define "hookline.bits" -}}
{{- range splitList ":" . | compact }}
  {{- if contains "." . }}
    {{- range splitList "." . }}{{ atoi . | printf "%08b" }}{{ end }}
  {{- else }}
    {{- print "0x" . | int | printf "%016b" }}
  {{- end }}
{{- end }}
{{- end }}

{{/*
Takes a network or a lone address. Gives its `cidr`, and as `prefix` its family's width and its leading bits. So one
network holds another if the other's `prefix` starts with its own.
*/}}
{{- define "hookline.network" -}}
{{- $width := contains ":" . | ternary 128 32 }}
{{- $parts := split "/" . }}
{{- $length := $parts._1 | default $width | int }}
{{- $halves := split "::" $parts._0 }}
{{- $head := include "hookline.bits" $halves._0 }}
{{- $tail := include "hookline.bits" ($halves._1 | default "") }}
{{- $zeros := repeat (sub $width (add (len $head) (len $tail)) | max 0 | int) "0" }}
{{- $bits := printf "%s%s%s" $head $zeros $tail | trunc $length }}
{{- dict "cidr" (printf "%s/%d" $parts._0 $length) "prefix" (printf "%d:%s" $width $bits) | toJson }}
{{- end }}

{{/*
The blocks that endpoints may be in: the public ones and `egress.allow_networks`, less `egress.deny_networks`.
Kubernetes takes an exception only if it lies strictly within its block, so a block that is denied whole is left out.
*/}}
{{- define "hookline.endpointBlocks" -}}
{{- $egress := .Values.config.egress | default dict }}
{{- $private := list "10.0.0.0/8" "100.64.0.0/10" "169.254.0.0/16" "172.16.0.0/12" "192.168.0.0/16" }}
{{- $allowed := $egress.allow_networks | default list | include "hookline.list" | fromJsonArray }}
{{- $denied := $egress.deny_networks | default list | include "hookline.list" | fromJsonArray }}
{{- $blocks := list }}
{{- range $index, $text := concat (list "0.0.0.0/0" "2000::/3") $allowed }}
  {{- $block := include "hookline.network" $text | fromJson }}
  {{- $except := eq $index 0 | ternary $private list }}
  {{- $isDenied := false }}
  {{- range $denied }}
    {{- $hole := include "hookline.network" . | fromJson }}
    {{- if hasPrefix $hole.prefix $block.prefix }}{{ $isDenied = true }}
    {{- else if hasPrefix $block.prefix $hole.prefix }}{{ $except = append $except $hole.cidr | uniq }}
    {{- end }}
  {{- end }}
  {{- if not $isDenied }}
    {{- $ipBlock := dict "cidr" $block.cidr }}
    {{- with $except }}{{ $_ := set $ipBlock "except" . }}{{ end }}
    {{- $blocks = append $blocks (dict "ipBlock" $ipBlock) }}
  {{- end }}
{{- end }}
{{- toJson $blocks }}
{{- end }}
