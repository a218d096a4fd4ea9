{{- $prefix := dig "kafka" "prefix" "hookline" .Values.config | trimSuffix "." }}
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
{{- with $role.keda }}
{{- if .enabled }}
{{- /* With no topic named, KEDA adds up the lag on all that the group reads. */}}
{{- $trigger := dict
  "bootstrapServers" (include "hookline.brokers" $)
  "consumerGroup" (printf "%s.%s" $prefix $name)
  "lagThreshold" (int .lagThreshold | toString)
  "offsetResetPolicy" "earliest" }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
{{ include "hookline.metadata" $this }}
spec:
  scaleTargetRef: {{- toYaml $target | nindent 4 }}
  minReplicaCount: {{ int .minReplicas }}
  maxReplicaCount: {{ int .maxReplicas }}
  triggers:
    - type: kafka
      metadata: {{- mergeOverwrite $trigger .metadata | toYaml | nindent 8 }}
      {{- with .authenticationRef }}
      authenticationRef: {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
{{- end }}
{{- end }}
