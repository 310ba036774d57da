//! Puts encoded spans into OTLP's request message.

use bytes::Bytes;
use opentelemetry_proto::tonic::common::v1::InstrumentationScope;
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::transform::common::tonic::ResourceAttributesWithSchema;
use prost::Message as _;

use crate::convert::Message;

/// What every message of one agent says about its sender, encoded once.
pub(super) struct Envelope {
    resource: Vec<u8>,
    scope: Vec<u8>,
}

impl Envelope {
    pub fn new(resource: &opentelemetry_sdk::Resource) -> Self {
        let attributes = ResourceAttributesWithSchema::from(resource).attributes.0;
        let resource = Resource { attributes, ..Resource::default() };
        let scope = InstrumentationScope {
            name: env!("CARGO_PKG_NAME").into(),
            version: env!("CARGO_PKG_VERSION").into(),
            ..InstrumentationScope::default()
        };
        Self { resource: resource.encode_to_vec(), scope: scope.encode_to_vec() }
    }

    /// An `ExportTraceServiceRequest` that holds `spans`.
    pub fn around(&self, spans: &[u8]) -> Bytes {
        // The keys and lengths of the four fields below take less than this.
        let framing = 32;
        let capacity = self.resource.len() + self.scope.len() + spans.len() + framing;
        let mut request = Message(Vec::with_capacity(capacity));
        request.nested(1, |resource_spans| {
            resource_spans.bytes(1, &self.resource);
            resource_spans.nested(2, |scope_spans| {
                scope_spans.bytes(1, &self.scope);
                scope_spans.0.extend_from_slice(spans);
            });
        });
        request.0.into()
    }
}
