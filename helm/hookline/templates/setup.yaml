{{- if include "hookline.hasSetup" . }}
{{- $hook := dict "helm.sh/hook-weight" "0" "helm.sh/hook-output-log-policy" "hook-failed" }}
{{- $this := dict "root" . "component" "setup" "annotations" $hook }}
{{- $_ := set $this "role" (include "hookline.role" $this | fromJson) }}
{{- $_ := set $this "args" (list "setup" "--config" "/etc/hookline/config/hookline.toml") -}}
apiVersion: batch/v1
kind: Job
{{ include "hookline.metadata" $this }}
spec:
  # `hookline setup` itself waits for what may pass. So only a pod that was taken away is tried again.
  backoffLimit: 0
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
  activeDeadlineSeconds: 280
  ttlSecondsAfterFinished: 86400
  template:
    metadata: {{- include "hookline.podMetadata" $this | nindent 6 }}
    spec: {{- include "hookline.podSpec" $this | nindent 6 }}
{{- end }}
