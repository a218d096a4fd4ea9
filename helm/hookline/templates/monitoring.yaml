{{- /* files/ links to the one copy in deploy/. `helm package` puts the content in the links' place. */}}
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
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "hookline.metadata" (dict "root" $ "labels" .labels) }}
spec: {{- $.Files.Get "files/alerts.yaml" | fromYaml | toYaml | nindent 2 }}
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
