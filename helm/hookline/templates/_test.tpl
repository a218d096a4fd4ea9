{{/* The test's variable for the operator key, from where the API has it. Empty if that is a file or `extraEnvFrom`. */}}
{{- define "hookline.testKey" -}}
{{- $api := dict "root" . "component" (include "hookline.apiRole" .) }}
{{- $_ := set $api "role" (include "hookline.role" $api | fromJson) }}
{{- range include "hookline.env" $api | fromYamlArray }}
  {{- if eq .name "HOOKLINE_OPERATOR_KEY" }}{{ set . "name" "HOOKLINE_KEY" | list | toYaml }}{{ end }}
{{- end }}
{{- end }}

{{- define "hookline.testEnv" -}}
- name: HOOKLINE_URL
  value: http://{{ include "hookline.fullname" .root }}:{{ int .root.Values.service.port }}
{{ include "hookline.testKey" .root }}
{{- end }}
