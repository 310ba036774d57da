groups:
  - name: fieldscope
    rules:
      - alert: FieldscopeDown
        expr: up{job="fieldscope"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: FieldscopeNotTakingSpans
        expr: fieldscope_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} tells senders to retry. Its /readyz says why."
      - alert: FieldscopeRefusingRequests
        expr: sum without (instance, pod) (rate(fieldscope_requests_refused_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Export requests are refused as {{ $labels.cause }}."
      - alert: FieldscopeRejectingSpans
        expr: >-
          sum without (cause) (rate(fieldscope_spans_rejected_total[10m]))
          > 0.01 * rate(fieldscope_spans_stored_total[10m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} rejects over 1% of spans. The status page gives the causes."
      - alert: FieldscopeQueueFilling
        expr: avg_over_time(fieldscope_queue_bytes[5m]) > 0.5 * fieldscope_queue_limit_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} stores spans more slowly than they arrive. Give it more CPU."
      - alert: FieldscopeAnalysisBehind
        expr: fieldscope_pending_traces > 120 * rate(fieldscope_traces_analysed_total[5m]) + 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Analysis on {{ $labels.instance }} is over two minutes behind."
      - alert: FieldscopeBackgroundFailures
        expr: rate(fieldscope_failures_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing at {{ $labels.cause }}. Its log says why."
      - alert: FieldscopeDiskAlmostFull
        expr: fieldscope_disk_free_bytes < 0.1 * (fieldscope_disk_free_bytes + fieldscope_store_bytes)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is 90% full. Grow it, or lower retention.size."
      - alert: FieldscopeMoreFindings
        expr: >-
          max without (instance, pod) (fieldscope_open_findings)
          > max without (instance, pod) (fieldscope_open_findings offset 1h)
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "More {{ $labels.kind }} findings are open than an hour ago."
