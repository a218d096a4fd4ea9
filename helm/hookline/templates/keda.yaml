{{- range $name := without (include "hookline.roles" . | fromJsonArray) "all" }}
{{- $this := dict "root" $ "component" $name }}
{{- $role := include "hookline.role" $this | fromJson }}
{{- $_ := set $this "role" $role }}
{{- $workload := include "hookline.componentName" $this }}
{{- if $role.keda.enabled }}
{{- $authentication := $role.keda.authenticationRef }}
{{- $signIn := include "hookline.kedaSignIn" $this | fromJson }}
{{- if or $signIn.values $signIn.refs }}
{{- $authentication = dict "name" $workload }}
{{- $secret := print $workload "-keda" }}
{{- with $signIn.values }}
---
# KEDA takes some parameters only from a Secret, though they are none.
apiVersion: v1
kind: Secret
{{ include "hookline.metadata" (dict "root" $ "component" $name "name" $secret) }}
type: Opaque
data:
  {{- range $parameter, $value := . }}
  {{ $parameter }}: {{ b64enc $value | quote }}
  {{- end }}
{{- end }}
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
{{ include "hookline.metadata" $this }}
spec:
  secretTargetRef:
    {{- range $parameter, $_ := $signIn.values }}
    - {parameter: {{ $parameter }}, name: {{ quote $secret }}, key: {{ $parameter }}}
    {{- end }}
    {{- range $parameter, $ref := $signIn.refs }}
    - {parameter: {{ $parameter }}, name: {{ quote $ref.name }}, key: {{ quote $ref.key }}}
    {{- end }}
{{- end }}
{{- $triggers := list }}
{{- range include "hookline.kedaTopics" $this | fromJsonArray }}
  {{- $metadata := dict
    "bootstrapServers" (include "hookline.kedaBrokers" $)
    "consumerGroup" (printf "%s.%s" (include "hookline.prefix" $) $name)
    "topic" .
    "lagThreshold" (int $role.keda.lagThreshold | toString)
    "offsetResetPolicy" "earliest" }}
  {{- $trigger := dict "type" "kafka" "metadata" (mergeOverwrite $metadata $role.keda.metadata) }}
  {{- with $authentication }}{{ $_ := set $trigger "authenticationRef" . }}{{ end }}
  {{- $triggers = append $triggers $trigger }}
{{- end }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
{{ include "hookline.metadata" $this }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: {{ $role.kind }}, name: {{ quote $workload }}}
  minReplicaCount: {{ int $role.keda.minReplicas }}
  maxReplicaCount: {{ int $role.keda.maxReplicas }}
  {{- /* They are all alike if `keda.metadata` names a topic. */}}
  triggers: {{- uniq $triggers | toYaml | nindent 4 }}
{{- end }}
{{- end }}
