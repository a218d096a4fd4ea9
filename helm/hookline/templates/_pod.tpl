{{/* The one pod template: for every role, the setup job and the test. Each takes `root`, `component` and `role`. */}}

{{- define "hookline.podMetadata" -}}
{{- $checksums := dict
  "checksum/config" (include "hookline.files" .root | sha256sum)
  "checksum/secret" (include "hookline.secretData" .root | sha256sum) -}}
labels: {{- include "hookline.labels" (dict "root" .root "component" .component "labels" .role.podLabels) | nindent 2 }}
annotations: {{- merge $checksums .role.podAnnotations | toYaml | nindent 2 }}
{{- end }}

{{/* Also takes `args`. */}}
{{- define "hookline.podSpec" -}}
{{- $values := .root.Values }}
{{- $serves := not (has .component (list "setup" "test")) -}}
serviceAccountName: {{ include "hookline.serviceAccountName" . | quote }}
automountServiceAccountToken: false
# Kubernetes would otherwise inject variables such as HOOKLINE_PORT.
enableServiceLinks: false
{{- if $serves }}
terminationGracePeriodSeconds: {{ int .role.terminationGracePeriodSeconds }}
{{ include "hookline.spread" . }}
{{- else }}
restartPolicy: Never
{{- with .role.affinity }}
affinity: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
{{- with get $.role $key }}
{{ dict $key . | toYaml }}
{{- end }}
{{- end }}
securityContext: {{- toYaml .role.podSecurityContext | nindent 2 }}
{{- $sidecars := include "hookline.sidecars" . | fromJsonArray }}
{{- $hasNativeSidecars := include "hookline.hasNativeSidecars" .root }}
{{- if and $sidecars $hasNativeSidecars }}
initContainers: {{- toYaml $sidecars | nindent 2 }}
{{- end }}
containers:
  - name: hookline
    image: {{ include "hookline.image" .root | quote }}
    imagePullPolicy: {{ $values.image.pullPolicy }}
    command: [hookline]
    args: {{ toJson .args }}
    env: {{- include (eq .component "test" | ternary "hookline.testEnv" "hookline.env") . | trim | nindent 6 }}
    {{- if and .role.extraEnvFrom (ne .component "test") }}
    envFrom: {{- toYaml .role.extraEnvFrom | nindent 6 }}
    {{- end }}
    {{- if $serves }}
    {{- include "hookline.serving" . | nindent 4 }}
    {{- end }}
    terminationMessagePolicy: FallbackToLogsOnError
    resources: {{- include "hookline.resources" . | nindent 6 }}
    securityContext: {{- toYaml .role.securityContext | nindent 6 }}
    volumeMounts: {{- include "hookline.mounts" . | nindent 6 }}
  {{- if and $sidecars (not $hasNativeSidecars) }}
  {{- toYaml $sidecars | nindent 2 }}
  {{- end }}
volumes: {{- include "hookline.volumes" . | nindent 2 }}
{{- end }}

{{/* Such a sidecar starts before Hookline, stops after it has drained, and does not keep a job from ending. */}}
{{- define "hookline.hasNativeSidecars" -}}
{{ if semverCompare ">=1.29.0-0" .Capabilities.KubeVersion.Version }}true{{ end }}
{{- end }}

{{- define "hookline.sidecars" -}}
{{- $usual := dict "securityContext" .role.securityContext }}
{{- if include "hookline.hasNativeSidecars" .root }}{{ $_ := set $usual "restartPolicy" "Always" }}{{ end }}
{{- $sidecars := list }}
{{- if ne .component "test" }}
  {{- range .role.sidecars }}
    {{- $sidecars = mergeOverwrite (deepCopy $usual) . | append $sidecars }}
  {{- end }}
{{- end }}
{{- toJson $sidecars }}
{{- end }}

{{/* The size of a `data_dir` on the node's disk that state can fill. Empty if there is none, or it has no limit. */}}
{{- define "hookline.nodeDiskSize" -}}
{{- $size := "" }}
{{- if has .component (list "debouncer" "dispatcher") }}{{ $size = .role.scratchSize }}
{{- else if and (eq .component "all") (not .root.Values.persistence.enabled) }}{{ $size = .root.Values.persistence.size }}
{{- end }}
{{- if $size | default "0" | include "hookline.bytes" | int64 }}{{ $size }}{{ end }}
{{- end }}

