{{/* Names and labels. Templates that take a `component` are given (dict "root" $ "component" NAME). */}}

{{- define "hookline.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* A StatefulSet's name may have 52 characters, and the longest role takes 11. A hash keeps long names apart. */}}
{{- define "hookline.fullname" -}}
{{- $chart := include "hookline.name" . }}
{{- $name := contains $chart .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $chart) }}
{{- $name = .Values.fullnameOverride | default $name | replace "." "-" }}
{{- if gt (len $name) 41 }}
  {{- $name = printf "%s-%s" (trunc 34 $name | trimSuffix "-") (sha256sum $name | trunc 6) }}
{{- end }}
{{- $name }}
{{- end }}

{{- define "hookline.componentName" -}}
{{ include "hookline.fullname" .root }}{{ if ne (.component | default "all") "all" }}-{{ .component }}{{ end }}
{{- end }}

{{/* Of the ConfigMap, Secret and ServiceAccount. The setup job runs before the release's exist, so it has copies. */}}
{{- define "hookline.supportName" -}}
{{ include "hookline.fullname" .root }}{{ if eq .component "setup" }}-setup{{ end }}
{{- end }}

{{/* Not the plain name, which is the likeliest one for `existingSecret`. */}}
{{- define "hookline.secretName" -}}
{{ include "hookline.supportName" . }}-from-values
{{- end }}

{{- define "hookline.serviceAccountName" -}}
{{- $account := .root.Values.serviceAccount }}
{{- if not $account.create }}{{ $account.name | default "default" }}
{{- else if eq .component "setup" }}{{ include "hookline.supportName" . }}
{{- else }}{{ $account.name | default (include "hookline.supportName" .) }}
{{- end }}
{{- end }}

{{- define "hookline.selector" -}}
app.kubernetes.io/name: {{ include "hookline.name" .root | quote }}
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
{{- with .component }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end }}

{{/* May also be given `labels`. Neither they nor `commonLabels` can replace a label that selectors rely on. */}}
{{- define "hookline.labels" -}}
{{- $chart := .root.Chart }}
{{- $usual := dict
  "app.kubernetes.io/version" $chart.AppVersion
  "app.kubernetes.io/managed-by" .root.Release.Service
  "helm.sh/chart" (printf "%s-%s" $chart.Name $chart.Version | replace "+" "_") }}
{{- merge (include "hookline.selector" . | fromYaml) (.labels | default dict) .root.Values.commonLabels $usual | toYaml }}
{{- end }}

{{/* May also be given `name`, `labels` and `annotations`. */}}
{{- define "hookline.metadata" -}}
{{- $annotations := deepCopy (.annotations | default dict) }}
{{- if eq (.component | default "") "setup" }}
  {{- $annotations = mergeOverwrite $annotations (.root.Values.setup.annotations | default dict) }}
  {{- $annotations = merge $annotations (dict
    "helm.sh/hook" "pre-install,pre-upgrade"
    "helm.sh/hook-weight" "-1"
    "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded") }}
{{- end -}}
metadata:
  name: {{ .name | default (include "hookline.componentName" .) | quote }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels: {{- include "hookline.labels" . | nindent 4 }}
  {{- with $annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}

{{- define "hookline.image" -}}
{{- $image := .Values.image }}
{{- $image.repository }}{{ with $image.digest }}@{{ . }}{{ else }}:{{ $image.tag | default $.Chart.AppVersion }}{{ end }}
{{- end }}
