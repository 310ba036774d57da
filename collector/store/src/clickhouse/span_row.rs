//! A span as a row of `store_span_rows`, and back.

use clickhouse::Row;
use fieldscope_analysis::span::{Detail, Span, SpanId, Text, TraceId};
use fieldscope_proto::attribute::CORRELATION_ID;
use serde::{Deserialize, Serialize};

use super::labels::json;
use super::server::{Server, in_time};
use super::templates::{Ids, Pair, Shared, parse_members};
use crate::backend::Result;
use crate::fragment::{Fragment, Rare, parse};

#[derive(Row, Serialize)]
struct SpanRow<'a> {
    second: i64,
    trace_id: &'a str,
    span_id: u64,
    parent_id: u64,
    arrived: i64,
    start_ns: i64,
    duration_ns: i64,
    template: u64,
    resource: u64,
    correlation_id: &'a str,
    attributes: &'a str,
    detail: &'a str,
}

/// The first part of a span's key.
pub fn second(start_ns: i64) -> i64 {
    start_ns / 1_000_000_000
}

pub async fn insert(
    server: &Server,
    fragments: &[Fragment],
    ids: &Ids,
    arrived: i64,
) -> Result<()> {
    in_time(async {
        let mut insert = server.client.insert::<SpanRow>("store_span_rows").await?;
        for fragment in fragments {
            let (trace_id, resource) = (&fragment.trace_id.to_string(), ids[&fragment.resource.id]);
            let correlation_id = fragment.correlation_id.as_ref();
            // The packer takes this attribute out, but searches and the view look for it among the others.
            let member = correlation_id.map(|id| format!("\"{CORRELATION_ID}\":{}", json(id)));
            let lines = fragment.attributes.iter().zip(fragment.details.iter());
            for (span, (own, detail)) in fragment.spans.iter().zip(lines) {
                let attributes = match &member {
                    Some(member) if own.is_empty() => member,
                    Some(member) => &[own, ",", member].concat(),
                    None => own,
                };
                let row = SpanRow {
                    second: second(span.start_ns),
                    trace_id,
                    span_id: span.id.0,
                    parent_id: span.parent,
                    arrived,
                    start_ns: span.start_ns,
                    duration_ns: span.end_ns - span.start_ns,
                    template: ids[&span.template.id],
                    resource,
                    correlation_id: correlation_id.map_or("", Text::as_str),
                    attributes,
                    detail,
                };
                insert.write(&row).await?;
            }
        }
        insert.end().await
    })
    .await
}

/// A span as it is read. Its own attributes are still text, which lets any thread parse them.
#[derive(Row, Deserialize)]
pub struct Stored {
    trace: u128,
    pub span_id: u64,
    parent_id: u64,
    pub arrived: i64,
    start_ns: i64,
    duration_ns: i64,
    pub shared: Pair,
    attributes: String,
    detail: String,
}

impl Stored {
    pub const COLUMNS: &str = "reinterpretAsUInt128(reverse(unhex(trace_id))), span_id, parent_id, \
                               arrived, start_ns, duration_ns, template, resource, attributes, detail";

    pub fn trace_id(&self) -> TraceId {
        TraceId(self.trace)
    }

    pub fn unpack(&self, Shared { template, source }: &Shared) -> Span {
        let mut attributes = template.attributes.clone();
        if !self.attributes.is_empty() {
            attributes.extend(parse_members(&self.attributes));
        }
        let (mut name, mut detail) = (None, None);
        if !self.detail.is_empty() {
            let rare: Rare = parse(&self.detail);
            name = rare.name;
            detail = (rare.detail != Detail::default()).then(|| Box::new(rare.detail));
        }
        Span {
            trace_id: self.trace_id(),
            span_id: SpanId(self.span_id),
            parent_id: (self.parent_id != 0).then_some(SpanId(self.parent_id)),
            start_ns: self.start_ns,
            end_ns: self.start_ns + self.duration_ns,
            name: name.or_else(|| template.name.clone()).unwrap_or_default(),
            kind: template.kind,
            status: template.status,
            flags: template.flags,
            attributes,
            source: source.clone(),
            detail,
        }
    }
}
