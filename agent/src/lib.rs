//! Traces GraphQL resolvers and their downstream calls as OpenTelemetry spans.
