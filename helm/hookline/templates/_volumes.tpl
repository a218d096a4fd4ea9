{{/* A pod's volumes and mounts. Each takes `root`, `component` and `role`. The test reads no settings. */}}

{{- define "hookline.mounts" -}}
- {name: tmp, mountPath: /tmp}
{{- if ne .component "test" }}
- {name: config, mountPath: /etc/hookline/config, readOnly: true}
- {name: data, mountPath: {{ include "hookline.path" .root.Values.config.data_dir | quote }}}
{{- if .root.Values.dialects }}
- {name: dialects, mountPath: {{ include "hookline.dialectsDir" .root | include "hookline.path" | quote }}, readOnly: true}
{{- end }}
{{- if include "hookline.hasRoots" .root }}
- {name: roots, mountPath: /etc/hookline/roots, readOnly: true}
{{- end }}
{{- with .role.extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "hookline.volumes" -}}
{{- $values := .root.Values }}
{{- $files := include "hookline.supportName" . -}}
- name: tmp
  emptyDir: {sizeLimit: 1Gi}
{{- if ne .component "test" }}
- name: config
  configMap:
    name: {{ $files | quote }}
    items: [{key: hookline.toml, path: hookline.toml}]
{{- if ne .component "all" }}
- name: data
  emptyDir: {sizeLimit: {{ quote .role.scratchSize }}}
{{- else if not $values.persistence.enabled }}
- name: data
  emptyDir: {sizeLimit: {{ quote $values.persistence.size }}}
{{- else if $values.persistence.existingClaim }}
- name: data
  persistentVolumeClaim: {claimName: {{ quote $values.persistence.existingClaim }}}
{{- end }}
{{- with $values.dialects }}
- name: dialects
  configMap:
    name: {{ $files | quote }}
    items:
      {{- range keys . | sortAlpha }}
      - {key: dialect-{{ . }}, path: {{ trimSuffix ".toml" . }}.toml}
      {{- end }}
{{- end }}
{{- if include "hookline.hasRoots" .root }}
{{- $roots := $values.extraRoots }}
- name: roots
  {{- if $roots.existingSecret }}
  secret:
    secretName: {{ quote $roots.existingSecret }}
  {{- else }}
  configMap:
    name: {{ $roots.existingConfigMap | default $files | quote }}
  {{- end }}
    items: [{key: {{ empty $roots.pem | ternary $roots.key "roots.pem" | quote }}, path: roots.pem}]
{{- end }}
{{- with .role.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end }}
{{- end }}
