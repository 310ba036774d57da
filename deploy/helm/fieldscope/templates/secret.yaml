{{- if and (not .Values.tokens.existingSecret) (or .Values.tokens.ingest .Values.tokens.read) }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "fieldscope.name" .)).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "fieldscope.name" . }}
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "fieldscope.labels" . | nindent 4 }}
data:
  {{- range list "ingest-token" "read-token" }}
  {{ . }}: {{ get $kept . | default (randAlphaNum 40 | b64enc) }}
  {{- end }}
{{- end }}
