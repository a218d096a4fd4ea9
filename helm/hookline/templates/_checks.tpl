{{/* Combinations that cannot work, a line for each, with its fix. */}}

{{- define "hookline.problems" -}}
{{- $values := .Values }}
{{- $config := $values.config }}
{{- $onKafka := include "hookline.brokers" . }}
{{- $secrets := (include "hookline.settings" . | fromJson).secrets }}

{{- if not $onKafka }}
  {{- if or $config.kafka $values.secretKeys.kafkaClient }}
- config.kafka has no brokers: set config.kafka.brokers, or remove the Kafka settings to use the embedded log
  {{- end }}
  {{- range list "api" "router" "debouncer" "ledger" }}
    {{- $own := get $values . }}
    {{- if or (gt (int $own.replicaCount) 1) (dig "autoscaling" "enabled" false $own) (dig "keda" "enabled" false $own) }}
- {{ . }} cannot be scaled on the embedded log, which has one pod: set config.kafka.brokers
    {{- end }}
  {{- end }}
  {{- include "hookline.volumeProblems" . }}
{{- else if hasPrefix "sqlite" (dig "ledger" "url" "" $config) }}
- the api and ledger pods cannot share a SQLite file: give config.ledger.url a postgres:// URL
{{- end }}

{{- range $name := include "hookline.roles" . | fromJsonArray }}
  {{- $role := include "hookline.role" (dict "root" $ "component" $name) | fromJson }}
  {{- $variables := list }}
  {{- range $role.extraEnv }}{{ $variables = append $variables (trimSuffix "_FILE" .name) }}{{ end }}
  {{- if and (not $onKafka) (has "HOOKLINE_KAFKA__BROKERS" $variables) }}
- the chart must know that there is a broker: set config.kafka.brokers
  {{- end }}
  {{- range $variable, $key := dict "KAFKA__PREFIX" "kafka.prefix" "KAFKA__PARTITIONS" "kafka.partitions" "LISTEN" "listen" "OPS_LISTEN" "ops_listen" "DATA_DIR" "data_dir" "INSTANCE" "instance" }}
    {{- if has (print "HOOKLINE_" $variable) $variables }}
- the chart must know {{ $key }}: set config.{{ $key }}, and take HOOKLINE_{{ $variable }} out of extraEnv
    {{- end }}
  {{- end }}
  {{- $needs := dict "api" (list "operator_key" "encryption_keys" "ledger.url") "dispatcher" (list "encryption_keys") "ledger" (list "ledger.url") }}
  {{- range get $needs $name | default list }}
    {{- $variable := print "HOOKLINE_" (replace "." "__" . | upper) }}
    {{- if not (or (hasKey $secrets $variable) (has $variable $variables) $role.extraEnvFrom) }}
- on Kafka, {{ . }} is needed: set existingSecret to a Secret with the key {{ replace "." "_" . }}, or set config.{{ . }}
    {{- end }}
  {{- end }}
  {{- if and (eq $name "all") (or (gt (int $role.replicaCount) 1) $role.autoscaling.enabled $role.keda.enabled) }}
- the embedded log has one pod: set config.kafka.brokers, or leave replicaCount, autoscaling and keda alone
  {{- else if and $role.autoscaling.enabled $role.keda.enabled }}
- autoscaling and keda would fight over the {{ $name }}: set {{ $name }}.autoscaling.enabled or {{ $name }}.keda.enabled to false
  {{- end }}
  {{- if and $role.consumes (gt (int $role.replicaCount) (include "hookline.partitions" $ | int)) }}
- some replicas of the {{ $name }} would have no partition: set {{ $name }}.replicaCount to at most {{ include "hookline.partitions" $ }}
  {{- end }}
  {{- range $key, $scaler := pick $role "autoscaling" "keda" }}
    {{- if and $scaler.enabled (gt (int $scaler.minReplicas) (int $scaler.maxReplicas)) }}
- {{ $key }}.minReplicas is above {{ $key }}.maxReplicas for the {{ $name }}: lower it
    {{- end }}
  {{- end }}
  {{- if and $role.autoscaling.enabled (not (or (dig "requests" "cpu" "" $role.resources) (dig "limits" "cpu" "" $role.resources))) }}
- autoscaling measures against the CPU request: set {{ $name }}.resources.requests.cpu
  {{- end }}
  {{- $drain := has $name (list "dispatcher" "all") | ternary 35 10 }}
  {{- if le (int $role.terminationGracePeriodSeconds) $drain }}
- a pod would be killed while it drains: set {{ eq $name "all" | ternary "dispatcher" $name }}.terminationGracePeriodSeconds above {{ $drain }}
  {{- end }}
{{- end }}

{{- if and $onKafka $config.scratch_size }}
- on Kafka the chart sizes each role's scratch disk: set dispatcher.scratchSize or debouncer.scratchSize, and not config.scratch_size
{{- end }}
{{- if and (include "hookline.hasSetup" .) (not (include "hookline.hasNativeSidecars" .)) }}
  {{- if (include "hookline.role" (dict "root" . "component" "setup") | fromJson).sidecars }}
- before Kubernetes 1.29 a sidecar would keep the setup job from ending: set setup.sidecars to [], or setup.enabled to false
  {{- end }}
{{- end }}
{{- if eq (include "hookline.port" $config.listen) (include "hookline.port" $config.ops_listen) }}
- config.listen and config.ops_listen have the same port: change one
{{- end }}
{{- if and (not $values.existingSecret) (or $values.secretKeys.kafkaClient $values.secretKeys.egressProxy) }}
- secretKeys names keys of no Secret: set existingSecret
{{- end }}
{{- $roots := $values.extraRoots }}
{{- if gt (list $roots.pem $roots.existingConfigMap $roots.existingSecret (dig "egress" "extra_roots" "" $config) | compact | len) 1 }}
- extra roots have one source: keep one of extraRoots.pem, extraRoots.existingConfigMap, extraRoots.existingSecret and config.egress.extra_roots
{{- end }}
{{- if and $values.ingress.enabled (not $values.ingress.hosts) }}
- the Ingress has no host: set ingress.hosts[0].host
{{- end }}
{{- if and $values.httpRoute.enabled (not $values.httpRoute.parentRefs) }}
- the route has no Gateway: set httpRoute.parentRefs[0].name
{{- end }}
{{- $policy := $values.networkPolicy }}
{{- $isProxyHidden := and (hasKey $secrets "HOOKLINE_EGRESS__PROXY") (not (dig "egress" "proxy" "" $config)) }}
{{- if and $policy.enabled $isProxyHidden (not (or $policy.egress $policy.extraEgress)) }}
- the network policy could block the proxy, whose port the chart cannot see: list it in networkPolicy.extraEgress
{{- end }}
{{- end }}
