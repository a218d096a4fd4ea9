{{- $api := dict "root" . "component" (include "hookline.apiRole" .) -}}
apiVersion: v1
kind: Service
{{ include "hookline.metadata" (dict "root" . "annotations" .Values.service.annotations) }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "hookline.selector" $api | nindent 4 }}
  ports:
    - name: http
      port: {{ int .Values.service.port }}
      targetPort: http
      {{- with .Values.service.appProtocol }}
      appProtocol: {{ quote . }}
      {{- end }}
---
# Every role's health and metrics. A pod that is not ready is the one most worth scraping.
apiVersion: v1
kind: Service
{{ include "hookline.metadata" (dict "root" . "component" "ops") }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "hookline.selector" (dict "root" .) | nindent 4 }}
  ports:
    - {name: ops, port: {{ include "hookline.port" .Values.config.ops_listen }}, targetPort: ops}
