apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "fieldscope.name" . }}
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "fieldscope.labels" . | nindent 4 }}
data:
  settings.toml: {{ quote .Values.settings }}
