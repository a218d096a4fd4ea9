{{- range $name := without (include "hookline.roles" . | fromJsonArray) "all" }}
{{- $this := dict "root" $ "component" $name }}
{{- $role := include "hookline.role" $this | fromJson }}
{{- $target := dict "apiVersion" "apps/v1" "kind" $role.kind "name" (include "hookline.componentName" $this) }}
{{- if $role.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "hookline.metadata" $this }}
spec:
  maxUnavailable: {{ toJson $role.podDisruptionBudget.maxUnavailable }}
  # While the broker is down no pod is ready, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "hookline.selector" $this | nindent 6 }}
{{- end }}
{{- with $role.autoscaling }}
{{- if .enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
{{ include "hookline.metadata" $this }}
spec:
  scaleTargetRef: {{- toYaml $target | nindent 4 }}
  minReplicas: {{ int .minReplicas }}
  maxReplicas: {{ int .maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int .targetCPUUtilizationPercentage }}}
{{- end }}
{{- end }}
{{- end }}
