//! Writes and reads the tables that hold the results of analysis.

use anyhow::Context;
use duckdb::Connection;
use fieldscope_analysis::span::{SpanId, Text, TraceId};
use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64;

use super::columns::{Cells, Columns, among, each_row, offset_us, second, trace_id_in};
use super::dictionary::Dictionary;
use super::rollups::Additions;
use crate::labels::{Interned, Labels, Origin, Subject};
use crate::results::Results;
use crate::rows::{CallRow, OccurrenceRow, RequestRow, ResolverRow};

/// The labels in recent use. After a failed transaction they must be made anew.
pub struct Dictionaries {
    subjects: Dictionary,
    documents: Dictionary,
    pub rollup_keys: Dictionary,
}

impl Default for Dictionaries {
    fn default() -> Self {
        let [subjects, documents, rollup_keys] =
            ["subjects", "documents", "rollup_keys"].map(Dictionary::new);
        Self { subjects, documents, rollup_keys }
    }
}

impl Dictionaries {
    pub fn save_documents(
        &mut self,
        connection: &Connection,
        documents: &[(Text, Text)],
        now: i64,
    ) -> anyhow::Result<()> {
        let used = documents.iter().map(|document| (xxh3_64(document.0.as_bytes()), document));
        self.documents
            .save(connection, now, used, |(id, text)| vec![Some(id.clone()), Some(text.clone())])
    }

    pub fn append(
        &mut self,
        connection: &Connection,
        results: &Results,
        rollups: Additions,
        last_arrivals: &HashMap<TraceId, i64>,
        arrived: i64,
    ) -> anyhow::Result<()> {
        let Results { requests, findings, documents, .. } = results;
        let subjects = requests.iter().flat_map(RequestRow::subjects).map(|it| (it.id(), it));
        self.subjects.save(connection, arrived, subjects, |it| it.values().cloned().collect())?;
        self.append_requests(connection, requests, last_arrivals)?;
        rollups.append(connection, &mut self.rollup_keys, arrived)?;
        self.save_documents(connection, documents, arrived)?;

        Columns::new(findings)
            .int(|_| arrived)
            .text(|seen| Some(&seen.id))
            .int(|seen| seen.first_ns)
            .int(|seen| seen.last_ns)
            .int(|seen| seen.key.kind.is_hint().into())
            .text(|seen| Some(seen.key.kind.name()))
            .text(|seen| seen.key.environment.as_ref())
            .text(|seen| Some(&seen.key.service))
            .text(|seen| Some(&seen.key.operation))
            .text(|seen| seen.key.path.as_ref())
            .text(|seen| seen.key.field.as_ref())
            .text(|seen| seen.key.shape.as_ref())
            .text(|seen| serde_json::to_string(&seen.evidence).ok())
            .text(|seen| Some(seen.trace_id.to_string()))
            .append_to(connection, "sightings")
    }

    fn append_requests(
        &self,
        connection: &Connection,
        requests: &[RequestRow],
        last_arrivals: &HashMap<TraceId, i64>,
    ) -> anyhow::Result<()> {
        let subject = |subject: &Interned<Subject>| self.subjects.number(subject.id());
        let mut columns = Columns::new(requests)
            .int(|request| last_arrivals[&request.trace_id])
            .trace_id(|request| request.trace_id)
            .int(|request| request.id as i64)
            .int(|request| request.span_id.0 as i64);
        for at in 0..Origin::NAMES.len() {
            columns = columns.text(|request| request.origin.values().nth(at)?.as_ref());
        }
        columns
            .text(|request| request.correlation_id.as_ref())
            .int(|request| request.start_ns)
            .int(|request| request.duration_ns)
            .int(|request| request.parse_ns)
            .int(|request| request.validate_ns)
            .int(|request| request.errors)
            .int(|request| request.dropped)
            .int(RequestRow::call_count)
            .float(|request| request.weight)
            .records(|request| {
                request.resolvers.iter().map(|it| {
                    let max_own_ns =
                        if it.max_own_ns == it.total_own_ns { 0 } else { it.max_own_ns };
                    [
                        subject(&it.subject),
                        offset_us(request.start_ns, it.start_ns),
                        it.executions,
                        it.total_own_ns,
                        max_own_ns,
                        it.calls,
                        it.errors,
                    ]
                })
            })
            .records(|request| {
                request.resolvers.iter().zip(0..).flat_map(|(resolver, at)| {
                    resolver
                        .spread
                        .iter()
                        .map(move |(bucket, count)| [at, (*bucket).into(), *count])
                })
            })
            .records(|request| {
                request.calls.iter().map(|it| {
                    [
                        subject(&it.subject),
                        it.span_id.0 as i64,
                        offset_us(request.start_ns, it.start_ns),
                        it.duration_ns,
                        it.failed.into(),
                        it.count,
                    ]
                })
            })
            .records(|request| {
                request.error_codes.iter().map(|(code, errors)| [subject(code), *errors])
            })
            .records(|request| {
                request.occurrences.iter().map(|it| [subject(&it.subject), it.calls, it.saving_ns])
            })
            .int(|request| second(request.starts().min().unwrap_or(0)))
            .int(|request| second(request.starts().max().unwrap_or(0)))
            .append_to(connection, "requests")
    }
}

