{{/* Writes TOML. Helm reads every number as a float, and its own `toToml` may write 24 as 24.0. */}}

{{/* Takes a `table` and its `path`, a list of keys. */}}
{{- define "hookline.toml" -}}
{{- range $key, $value := .table }}
{{- if not (or (kindIs "map" $value) (kindIs "invalid" $value)) }}
{{ include "hookline.toml.key" $key }} = {{ include "hookline.toml.value" $value }}
{{- end }}
{{- end }}
{{- range $key, $value := .table }}
{{- if kindIs "map" $value }}
{{- $path := include "hookline.toml.key" $key | append $.path }}

[{{ join "." $path }}]
{{- include "hookline.toml" (dict "path" $path "table" $value) }}
{{- end }}
{{- end }}
{{- end }}

{{- define "hookline.toml.key" -}}
{{ regexMatch "^[A-Za-z0-9_-]+$" . | ternary . (toRawJson .) }}
{{- end }}

{{/* A string, number or boolean in JSON is one in TOML too. */}}
{{- define "hookline.toml.value" -}}
{{- $items := list }}
{{- if kindIs "map" . }}
  {{- range $key, $value := . }}
    {{- $items = printf "%s = %s" (include "hookline.toml.key" $key) (include "hookline.toml.value" $value) | append $items }}
  {{- end }}
  {{- printf "{ %s }" (join ", " $items) }}
{{- else if kindIs "slice" . }}
  {{- range . }}{{ $items = include "hookline.toml.value" . | append $items }}{{ end }}
  {{- printf "[%s]" (join ", " $items) }}
{{- else }}
  {{- toRawJson . }}
{{- end }}
{{- end }}
