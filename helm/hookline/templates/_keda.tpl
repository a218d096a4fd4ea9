{{/* What KEDA must know to measure a role's lag. It runs in a namespace of its own, and sees no pod's files. */}}

{{/* Takes `root`, `component` and `role`. With no topic named, KEDA would count every topic that the broker has. */}}
{{- define "hookline.kedaTopics" -}}
{{- $prefix := include "hookline.prefix" .root }}
{{- $own := dict
  "router" (list "events" "settled")
  "debouncer" (list "debounce")
  "dispatcher" (list "deliveries")
  "ledger" (list "attempts" "dead-letters") }}
{{- $topics := list }}
{{- range get $own .component }}{{ $topics = printf "%s.%s" $prefix . | append $topics }}{{ end }}
{{- if eq .component "router" }}
  {{- /* KEDA takes no pattern. */}}
  {{- $given := dig "kafka" "topics" list .root.Values.config }}
  {{- range kindIs "string" $given | ternary (include "hookline.list" $given | fromJsonArray) $given }}
    {{- if regexMatch "^[A-Za-z0-9._-]+$" . }}{{ $topics = append $topics . }}{{ end }}
  {{- end }}
  {{- $topics = .role.keda.topics | default list | concat $topics }}
{{- end }}
{{- uniq $topics | toJson }}
{{- end }}

{{/* The brokers, with the release's namespace added to a Service (`kafka`) and to a pod of one (`kafka-0.kafka`). */}}
{{- define "hookline.kedaBrokers" -}}
{{- $brokers := list }}
{{- range include "hookline.brokers" . | splitList "," | compact }}
  {{- $address := regexReplaceAll "^[A-Za-z_]+://" . "" }}
  {{- $port := regexFind ":[0-9]+$" $address }}
  {{- $host := trimSuffix $port $address }}
  {{- $labels := splitList "." $host }}
  {{- $isService := regexMatch "^[A-Za-z0-9-]+$" $host }}
  {{- $set := regexReplaceAll "-[0-9]+$" (first $labels) "" }}
  {{- $isOfSet := or (hasPrefix $set (last $labels)) (regexMatch "-(brokers|headless)$" $host) }}
  {{- $isPod := and (eq (len $labels) 2) (ne $set (first $labels)) $isOfSet }}
  {{- if or $isService $isPod }}{{ $host = printf "%s.%s.svc" $host $.Release.Namespace }}{{ end }}
  {{- $brokers = printf "%s%s" $host ($port | default ":9092") | append $brokers }}
{{- end }}
{{- join "," $brokers }}
{{- end }}

{{/* Takes `role` and a `path` in its pod. The `name` and `key` of the Secret that is mounted there, or nothing. */}}
{{- define "hookline.secretAt" -}}
{{- $found := dict }}
{{- range $mount := .role.extraVolumeMounts }}
  {{- $folder := clean $mount.mountPath }}
  {{- $file := "" }}
  {{- if eq $folder $.path }}{{ $file = $mount.subPath }}
  {{- else if eq $folder (dir $.path) }}{{ $file = base $.path }}
  {{- end }}
  {{- range $volume := $.role.extraVolumes }}
    {{- if and $file (eq $volume.name $mount.name) $volume.secret }}
      {{- $found = dict "name" $volume.secret.secretName "key" $file }}
      {{- range $volume.secret.items }}{{ if eq .path $file }}{{ $_ := set $found "key" .key }}{{ end }}{{ end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toJson $found }}
{{- end }}

