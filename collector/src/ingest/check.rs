//! Turns OTLP messages into checked spans. Past this point nothing checks ids or times again.

use std::collections::BTreeMap;
use std::sync::Arc;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::trace::v1 as otlp;

use crate::span::{
    Attributes, Detail, Event, Kind, Link, Resource, Scope, Source, Span, SpanId, Status, TraceId,
    Value,
};

/// The valid spans of a request, and a count of the others by cause.
#[derive(Debug, Default)]
pub struct Checked {
    pub spans: Vec<Span>,
    pub rejected: BTreeMap<Invalid, u64>,
}

/// Why a span was rejected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Invalid {
    #[error("the trace id is not 16 bytes, or is all zeroes")]
    TraceId,
    #[error("the span id is not 8 bytes, or is all zeroes")]
    SpanId,
    #[error("the parent span id is not 8 bytes")]
    ParentId,
    #[error("the start time is missing, or a time is past the year 2116")]
    Time,
}

/// Half of the range of `i64`, so that sums and differences of two times cannot overflow.
const LATEST_NS: u64 = (i64::MAX / 2) as u64;

pub fn check(request: ExportTraceServiceRequest) -> Checked {
    let mut checked = Checked::default();
    for of_resource in request.resource_spans {
        let resource = attributes(of_resource.resource.unwrap_or_default().attributes);
        let resource = Arc::new(Resource::new(resource, of_resource.schema_url.into()));
        for of_scope in of_resource.scope_spans {
            let scope = of_scope.scope.unwrap_or_default();
            let scope = Scope {
                name: scope.name.into(),
                version: scope.version.into(),
                attributes: attributes(scope.attributes),
                schema_url: of_scope.schema_url.into(),
            };
            let source = Arc::new(Source { resource: resource.clone(), scope });
            for sent in of_scope.spans {
                match span(sent, &source) {
                    Ok(span) => checked.spans.push(span),
                    Err(cause) => *checked.rejected.entry(cause).or_default() += 1,
                }
            }
        }
    }
    checked
}

fn span(sent: otlp::Span, source: &Arc<Source>) -> Result<Span, Invalid> {
    let trace_id = TraceId::from_bytes(&sent.trace_id).ok_or(Invalid::TraceId)?;
    let span_id = SpanId::from_bytes(&sent.span_id).ok_or(Invalid::SpanId)?;
    if !matches!(sent.parent_span_id.len(), 0 | 8) {
        return Err(Invalid::ParentId);
    }
    if sent.start_time_unix_nano == 0
        || sent.start_time_unix_nano.max(sent.end_time_unix_nano) > LATEST_NS
    {
        return Err(Invalid::Time);
    }
    let status = sent.status.unwrap_or_default();
    let detail = Detail {
        status_message: status.message.into(),
        trace_state: sent.trace_state.into(),
        events: sent.events.into_iter().map(event).collect(),
        links: sent.links.into_iter().filter_map(link).collect(),
        dropped_attributes: sent.dropped_attributes_count,
        dropped_events: sent.dropped_events_count,
        dropped_links: sent.dropped_links_count,
    };
    Ok(Span {
        trace_id,
        span_id,
        parent_id: SpanId::from_bytes(&sent.parent_span_id),
        start_ns: sent.start_time_unix_nano as i64,
        // A wall clock can step back while a span is open. The span is still worth keeping.
        end_ns: sent.end_time_unix_nano.max(sent.start_time_unix_nano) as i64,
        name: sent.name.into(),
        kind: Kind::from_number(sent.kind),
        status: Status::from_number(status.code),
        flags: sent.flags,
        attributes: attributes(sent.attributes),
        source: source.clone(),
        detail: (detail != Detail::default()).then(|| Box::new(detail)),
    })
}

fn event(sent: otlp::span::Event) -> Event {
    Event {
        time_ns: sent.time_unix_nano.min(LATEST_NS) as i64,
        name: sent.name.into(),
        attributes: attributes(sent.attributes),
    }
}

fn link(sent: otlp::span::Link) -> Option<Link> {
    Some(Link {
        trace_id: TraceId::from_bytes(&sent.trace_id)?,
        span_id: SpanId::from_bytes(&sent.span_id)?,
        trace_state: sent.trace_state.into(),
        flags: sent.flags,
        attributes: attributes(sent.attributes),
    })
}

fn attributes(sent: Vec<KeyValue>) -> Attributes {
    sent.into_iter().map(|pair| (pair.key.into(), pair.value.map_or(Value::Empty, value))).collect()
}

fn value(sent: AnyValue) -> Value {
    use any_value::Value as Sent;
    match sent.value {
        Some(Sent::StringValue(text)) => Value::Text(text.into()),
        Some(Sent::BoolValue(flag)) => Value::Bool(flag),
        Some(Sent::IntValue(number)) => Value::Int(number),
        Some(Sent::DoubleValue(number)) => Value::Double(number),
        Some(Sent::BytesValue(bytes)) => Value::Bytes(bytes.into()),
        Some(Sent::ArrayValue(list)) => Value::List(list.values.into_iter().map(value).collect()),
        Some(Sent::KvlistValue(map)) => Value::Map(Box::new(attributes(map.values))),
        _ => Value::Empty,
    }
}
