//! Writes and reads the tables that hold spans: fragments, templates and resources.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Context;
use duckdb::Connection;
use fieldscope_analysis::span::{Attributes, Kind, Resource, Scope, SpanId, Status, Text, TraceId};
use foldhash::{HashMap, HashSet};

use super::columns::{Columns, among, each_row, second, stream_rows, trace_id_in};
use super::lists::{self, SpanPacker, SpanRecord};
use crate::fragment::{Fragment, Lines, Packed, Sender, Template, parse};

/// Appends the fragments, and the templates and resources whose ids are not yet in `saved`.
/// Returns those ids.
pub fn append(
    connection: &Connection,
    fragments: &[Fragment],
    arrived: i64,
    saved: &HashSet<i64>,
) -> anyhow::Result<HashSet<i64>> {
    let mut new = HashSet::default();
    let mut is_new = |id| !saved.contains(&id) && new.insert(id);
    let spans = fragments.iter().flat_map(|fragment| &fragment.spans);
    let templates: Vec<_> = spans.map(|span| &span.template).filter(|it| is_new(it.id)).collect();
    let senders: Vec<_> =
        fragments.iter().map(|it| &it.resource).filter(|it| is_new(it.id)).collect();
    Columns::new(&templates)
        .int(|template| template.id)
        .int(|_| arrived)
        .text(|template| serde_json::to_string(&*template.scope).ok())
        .text(|template| template.name.as_ref())
        .int(|template| template.kind as i64)
        .int(|template| template.status as i64)
        .int(|template| template.flags.into())
        .text(|template| {
            let json = serde_json::to_string(&template.attributes).ok()?;
            Some(json[1..json.len() - 1].to_owned())
        })
        .append_to(connection, "templates")?;
    Columns::new(&senders)
        .int(|sender| sender.id)
        .int(|_| arrived)
        .text(|sender| Some(&sender.resource.service))
        .text(|sender| sender.resource.version.as_ref())
        .text(|sender| sender.resource.environment.as_ref())
        .text(|sender| sender.resource.region.as_ref())
        .text(|sender| serde_json::to_string(&sender.resource.attributes).ok())
        .text(|sender| Some(&sender.resource.schema_url))
        .append_to(connection, "resources")?;

    let start_ns = |fragment: &Fragment| fragment.spans.iter().map(|span| span.start_ns).min();
    let rows: Vec<_> = fragments.iter().map(|it| (it, start_ns(it).unwrap_or(0))).collect();
    let mut packer = SpanPacker::default();
    Columns::new(&rows)
        .int(|_| arrived)
        .trace_id(|(fragment, _)| fragment.trace_id)
        .int(|(fragment, _)| fragment.resource.id)
        .text(|(fragment, _)| fragment.correlation_id.as_ref())
        .int(|(_, start_ns)| *start_ns)
        .int(|(fragment, _)| fragment.spans.len() as i64)
        .bytes(|(fragment, since), out| {
            let record = |&Packed { id, parent, start_ns, end_ns, .. }: &Packed| {
                [id.0 as i64, parent as i64, start_ns - since, end_ns - start_ns]
            };
            packer.pack(fragment.spans.iter().map(record), out);
        })
        .bytes(|(fragment, _), out| {
            fragment.spans.iter().for_each(|it| lists::put(it.template.id, out))
        })
        .text(|(fragment, _)| fragment.attributes.stored())
        .text(|(fragment, _)| fragment.details.stored())
        .ints(|(fragment, _)| fragment.digests.iter().map(|digest| i64::from(*digest)))
        .int(|(_, start_ns)| second(*start_ns))
        .int(|(fragment, _)| second(fragment.spans.iter().map(|it| it.start_ns).max().unwrap_or(0)))
        .append_to(connection, "fragments")?;
    Ok(new)
}

/// The fragments of these traces, each with its arrival, which is within one of `stretches`.
pub fn of_traces(
    connection: &Connection,
    ids: &[TraceId],
    stretches: impl IntoIterator<Item = RangeInclusive<i64>>,
) -> anyhow::Result<Vec<(i64, Fragment)>> {
    let traces = trace_id_in(ids.iter().copied());
    let within = |arrived: &RangeInclusive<i64>| {
        format!("arrived BETWEEN {} AND {} AND {traces}", arrived.start(), arrived.end())
    };
    let mut fragments = Vec::new();
    for stretch in disjoint(stretches) {
        // A scan of two narrow columns finds the few commits whose lists need to be read.
        let sql = format!(
            "SELECT min(arrived), max(arrived) FROM store.fragments WHERE {}",
            within(&stretch)
        );
        let found = connection.query_row(&sql, [], |row| Ok((row.get(0)?, row.get(1)?)))?;
        if let (Some(first), Some(last)) = found {
            fragments.extend(read(connection, &within(&(first..=last)))?);
        }
    }
    Ok(fragments)
}

