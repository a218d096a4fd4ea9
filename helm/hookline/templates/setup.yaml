{{- if and .Values.setup.enabled (include "hookline.brokers" .) }}
{{- $this := dict "root" . "component" "setup" "annotations" (dict "helm.sh/hook-weight" "0") }}
{{- $_ := set $this "role" (include "hookline.role" $this | fromJson) }}
{{- $_ := set $this "args" (list "setup" "--config" "/etc/hookline/config/hookline.toml") -}}
apiVersion: batch/v1
kind: Job
{{ include "hookline.metadata" $this }}
spec:
  backoffLimit: 3
  activeDeadlineSeconds: 280
  ttlSecondsAfterFinished: 86400
  template:
    metadata: {{- include "hookline.podMetadata" $this | nindent 6 }}
    spec: {{- include "hookline.podSpec" $this | nindent 6 }}
{{- end }}
