//! Finds traces by an attribute, without unpacking their spans.

use std::ops::RangeInclusive;

use duckdb::Connection;
use foldhash::HashSet;

use super::columns::each_row;
use super::writer::int;
use crate::span::TraceId;

/// The latest traces that have an attribute. Each scan covers a longer stretch of arrivals than
/// the one before, so that a common value is found without reading much.
pub fn with_attribute(
    connection: &Connection,
    (key, value): (&str, &str),
    start_ns: RangeInclusive<i64>,
    oldest_arrival: i64,
    limit: usize,
) -> anyhow::Result<Vec<TraceId>> {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let is_bare = matches!(value, "true" | "false") || value.parse::<serde_json::Number>().is_ok();
    let as_text = format!("{}:{}", quoted(key), quoted(value));
    let bare = if is_bare { format!("{}:{value}", quoted(key)) } else { as_text.clone() };
    let has = "(contains(attributes, $1) OR (contains(attributes, $2) AND contains(\
               replace(replace(attributes, chr(10), ','), '}', ',') || ',', $2 || ',')))";
    let ids = |table: &str| {
        let sql = format!("SELECT id FROM store.{table} WHERE {has}");
        let mut ids = Vec::new();
        each_row(connection, &sql, [&as_text, &bare], |mut cells| {
            ids.push(cells.int());
            Ok(())
        })?;
        anyhow::Ok(ids)
    };
    let mut condition = has.to_owned();
    let (templates, resources) = (ids("templates")?, ids("resources")?);
    if !templates.is_empty() {
        condition += &format!(" OR list_has_any(templates, {templates:?})");
    }
    if !resources.is_empty() {
        condition += &format!(" OR list_contains({resources:?}, resource)");
    }
    if key == fieldscope_proto::attribute::CORRELATION_ID {
        condition += " OR '\"correlation.id\":' || to_json(correlation_id) = $1";
    }

    let (mut found, mut seen) = (Vec::new(), HashSet::default());
    let mut last = int(connection, "SELECT coalesce(max(arrived), 0) FROM store.fragments")?;
    let mut length = (last - oldest_arrival) / 256 + 1;
    while found.len() < limit && last >= oldest_arrival {
        let sql = format!(
            "SELECT trace_id FROM store.fragments WHERE arrived BETWEEN {} AND {last} \
             AND start_ns BETWEEN {} AND {} AND ({condition}) \
             GROUP BY trace_id ORDER BY max(start_ns) DESC LIMIT {limit}",
            last - length,
            start_ns.start(),
            start_ns.end(),
        );
        each_row(connection, &sql, [&as_text, &bare], |mut cells| {
            found.extend(Some(cells.trace_id()).filter(|id| seen.insert(*id)));
            Ok(())
        })?;
        (last, length) = (last - length - 1, length * 3);
    }
    found.truncate(limit);
    Ok(found)
}
