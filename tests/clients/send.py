"""Sends one trace with an N+1 through the stock exporter for the protocol in argv[1]."""

import sys

from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import SpanKind

if sys.argv[1] == "grpc":
    from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
else:
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

provider = TracerProvider()
provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
span = provider.get_tracer("blog").start_as_current_span

with span(
    "query", attributes={"graphql.operation.name": "Posts", "graphql.operation.type": "query"}
):
    for post in range(6):
        field = {
            "graphql.field.path": f"posts.{post}.author",
            "graphql.field.name": "author",
            "graphql.field.parent_type": "Post",
        }
        call = {
            "db.system.name": "postgresql",
            "db.query.text": f"SELECT * FROM users WHERE id = {post}",
        }
        with (
            span("Post.author", attributes=field),
            span("SELECT", kind=SpanKind.CLIENT, attributes=call),
        ):
            pass
provider.shutdown()
