{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "fieldscope.name" . }}
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "fieldscope.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  # The alert rules look for job="fieldscope".
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "fieldscope.selector" . | nindent 6 }}
      app.kubernetes.io/component: pods
  endpoints:
    - port: ui
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      scheme: {{ .Values.tlsSecret | empty | ternary "http" "https" }}
      {{- with .Values.serviceMonitor.tlsConfig }}
      tlsConfig:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