{{/* The scheduler does not look at an `emptyDir`'s size, so that is requested, unless the values speak of it. */}}
{{- define "hookline.resources" -}}
{{- $resources := .role.resources | default dict | deepCopy }}
{{- $requests := $resources.requests | default dict }}
{{- $isGiven := or (hasKey $requests "ephemeral-storage") (hasKey ($resources.limits | default dict) "ephemeral-storage") }}
{{- $size := include "hookline.nodeDiskSize" . }}
{{- if and $size (not $isGiven) }}
  {{- $_ := set $resources "requests" (set $requests "ephemeral-storage" $size) }}
{{- end }}
{{- toYaml $resources }}
{{- end }}

{{- define "hookline.spread" -}}
{{- $replicas := dict "matchLabels" (include "hookline.selector" . | fromYaml) -}}
affinity:
  {{- with .role.affinity }}
  {{- toYaml . | nindent 2 }}
  {{- else }}
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector: {{- toYaml $replicas | nindent 12 }}
  {{- end }}
topologySpreadConstraints:
  {{- $zones := dict "maxSkew" 1 "topologyKey" "topology.kubernetes.io/zone" "whenUnsatisfiable" "ScheduleAnyway" }}
  {{- range .role.topologySpreadConstraints | default (list $zones) }}
  {{- set . "labelSelector" (.labelSelector | default $replicas) | list | toYaml | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "hookline.serving" -}}
{{- $config := .root.Values.config -}}
ports:
  {{- if has .component (list "api" "all") }}
  - {name: http, containerPort: {{ include "hookline.port" $config.listen }}}
  {{- end }}
  - {name: ops, containerPort: {{ include "hookline.port" $config.ops_listen }}}
{{- range $probe, $path := dict "startupProbe" "/healthz" "livenessProbe" "/healthz" "readinessProbe" "/readyz" }}
{{ $probe }}: {{- merge (dict "httpGet" (dict "path" $path "port" "ops")) (get $.role $probe | default dict) | toYaml | nindent 2 }}
{{- end }}
{{- if and (eq .component "api") (semverCompare ">=1.30.0-0" .root.Capabilities.KubeVersion.Version) }}
# Calls keep coming until every proxy has heard that the pod is leaving.
lifecycle: {preStop: {sleep: {seconds: 5}}}
{{- end }}
{{- end }}

{{/* A later variable replaces an earlier one of its name, since server-side apply refuses a name that comes twice. */}}
{{- define "hookline.env" -}}
{{- $extra := dict }}
{{- range .role.extraEnv }}{{ $_ := set $extra .name . }}{{ end }}
- name: POD_NAME
  valueFrom: {fieldRef: {fieldPath: metadata.name}}
{{- with .root.Values.config.instance }}
- name: HOOKLINE_INSTANCE
  value: {{ printf "%s-$(POD_NAME)" . | quote }}
{{- else }}
- name: HOOKLINE_INSTANCE
  valueFrom: {fieldRef: {fieldPath: metadata.name}}
{{- end }}
{{- $scratchSize := include "hookline.nodeDiskSize" . }}
{{- if and $scratchSize (ne .component "all") (not (hasKey $extra "HOOKLINE_SCRATCH_SIZE")) }}
{{- /* Hookline takes no less than 64 MiB. */}}
- name: HOOKLINE_SCRATCH_SIZE
  value: {{ include "hookline.bytes" $scratchSize | max 67108864 | quote }}
{{- end }}
{{- if and (eq .component "setup") (not (hasKey $extra "HOOKLINE_SETUP_WAIT")) }}
- name: HOOKLINE_SETUP_WAIT
  value: {{ .role.wait | default "30s" | quote }}
{{- end }}
{{- range $variable, $secret := (include "hookline.settings" .root | fromJson).secrets }}
{{- $isNeeded := or (not $secret.roles) (eq $.component "all") (has $.component $secret.roles) }}
{{- if and $isNeeded (not (or $secret.isFile (hasKey $extra $variable) (hasKey $extra (print $variable "_FILE")))) }}
- name: {{ $variable }}
  valueFrom:
    secretKeyRef:
      {{- include "hookline.secretRef" (dict "root" $.root "component" $.component "variable" $variable "secret" $secret) | nindent 6 }}
{{- end }}
{{- end }}
{{- range .role.extraEnv }}
{{- if and (hasKey $extra .name) (ne .name "POD_NAME") }}
{{ get $extra .name | list | toYaml }}
{{- $_ := unset $extra .name }}
{{- end }}
{{- end }}
{{- end }}
