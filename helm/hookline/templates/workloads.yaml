{{- with include "hookline.problems" . | trim }}
  {{- fail (printf "these values cannot work:\n%s" (splitList "\n" . | uniq | join "\n")) }}
{{- end }}

{{- range $name := include "hookline.roles" . | fromJsonArray }}
{{- $role := include "hookline.role" (dict "root" $ "component" $name) | fromJson }}
{{- $args := list "serve" "--config" "/etc/hookline/config/hookline.toml" }}
{{- if ne $name "all" }}{{ $args = concat $args (list "--role" $name) }}{{ end }}
{{- $this := dict "root" $ "component" $name "role" $role "args" $args }}
---
apiVersion: apps/v1
kind: {{ $role.kind }}
{{ include "hookline.metadata" $this }}
spec:
  {{- with include "hookline.replicas" $this }}
  replicas: {{ . }}
  {{- end }}
  {{- if eq $role.kind "StatefulSet" }}
  serviceName: {{ include "hookline.fullname" $ }}-ops
  podManagementPolicy: Parallel
  {{- else }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  {{- end }}
  {{- if $role.consumes }}
  # Lets the group settle before the next replica leaves it.
  minReadySeconds: 10
  {{- end }}
  selector:
    matchLabels: {{- include "hookline.selector" $this | nindent 6 }}
  template:
    metadata: {{- include "hookline.podMetadata" $this | nindent 6 }}
    spec: {{- include "hookline.podSpec" $this | nindent 6 }}
  {{- with $.Values.persistence }}
  {{- if and (eq $name "all") .enabled (not .existingClaim) }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: {{ quote .size }}}}
        {{- with .storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
  {{- end }}
  {{- end }}
{{- end }}
