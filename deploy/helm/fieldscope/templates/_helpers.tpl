{{/* Short enough for the suffixes of Services and of a StatefulSet's revisions. */}}
{{- define "fieldscope.name" -}}
{{- ternary .Release.Name (printf "%s-fieldscope" .Release.Name) (contains "fieldscope" .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "fieldscope.selector" -}}
app.kubernetes.io/name: fieldscope
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "fieldscope.labels" -}}
{{ include "fieldscope.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{- define "fieldscope.tokenSecret" -}}
{{- .Values.tokens.existingSecret | default (include "fieldscope.name" .) -}}
{{- end }}

{{- define "fieldscope.publicUrl" -}}
{{- if .Values.publicUrl -}}
{{- .Values.publicUrl -}}
{{- else if .Values.ingress.enabled -}}
{{- printf "%s://%s%s" (.Values.ingress.tlsSecret | empty | ternary "http" "https") .Values.ingress.host .Values.ingress.path -}}
{{- end -}}
{{- end }}

{{- define "fieldscope.retentionSize" -}}
{{- $size := .Values.persistence.size -}}
{{- .Values.retention.size | default (printf "%.1f%s" (mulf (regexFind "^[0-9]+" $size) 0.8) (regexFind "[A-Za-z]+$" $size)) -}}
{{- end }}

{{/* Takes a list: the variable, the Secret and its key. */}}
{{- define "fieldscope.fromSecret" -}}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef:
      name: {{ index . 1 | quote }}
      key: {{ index . 2 }}
{{- end }}

{{/* Takes a list: the root context and the route. */}}
{{- define "fieldscope.probe" -}}
httpGet:
  path: {{ index . 1 }}
  port: ui
  scheme: {{ (index . 0).Values.tlsSecret | empty | ternary "HTTP" "HTTPS" }}
timeoutSeconds: 5
{{- end }}
