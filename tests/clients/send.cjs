// Sends one trace with an N+1 through the stock exporter for the protocol in the first argument.

const { ROOT_CONTEXT, SpanKind, trace } = require("@opentelemetry/api");
const { detectResources, envDetector } = require("@opentelemetry/resources");
const { TracerProvider, BatchSpanProcessor } = require("@opentelemetry/sdk-trace");

const flavour = { grpc: "grpc", "http/json": "http", "http/protobuf": "proto" }[process.argv[2]];
const { OTLPTraceExporter } = require(`@opentelemetry/exporter-trace-otlp-${flavour}`);

const provider = new TracerProvider({
  resource: detectResources({ detectors: [envDetector] }),
  spanProcessors: [new BatchSpanProcessor({ exporter: new OTLPTraceExporter() })],
});
const start = (name, parent, attributes, kind) =>
  provider
    .getTracer("blog")
    .startSpan(name, { attributes, kind }, parent ? trace.setSpan(ROOT_CONTEXT, parent) : ROOT_CONTEXT);

const operation = start("query", null, { "graphql.operation.name": "Posts", "graphql.operation.type": "query" });
for (let post = 0; post < 6; post++) {
  const field = start("Post.author", operation, {
    "graphql.field.path": `posts.${post}.author`,
    "graphql.field.name": "author",
    "graphql.field.parent_type": "Post",
  });
  const call = { "db.system.name": "postgresql", "db.query.text": `SELECT * FROM users WHERE id = ${post}` };
  start("SELECT", field, call, SpanKind.CLIENT).end();
  field.end();
}
operation.end();
provider.shutdown();
