{{/* Divides `config` into the settings file and the secrets, which reach a pod as variables. */}}

{{/* Takes a path from the settings, where a relative one starts from the file's folder. */}}
{{- define "hookline.path" -}}
{{ isAbs . | ternary . (printf "/etc/hookline/config/%s" .) | clean }}
{{- end }}

{{- define "hookline.dialectsDir" -}}
{{ .Values.config.dialects_dir | default "/etc/hookline/dialects" }}
{{- end }}

{{- define "hookline.publicUrl" -}}
{{- if .Values.config.public_url }}{{ .Values.config.public_url }}
{{- else if and .Values.ingress.enabled .Values.ingress.hosts }}
  {{- empty .Values.ingress.tls | ternary "http" "https" }}://{{ (first .Values.ingress.hosts).host }}
{{- else if and .Values.httpRoute.enabled .Values.httpRoute.hostnames }}
  {{- print "https://" (first .Values.httpRoute.hostnames) }}
{{- end }}
{{- end }}

{{/* Takes a map. `--set` turns a name with dots into maps within maps, and this turns it back. */}}
{{- define "hookline.flatten" -}}
{{- $flat := dict }}
{{- range $name, $value := . }}
  {{- if kindIs "map" $value }}
    {{- range $rest, $leaf := include "hookline.flatten" $value | fromJson }}
      {{- $_ := set $flat (printf "%s.%s" $name $rest) $leaf }}
    {{- end }}
  {{- else }}
    {{- $_ := set $flat $name $value }}
  {{- end }}
{{- end }}
{{- toJson $flat }}
{{- end }}

{{/*
Returns `file`, the settings that are not secret, and `secrets`, by variable. A secret has the `roles` that need it
(none for all), and a `value` from `config`, a `key` in the existing Secret, or `isFile`.
*/}}
{{- define "hookline.settings" -}}
{{- $file := omit .Values.config "instance" | deepCopy }}
{{- $keys := .Values.secretKeys }}
{{- $wanted := list
  (dict "variable" "OPERATOR_KEY" "table" $file "name" "operator_key" "key" $keys.operatorKey "roles" (list "api"))
  (dict "variable" "ENCRYPTION_KEYS" "table" $file "name" "encryption_keys" "key" $keys.encryptionKeys "roles" (list "api" "dispatcher"))
  (dict "variable" "LEDGER__URL" "table" $file.ledger "name" "url" "key" $keys.ledgerUrl "roles" (list "api" "ledger" "setup"))
  (dict "variable" "EGRESS__PROXY" "table" $file.egress "name" "proxy" "key" $keys.egressProxy "roles" (list "dispatcher")) }}
{{- $client := dig "kafka" "client" dict $file | include "hookline.flatten" | fromJson }}
{{- if $client }}{{ $_ := set $file.kafka "client" $client }}{{ end }}
{{- range concat (keys $client) (keys $keys.kafkaClient) | uniq }}
  {{- if or (hasKey $keys.kafkaClient .) (regexMatch `(password|passphrase|secret|key\.pem|oauthbearer\.config)$` .) }}
    {{- $variable := printf "KAFKA__CLIENT__%s" (replace "." "_" . | upper) }}
    {{- $wanted = append $wanted (dict "variable" $variable "table" $client "name" . "key" (get $keys.kafkaClient .)) }}
  {{- end }}
{{- end }}

{{- $secrets := dict }}
{{- range $wanted }}
  {{- $table := .table | default dict }}
  {{- $secret := pick . "roles" }}
  {{- $value := get $table .name }}
  {{- if get $table (print .name "_file") }}{{ $_ := set $secret "isFile" true }}
  {{- else if $value }}{{ $_ := set $secret "value" (kindIs "float64" $value | ternary (toJson $value) (join "," $value)) }}
  {{- else if and $.Values.existingSecret .key }}{{ $_ := set $secret "key" .key }}
  {{- end }}
  {{- $_ := unset $table .name }}
  {{- if omit $secret "roles" }}{{ $_ := set $secrets (print "HOOKLINE_" .variable) $secret }}{{ end }}
{{- end }}

{{- with include "hookline.publicUrl" . }}{{ $_ := set $file "public_url" . }}{{ end }}
{{- if .Values.dialects }}{{ $_ := set $file "dialects_dir" (include "hookline.dialectsDir" .) }}{{ end }}
{{- if include "hookline.hasRoots" . }}
  {{- $_ := set $file "egress" (merge (dict "extra_roots" "/etc/hookline/roots/roots.pem") ($file.egress | default dict)) }}
{{- end }}
{{- dict "file" $file "secrets" $secrets | toJson }}
{{- end }}

{{- define "hookline.hasRoots" -}}
{{ with .Values.extraRoots }}{{ if or .pem .existingConfigMap .existingSecret }}true{{ end }}{{ end }}
{{- end }}

{{/* Takes `root`, `component`, a `variable` and its `secret`. */}}
{{- define "hookline.secretRef" -}}
{{- if .secret.key -}}
name: {{ .root.Values.existingSecret | quote }}
key: {{ .secret.key | quote }}
{{- if and (not (include "hookline.brokers" .root)) (eq .variable "HOOKLINE_LEDGER__URL") }}
optional: true
{{- end }}
{{- else -}}
name: {{ include "hookline.secretName" . | quote }}
key: {{ .variable }}
{{- end }}
{{- end }}

{{/* The content of the ConfigMap. */}}
{{- define "hookline.files" -}}
{{- $file := (include "hookline.settings" . | fromJson).file }}
{{- $files := dict "hookline.toml" (printf "%s\n" (include "hookline.toml" (dict "path" list "table" $file) | trim)) }}
{{- range $name, $text := .Values.dialects }}{{ $_ := set $files (printf "dialect-%s" $name) $text }}{{ end }}
{{- with .Values.extraRoots.pem }}{{ $_ := set $files "roots.pem" . }}{{ end }}
{{- toYaml $files }}
{{- end }}

{{/* The content of the chart's own Secret. Empty unless `config` holds a secret. */}}
{{- define "hookline.secretData" -}}
{{- range $variable, $secret := (include "hookline.settings" . | fromJson).secrets }}
{{- with $secret.value }}
{{ $variable }}: {{ b64enc . | quote }}
{{- end }}
{{- end }}
{{- end }}
