{{- /* `make generate` copies files/ from deploy/. They are no links, since Flux drops those. */}}
{{- with .Values.serviceMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "hookline.metadata" (dict "root" $ "labels" .labels) }}
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "hookline.selector" (dict "root" $ "component" "ops") | nindent 6 }}
  endpoints:
    - {port: ops, path: /metrics, interval: {{ quote .interval }}}
{{- end }}
{{- end }}
{{- with .Values.prometheusRule }}
{{- if .enabled }}
{{- $ours := list (printf "namespace=%q" $.Release.Namespace) }}
{{- if $.Values.serviceMonitor.enabled }}
  {{- $ours = printf "service=%q" (include "hookline.componentName" (dict "root" $ "component" "ops")) | append $ours }}
{{- end }}
{{- $selector := .selector | default (join ", " $ours) }}
{{- /* Every metric gets the selector, so that the rules of two installations never see each other's series. */}}
{{- $alerts := $.Files.Get "files/alerts.yaml" | fromYaml }}
{{- range $alerts.groups }}
  {{- range .rules }}
    {{- $marked := regexReplaceAll `(hookline_\w+)\{` .expr "${1}{OURS, " }}
    {{- $marked = regexReplaceAll `(hookline_\w+)([^\w{]|$)` $marked "${1}{OURS}${2}" }}
    {{- $_ := set . "expr" (replace "OURS" $selector $marked) }}
  {{- end }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "hookline.metadata" (dict "root" $ "labels" .labels) }}
spec: {{- toYaml $alerts | nindent 2 }}
{{- end }}
{{- end }}
{{- with .Values.dashboards }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "hookline.metadata" (dict "root" $ "component" "dashboards" "labels" .labels "annotations" .annotations) }}
data:
  {{- /* The sidecar puts every chart's dashboards in one folder, so the names must be ours alone. */}}
  {{- range $path, $_ := $.Files.Glob "files/dashboards/*.json" }}
  hookline-{{ base $path | trimPrefix "hookline-" }}: {{ $.Files.Get $path | toJson }}
  {{- end }}
{{- end }}
{{- end }}