/// A condition that holds for the requests of these traces, each given with its
/// [`analysed_since`](super::pending::Trace::analysed_since).
pub fn requests_of(traces: &[(TraceId, i64)]) -> Option<String> {
    let since = traces.iter().map(|(_, since)| since).min()?;
    Some(format!("arrived >= {since} AND {}", trace_id_in(traces.iter().map(|(id, _)| *id))))
}

/// The requests that meet a condition. The caller holds a transaction.
pub fn read_requests(connection: &Connection, condition: &str) -> anyhow::Result<Vec<RequestRow>> {
    let requests = format!("FROM store.requests WHERE {condition}");
    let mut used = HashSet::default();
    let lists = format!("SELECT resolvers, calls, error_codes, occurrences {requests}");
    each_row(connection, &lists, [], |mut cells| {
        used.extend(cells.records::<7>().map(|[subject, ..]| subject));
        used.extend(cells.records::<6>().map(|[subject, ..]| subject));
        used.extend(cells.records::<2>().map(|[subject, ..]| subject));
        used.extend(cells.records::<3>().map(|[subject, ..]| subject));
        Ok(())
    })?;
    let subjects = labels(connection, "subjects", &among("id", used))?;
    let mut rows = Vec::new();
    each_row(
        connection,
        &format!("SELECT * EXCLUDE (arrived, call_count, first_second, last_second) {requests}"),
        [],
        |cells| {
            rows.push(request(cells, &subjects).context("a stored label is missing")?);
            Ok(())
        },
    )?;
    Ok(rows)
}

/// The labels in the rows of a table that meet a condition, by their numbers.
pub fn labels<T: Labels>(
    connection: &Connection,
    table: &str,
    condition: &str,
) -> anyhow::Result<HashMap<i64, Interned<T>>> {
    let sql = format!("SELECT id, {} FROM store.{table} WHERE {condition}", T::NAMES.join(", "));
    let mut labels = HashMap::default();
    each_row(connection, &sql, [], |mut cells| {
        labels.insert(cells.int(), Interned::new(T::from_values(|| cells.text().map(Text::from))));
        Ok(())
    })?;
    Ok(labels)
}

fn request(mut cells: Cells<'_>, subjects: &HashMap<i64, Interned<Subject>>) -> Option<RequestRow> {
    let mut request = RequestRow {
        trace_id: cells.trace_id(),
        id: cells.int() as u64,
        span_id: SpanId(cells.int() as u64),
        origin: Interned::new(Origin::from_values(|| cells.text().map(Text::from))),
        correlation_id: cells.text().map(Text::from),
        start_ns: cells.int(),
        duration_ns: cells.int(),
        parse_ns: cells.int(),
        validate_ns: cells.int(),
        errors: cells.int(),
        dropped: cells.int(),
        weight: cells.float(),
        resolvers: Vec::new(),
        calls: Vec::new(),
        error_codes: Vec::new(),
        occurrences: Vec::new(),
    };
    let subject = |number| subjects.get(&number).cloned();
    let since_ns = request.start_ns;
    let start_ns = |offset_us: i64| since_ns.saturating_add(offset_us.saturating_mul(1000));
    for [at, offset_us, executions, total_own_ns, max_own_ns, calls, errors] in cells.records() {
        request.resolvers.push(ResolverRow {
            subject: subject(at)?,
            start_ns: start_ns(offset_us),
            executions,
            total_own_ns,
            max_own_ns: if max_own_ns == 0 { total_own_ns } else { max_own_ns },
            calls,
            errors,
            spread: Vec::new(),
        });
    }
    for [resolver, bucket, executions] in cells.records() {
        request.resolvers.get_mut(resolver as usize)?.spread.push((bucket as u16, executions));
    }
    for [at, span_id, offset_us, duration_ns, failed, count] in cells.records() {
        let (span_id, start_ns) = (SpanId(span_id as u64), start_ns(offset_us));
        let (subject, failed) = (subject(at)?, failed != 0);
        request.calls.push(CallRow { subject, span_id, start_ns, duration_ns, failed, count });
    }
    for [at, errors] in cells.records() {
        request.error_codes.push((subject(at)?, errors));
    }
    for [at, calls, saving_ns] in cells.records() {
        request.occurrences.push(OccurrenceRow { subject: subject(at)?, calls, saving_ns });
    }
    Some(request)
}
