{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "fieldscope.name" . }}
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "fieldscope.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "fieldscope.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- toYaml .Values.networkPolicy.senders | nindent 8 }}
      ports:
        - port: grpc
        - port: http
    - from:
        {{- toYaml .Values.networkPolicy.readers | nindent 8 }}
      ports:
        - port: ui
        {{- if .Values.ports.pg }}
        - port: pg
        {{- end }}
{{- end }}
