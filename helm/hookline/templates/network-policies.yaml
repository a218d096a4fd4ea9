{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $config := .Values.config }}
{{- $brokers := include "hookline.brokers" . }}
{{- $components := include "hookline.roles" . | fromJsonArray }}
{{- if and $brokers .Values.setup.enabled }}{{ $components = append $components "setup" }}{{ end }}
{{- if .Values.test.enabled }}{{ $components = append $components "test" }}{{ end }}
{{- $release := dict "podSelector" (dict "matchLabels" (include "hookline.selector" (dict "root" .) | fromYaml)) }}
{{- $test := dict "podSelector" (dict "matchLabels" (include "hookline.selector" (dict "root" . "component" "test") | fromYaml)) }}
{{- $ports := list "5432" "4317" "4318" }}
{{- range splitList "," $brokers | compact }}
  {{- $ports = regexFind ":[0-9]+$" . | trimPrefix ":" | default "9092" | append $ports }}
{{- end }}
{{- range $name := $components }}
{{- $this := dict "root" $ "component" $name }}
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
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- if eq $name "test" }}
    - to: [{{ toJson $release }}]
    {{- else if $policy.egress }}
    {{- toYaml $policy.egress | nindent 4 }}
    {{- else }}
    - ports:
        {{- range uniq $ports }}
        - port: {{ . }}
        {{- end }}
    {{- end }}
    {{- if has $name (list "dispatcher" "all") }}
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
        - ipBlock: {cidr: "2000::/3"}
        {{- range dig "egress" "allow_networks" list $config | join "," | splitList "," | compact }}
        - ipBlock: {cidr: "{{ . }}{{ if not (contains "/" .) }}/{{ contains ":" . | ternary 128 32 }}{{ end }}"}
        {{- end }}
        - {{ toJson $test }}
    {{- end }}
{{- end }}
{{- end }}
