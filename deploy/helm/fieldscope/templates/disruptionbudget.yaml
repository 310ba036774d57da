{{- if gt (int .Values.replicas) 1 }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "fieldscope.name" . }}
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "fieldscope.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "fieldscope.selector" . | nindent 6 }}
{{- end }}
