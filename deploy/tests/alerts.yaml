# For `promtool test rules`: every alert is quiet on a healthy pod, and fires on a troubled one.
rule_files:
  - ../helm/fieldscope/files/alerts.yaml

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="fieldscope", instance="a"}', values: 1x90}
      - {series: 'fieldscope_ready{instance="a"}', values: 1x90}
      - {series: 'fieldscope_requests_refused_total{instance="a", cause="store"}', values: 0x70 3x20}
      - {series: 'fieldscope_spans_rejected_total{instance="a", cause="time"}', values: 0+1x90}
      - {series: 'fieldscope_spans_stored_total{instance="a"}', values: 0+60000x90}
      - {series: 'fieldscope_queue_bytes{instance="a"}', values: 10x90}
      - {series: 'fieldscope_queue_limit_bytes{instance="a"}', values: 100x90}
      - {series: 'fieldscope_pending_traces{instance="a"}', values: 2000x90}
      - {series: 'fieldscope_traces_analysed_total{instance="a"}', values: 0+6000x90}
      - {series: 'fieldscope_failures_total{instance="a", cause="upkeep"}', values: 0x90}
      - {series: 'fieldscope_disk_free_bytes{instance="a"}', values: 20x90}
      - {series: 'fieldscope_store_bytes{instance="a"}', values: 80x90}
      - {series: 'fieldscope_open_findings{instance="a", kind="n_plus_one"}', values: 3x90}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 90m
        exp_samples: []

  - interval: 1m
    input_series:
      - {series: 'up{job="fieldscope", instance="a"}', values: 0x90}
      - {series: 'fieldscope_ready{instance="a"}', values: 0x90}
      - {series: 'fieldscope_requests_refused_total{instance="a", cause="store"}', values: 0+5x90}
      - {series: 'fieldscope_spans_rejected_total{instance="a", cause="time"}', values: 0+1000x90}
      - {series: 'fieldscope_spans_stored_total{instance="a"}', values: 0+60000x90}
      - {series: 'fieldscope_queue_bytes{instance="a"}', values: 80x90}
      - {series: 'fieldscope_queue_limit_bytes{instance="a"}', values: 100x90}
      - {series: 'fieldscope_pending_traces{instance="a"}', values: 20000x90}
      - {series: 'fieldscope_traces_analysed_total{instance="a"}', values: 0+6000x90}
      - {series: 'fieldscope_failures_total{instance="a", cause="upkeep"}', values: 0+1x90}
      - {series: 'fieldscope_disk_free_bytes{instance="a"}', values: 5x90}
      - {series: 'fieldscope_store_bytes{instance="a"}', values: 95x90}
      - {series: 'fieldscope_open_findings{instance="a", kind="n_plus_one"}', values: 3x70 4x20}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples:
          - {labels: "{}", value: 9}
