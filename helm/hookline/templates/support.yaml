{{- $components := list "" }}
{{- if include "hookline.hasSetup" . }}{{ $components = append $components "setup" }}{{ end }}
{{- range $components }}
{{- $this := dict "root" $ "component" . }}
---
apiVersion: v1
kind: ConfigMap
{{ include "hookline.metadata" $this }}
data: {{- include "hookline.files" $ | nindent 2 }}
{{- with include "hookline.secretData" $ | trim }}
---
apiVersion: v1
kind: Secret
{{ include "hookline.metadata" (dict "root" $ "component" $this.component "name" (include "hookline.secretName" $this)) }}
type: Opaque
data: {{- nindent 2 . }}
{{- end }}
{{- if $.Values.serviceAccount.create }}
{{- $name := include "hookline.serviceAccountName" $this }}
---
apiVersion: v1
kind: ServiceAccount
{{ include "hookline.metadata" (dict "root" $ "component" . "name" $name "annotations" $.Values.serviceAccount.annotations) }}
automountServiceAccountToken: false
{{- end }}
{{- end }}