fn disjoint(ranges: impl IntoIterator<Item = RangeInclusive<i64>>) -> Vec<RangeInclusive<i64>> {
    let mut ranges: Vec<_> = ranges.into_iter().collect();
    ranges.sort_by_key(|range| *range.start());
    ranges.dedup_by(|next, kept| {
        let overlaps = next.start() <= kept.end();
        if overlaps {
            *kept = *kept.start()..=*kept.end().max(next.end());
        }
        overlaps
    });
    ranges
}

/// The fragments that meet a condition, each with its arrival. The caller holds a transaction.
pub fn read(connection: &Connection, condition: &str) -> anyhow::Result<Vec<(i64, Fragment)>> {
    let (mut sender_ids, mut template_ids) = (HashSet::default(), HashSet::default());
    let sql = format!("SELECT resource, templates FROM store.fragments WHERE {condition}");
    each_row(connection, &sql, [], |mut cells| {
        sender_ids.insert(cells.int());
        template_ids.extend(lists::numbers(cells.bytes()));
        Ok(())
    })?;
    let (senders, templates) =
        (senders(connection, sender_ids)?, templates(connection, template_ids)?);

    let mut fragments = Vec::new();
    stream_rows(
        connection,
        &format!(
            "SELECT * EXCLUDE (digests, first_second, last_second) FROM store.fragments WHERE {condition}"
        ),
        |mut cells| {
            let (arrived, trace_id) = (cells.int(), cells.trace_id());
            let resource =
                senders.get(&cells.int()).context("a stored resource is missing")?.clone();
            let (correlation_id, start_ns, count) =
                (cells.text().map(Text::from), cells.int(), cells.int());
            let span = |([id, parent, offset_ns, duration_ns], template): (SpanRecord, i64)| {
                Some(Packed {
                    id: SpanId(id as u64),
                    parent: parent as u64,
                    start_ns: start_ns + offset_ns,
                    end_ns: start_ns + offset_ns + duration_ns,
                    template: templates.get(&template)?.clone(),
                })
            };
            let spans: Option<Vec<_>> =
                lists::spans(cells.bytes()).zip(lists::numbers(cells.bytes())).map(span).collect();
            let spans = spans.context("a stored template is missing")?;
            anyhow::ensure!(spans.len() as i64 == count, "a stored list of spans is damaged");
            let [attributes, details] = [(); 2].map(|()| Lines::from_stored(cells.text()));
            let fragment = Fragment {
                trace_id,
                resource,
                correlation_id,
                spans,
                attributes,
                details,
                digests: Vec::new(),
            };
            fragments.push((arrived, fragment));
            Ok(())
        },
    )?;
    Ok(fragments)
}

fn senders(
    connection: &Connection,
    ids: HashSet<i64>,
) -> anyhow::Result<HashMap<i64, Arc<Sender>>> {
    let mut senders = HashMap::default();
    let sql = format!(
        "SELECT id, attributes, schema_url FROM store.resources WHERE {}",
        among("id", ids)
    );
    each_row(connection, &sql, [], |mut cells| {
        let (id, attributes) = (cells.int(), parse(cells.text().unwrap_or_default()));
        let resource = Arc::new(Resource::new(attributes, cells.text().unwrap_or_default().into()));
        senders.insert(id, Arc::new(Sender { id, resource }));
        Ok(())
    })?;
    Ok(senders)
}

fn templates(
    connection: &Connection,
    ids: HashSet<i64>,
) -> anyhow::Result<HashMap<i64, Arc<Template>>> {
    let mut templates = HashMap::default();
    let mut scopes: HashMap<String, Arc<Scope>> = HashMap::default();
    let sql = format!("SELECT * EXCLUDE (arrived) FROM store.templates WHERE {}", among("id", ids));
    each_row(connection, &sql, [], |mut cells| {
        let (id, scope) = (cells.int(), scopes.entry(cells.text().unwrap_or_default().into()));
        let template = Template {
            id,
            scope: scope.or_insert_with_key(|json| Arc::new(parse(json))).clone(),
            name: cells.text().map(Text::from),
            kind: Kind::from_number(cells.int() as i32),
            status: Status::from_number(cells.int() as i32),
            flags: cells.int() as u32,
            attributes: parse::<Attributes>(&format!("{{{}}}", cells.text().unwrap_or_default()))
                .into_shared(),
        };
        templates.insert(id, Arc::new(template));
        Ok(())
    })?;
    Ok(templates)
}

/// Divides all arrivals into stretches of about 100,000 spans.
pub fn stretches(connection: &Connection) -> anyhow::Result<Vec<RangeInclusive<i64>>> {
    let sql = "SELECT min(arrived), max(arrived) FROM (
                   SELECT arrived, sum(sum(span_count)) OVER (ORDER BY arrived) // 100000 AS stretch
                   FROM store.fragments GROUP BY arrived
               ) GROUP BY stretch ORDER BY stretch";
    let mut stretches = Vec::new();
    each_row(connection, sql, [], |mut cells| {
        stretches.push(cells.int()..=cells.int());
        Ok(())
    })?;
    Ok(stretches)
}
