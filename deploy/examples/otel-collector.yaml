# What to add to an OpenTelemetry Collector that already takes your traces. It is a pipeline of its
# own, so that sampling meant for another backend does not thin out or split Fieldscope's traces.
exporters:
  otlp/fieldscope:
    endpoint: fieldscope-grpc:4317
    tls:
      insecure: true
    headers:
      authorization: Bearer ${env:FIELDSCOPE_INGEST_TOKEN}

service:
  pipelines:
    traces/fieldscope:
      receivers: [otlp]
      processors: [batch]
      exporters: [otlp/fieldscope]
