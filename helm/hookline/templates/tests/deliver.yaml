{{- if .Values.test.enabled }}
{{- $args := list "smoke" }}
{{- if not (include "hookline.testKey" .) }}
  {{- /* Without the operator key, only the image can be tested. */}}
  {{- $args = list "demo" "--once" }}
{{- else if hasKey (include "hookline.settings" . | fromJson).secrets "HOOKLINE_EGRESS__PROXY" }}
  {{- $args = append $args "--no-callback" }}
{{- end }}
{{- $this := dict "root" . "component" "test" "args" $args }}
{{- $role := include "hookline.role" $this | fromJson }}
{{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $_ := set $this "role" $role }}
{{- $_ := set $this "labels" $role.podLabels }}
{{- $_ := set $this "annotations" (merge $hook $role.podAnnotations) -}}
apiVersion: v1
kind: Pod
{{ include "hookline.metadata" $this }}
spec: {{- include "hookline.podSpec" $this | nindent 2 }}
{{- end }}
