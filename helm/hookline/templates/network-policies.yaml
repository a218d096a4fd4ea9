{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $config := .Values.config }}
{{- $components := include "hookline.roles" . | fromJsonArray }}
{{- if include "hookline.hasSetup" . }}{{ $components = append $components "setup" }}{{ end }}
{{- if .Values.test.enabled }}{{ $components = append $components "test" }}{{ end }}
{{- $release := dict "podSelector" (dict "matchLabels" (include "hookline.selector" (dict "root" .) | fromYaml)) }}
{{- $test := dict "podSelector" (dict "matchLabels" (include "hookline.selector" (dict "root" . "component" "test") | fromYaml)) }}
{{- range $name := $components }}
{{- $this := dict "root" $ "component" $name }}
{{- $_ := set $this "role" (include "hookline.role" $this | fromJson) }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "hookline.metadata" $this }}
spec:
  podSelector:
    matchLabels: {{- include "hookline.selector" $this | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- if eq $name "test" }}
  ingress:
    - from: [{{ toJson $release }}]
  {{- else if ne $name "setup" }}
  ingress:
    - ports: [{port: {{ include "hookline.port" $config.ops_listen }}}]
      from: {{ $policy.metricsFrom | default (list (dict "namespaceSelector" dict)) | toJson }}
    {{- if has $name (list "api" "all") }}
    - ports: [{port: {{ include "hookline.port" $config.listen }}}]
      {{- with $policy.apiFrom }}
      from: {{ append . $test | toJson }}
      {{- end }}
    {{- end }}
  {{- end }}
  egress:
    - ports:
        {{- range $policy.dnsPorts | default (list 53 5353) }}
        - {port: {{ int . }}, protocol: UDP}
        - {port: {{ int . }}, protocol: TCP}
        {{- end }}
    {{- if eq $name "test" }}
    - to: [{{ toJson $release }}]
    {{- else }}
    {{- if $policy.egress }}
    {{- toYaml $policy.egress | nindent 4 }}
    {{- else }}
    - ports:
        {{- range include "hookline.serverPorts" $this | fromJsonArray }}
        - port: {{ . }}
        {{- end }}
    {{- end }}
    {{- with $policy.extraEgress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
    {{- end }}
    {{- if has $name (list "dispatcher" "all") }}
    {{- range dig "egress" "name_servers" list $config | include "hookline.list" | fromJsonArray }}
    {{- $port := include "hookline.port" . }}
    {{- $server := trimSuffix (print ":" $port) . | trimAll "[]" | include "hookline.network" | fromJson }}
    - to: [{ipBlock: {cidr: {{ quote $server.cidr }}}}]
      ports: [{port: {{ $port }}, protocol: UDP}, {port: {{ $port }}, protocol: TCP}]
    {{- end }}
    - to: {{- append (include "hookline.endpointBlocks" $ | fromJsonArray) $test | toYaml | nindent 8 }}
    {{- end }}
{{- end }}
{{- end }}
