//! Reads stored spans: by trace, and all of them.

use std::sync::Arc;

use fieldscope_analysis::span::{Span, TraceId};
use foldhash::HashMap;

use super::Cluster;
use super::span_row::{Stored, second};
use super::templates::{Pair, Shared};
use crate::backend::{MAX_TRACE_SPANS, Result};

const EXPORT_BATCH: usize = 20_000;

/// Some stored spans, with all that is needed to unpack them.
#[derive(Default)]
pub struct Spans {
    pub rows: Vec<Stored>,
    shared: Arc<HashMap<Pair, Shared>>,
}

impl Spans {
    pub fn unpack(&self) -> Vec<Span> {
        self.rows.iter().map(|row| row.unpack(&self.shared[&row.shared])).collect()
    }
}

pub struct Traces {
    pub traces: HashMap<TraceId, Spans>,
    /// The last trace that was read, if those with later ids were left out.
    pub cut_after: Option<TraceId>,
}

/// ClickHouse reads thousands of ids from one text much faster than from a literal for each.
pub fn trace_id_in(ids: impl IntoIterator<Item = TraceId>) -> String {
    let ids: Vec<_> = ids.into_iter().map(|id| id.to_string()).collect();
    format!("trace_id IN splitByChar(',', '{}')", ids.join(","))
}

/// With `max_spans`, it takes no further trace once it has that many. That makes the server sort.
pub async fn of_traces(
    cluster: &Cluster,
    condition: &str,
    max_spans: Option<usize>,
) -> Result<Traces> {
    let order = if max_spans.is_some() { "ORDER BY trace_id, span_id" } else { "" };
    // FINAL would read the parts that the condition leaves out, so copies are dropped here.
    let sql = format!("SELECT {} FROM store_span_rows WHERE {condition} {order}", Stored::COLUMNS);
    let mut rows = cluster.server().stream::<Stored>(&sql)?;
    let (mut traces, mut count) = (HashMap::<TraceId, Vec<Stored>>::default(), 0);
    let mut cut_after = None;
    while let Some(row) = rows.next().await? {
        if max_spans.is_some_and(|most| count >= most) && !traces.contains_key(&row.trace_id()) {
            cut_after = traces.keys().copied().max();
            break;
        }
        let trace = traces.entry(row.trace_id()).or_default();
        trace.push(row);
        count += 1;
        if trace.len() == 2 * MAX_TRACE_SPANS {
            tidy(trace);
        }
    }
    traces.values_mut().for_each(tidy);
    let shared = shared(cluster, traces.values().flatten()).await?;
    let spans = |(id, rows)| (id, Spans { rows, shared: shared.clone() });
    Ok(Traces { traces: traces.into_iter().map(spans).collect(), cut_after })
}

/// Keeps the latest copy of each span, and the same spans of a trace that has too many.
fn tidy(trace: &mut Vec<Stored>) {
    trace.sort_unstable_by_key(|span| (span.span_id, -span.arrived));
    trace.dedup_by_key(|span| span.span_id);
    trace.truncate(MAX_TRACE_SPANS);
}

/// The next batch of all spans, in the order of the table.
pub async fn after(cluster: &Cluster, last: Option<&Span>) -> Result<Vec<Span>> {
    let condition = last.map_or("1".into(), |Span { start_ns, trace_id, span_id, .. }| {
        let (second, span_id) = (second(*start_ns), span_id.0);
        format!("second >= {second} AND (second, trace_id, span_id) > ({second}, '{trace_id}', {span_id})")
    });
    let sql = format!(
        "SELECT {} FROM store_span_rows FINAL WHERE {condition}
         ORDER BY second, trace_id, span_id LIMIT {EXPORT_BATCH}",
        Stored::COLUMNS
    );
    let rows = cluster.server().all::<Stored>(&sql).await?;
    Ok(Spans { shared: shared(cluster, rows.iter()).await?, rows }.unpack())
}

async fn shared(
    cluster: &Cluster,
    rows: impl Iterator<Item = &Stored>,
) -> Result<Arc<HashMap<Pair, Shared>>> {
    let pairs = rows.map(|row| row.shared).collect();
    Ok(Arc::new(cluster.templates.read(cluster.server(), pairs).await?))
}