{{/*
Takes `root`, `component` and `role`. Gives the role's properties of `kafka.client` by name. Each has its `value`, or
the Secret that holds it as `ref`, or neither if only the pod can read it.
*/}}
{{- define "hookline.clientProperties" -}}
{{- $given := dict }}
{{- range $name, $value := dig "kafka" "client" dict (include "hookline.settings" .root | fromJson).file }}
  {{- $_ := set $given $name (dict "value" (toString $value)) }}
{{- end }}
{{- range include "hookline.env" . | fromYamlArray }}
  {{- if hasPrefix "HOOKLINE_KAFKA__CLIENT__" .name }}
    {{- $name := trimPrefix "HOOKLINE_KAFKA__CLIENT__" .name | lower | replace "_" "." }}
    {{- $source := pick . "value" }}
    {{- with dig "valueFrom" "secretKeyRef" dict . }}{{ $source = dict "ref" (pick . "name" "key") }}{{ end }}
    {{- $_ := set $given (regexReplaceAll `\.file$` $name "_file") $source }}
  {{- end }}
{{- end }}

{{- $properties := dict }}
{{- range $name, $source := $given }}
  {{- $stem := regexReplaceAll `\.location$` (trimSuffix "_file" $name) ".pem" }}
  {{- if ne $stem $name }}
    {{- $path := $source.value | default "" | include "hookline.path" }}
    {{- $source = dict "ref" (include "hookline.secretAt" (dict "role" $.role "path" $path) | fromJson) }}
  {{- end }}
  {{- $_ := set $properties $stem $source }}
{{- end }}
{{- toJson $properties }}
{{- end }}

{{/*
Takes `root`, `component` and `role`. Gives KEDA's parameters for signing in as the role does: as `values`, as `refs`
to Secrets, and as `unknown` the properties that KEDA cannot be given. All are empty if the values say how to sign in.
*/}}
{{- define "hookline.kedaSignIn" -}}
{{- $values := dict }}
{{- $refs := dict }}
{{- $unknown := list }}
{{- if not (or .role.keda.authenticationRef .role.keda.metadata.sasl) }}
  {{- $client := include "hookline.clientProperties" . | fromJson }}
  {{- $protocol := dig "security.protocol" "value" "" $client | upper }}
  {{- $wanted := dict }}
  {{- if hasSuffix "SSL" $protocol }}
    {{- if not .role.keda.metadata.tls }}{{ $_ := set $values "tls" "enable" }}{{ end }}
    {{- $wanted = dict "ssl.ca.pem" "ca" "ssl.certificate.pem" "cert" "ssl.key.pem" "key" "ssl.key.password" "keyPassword" }}
  {{- end }}
  {{- if hasPrefix "SASL" $protocol }}
    {{- $mechanism := dig "sasl.mechanism" "value" (dig "sasl.mechanisms" "value" "" $client) $client | upper }}
    {{- $modes := dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512" "OAUTHBEARER" "oauthbearer" }}
    {{- with get $modes $mechanism }}{{ $_ := set $values "sasl" . }}{{ else }}{{ $unknown = list "sasl.mechanism" }}{{ end }}
    {{- $wanted = merge $wanted (dict
      "sasl.username" "username"
      "sasl.password" "password"
      "sasl.oauthbearer.client.id" "username"
      "sasl.oauthbearer.client.credentials.client.id" "username"
      "sasl.oauthbearer.client.secret" "password"
      "sasl.oauthbearer.client.credentials.client.secret" "password"
      "sasl.oauthbearer.token.endpoint.url" "oauthTokenEndpointUri"
      "sasl.oauthbearer.scope" "scopes"
      "sasl.oauthbearer.extensions" "oauthExtensions") }}
  {{- end }}
  {{- range $property, $parameter := $wanted }}
    {{- $source := get $client $property | default dict }}
    {{- if $source.ref }}{{ $_ := set $refs $parameter $source.ref }}
    {{- else if $source.value }}{{ $_ := set $values $parameter $source.value }}
    {{- else if hasKey $client $property }}{{ $unknown = append $unknown $property }}
    {{- end }}
  {{- end }}
  {{- with $values.scopes }}{{ $_ := set $values "scopes" (replace " " "," .) }}{{ end }}
{{- end }}
{{- dict "values" $values "refs" $refs "unknown" $unknown | toJson }}
{{- end }}
