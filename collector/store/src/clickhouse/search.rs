//! Finds traces by an attribute, which may be with a span, in its template or in its resource.

use std::ops::RangeInclusive;

use fieldscope_analysis::span::TraceId;

use super::labels::json;
use super::server::Server;
use super::span_row::second;
use super::text::literal;
use crate::backend::Result;

/// The latest traces that have it. ClickHouse reads back in time, and stops when it has enough.
pub async fn with_attribute(
    server: &Server,
    attribute: (&str, &str),
    start_ns: RangeInclusive<i64>,
    limit: usize,
) -> Result<Vec<TraceId>> {
    let in_members = has(attribute, "concat('{', attributes, '}')");
    let in_object = has(attribute, "attributes");
    let mut places = vec![in_members.clone()];
    for (column, condition) in [("template", in_members), ("resource", in_object)] {
        let sql = format!("SELECT DISTINCT id FROM store_{column}s WHERE {condition}");
        let ids: Vec<u64> = server.column(&sql).await?;
        // Without ids, the column is not read at all.
        places.extend((!ids.is_empty()).then(|| format!("{column} IN {ids:?}")));
    }
    let (from, to) = start_ns.into_inner();
    let sql = format!(
        "SELECT trace_id FROM store_span_rows PREWHERE {}
         WHERE second BETWEEN {} AND {} AND start_ns BETWEEN {from} AND {to}
         ORDER BY second DESC, start_ns DESC LIMIT 1 BY trace_id LIMIT {limit}",
        places.join(" OR "),
        second(from),
        second(to),
    );
    server.column(&sql).await
}

/// Whether the column `attributes` has the value, as text or bare. `object` is that column as JSON.
fn has((key, value): (&str, &str), object: &str) -> String {
    // The text is searched first, so that little of it is parsed.
    let [as_text, bare] = [&json(&value), value].map(|value| {
        format!("position(attributes, {}) > 0", literal(&format!("{}:{value}", json(&key))))
    });
    let (key, value) = (literal(key), literal(value));
    format!(
        "(({as_text} OR {bare}) AND if(JSONType({object}, {key}) = 'String',
             JSONExtractString({object}, {key}), JSONExtractRaw({object}, {key})) = {value})"
    )
}
