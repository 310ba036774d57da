//! Stores a round of analysis. Writing any part of it twice changes nothing.

use std::sync::Arc;

use clickhouse::Row;
use fieldscope_analysis::span::Text;
use foldhash::HashMap;
use serde::Serialize;
use serde_json::json;

use super::counters::Counters;
use super::due::Round;
use super::fresh::Fresh;
use super::labels::{Sites, json};
use super::queue::{PendingRow, StaleRow, write_id};
use super::request_row::StoredRequest;
use super::server::Server;
use crate::backend::Result;
use crate::results::{Results, SeenFinding};

#[derive(Row, Serialize)]
pub struct TextRow {
    pub kind: &'static str,
    pub key: Text,
    pub value: Text,
    pub written: i64,
}

#[derive(Row, Serialize)]
struct TraceRow {
    trace_id: Arc<str>,
    slot: i64,
    since: i64,
}

#[derive(Row, Serialize)]
struct SeenFindingRow {
    id: Text,
    written: i64,
    first_ns: i64,
    last_ns: i64,
    latest: (i64, String),
}

#[derive(Default)]
pub struct Recorder {
    /// The traces that are being analysed.
    pub round: Round,
    counters: Counters,
    documents: Fresh<Text>,
    sites: Fresh<u64>,
}

impl Recorder {
    pub async fn record(&mut self, server: &Server, results: &Results, written: i64) -> Result<()> {
        let write = write_id();
        let (mut traces, mut done, mut slots) = (Vec::new(), Vec::new(), HashMap::default());
        for (id, _) in &results.traces {
            let (taken, trace_id) = (&self.round[id], Arc::<str>::from(id.to_string()));
            *slots.entry(taken.slot).or_default() += 1;
            done.extend(taken.entries.iter().map(|&(arrived, write, spans)| PendingRow {
                trace_id: trace_id.clone(),
                arrived,
                write,
                spans: -spans,
            }));
            traces.push(TraceRow { trace_id, slot: taken.slot, since: taken.since });
        }
        let stale = |(slot, traces)| StaleRow { slot, write, traces };
        let stale: Vec<_> = slots.into_iter().map(stale).collect();
        let findings: Vec<_> = results.findings.iter().map(|it| finding_row(it, written)).collect();
        let mut sites = Sites::default();
        let requests = self.requests(results, &mut sites);
        let counters = self.counters.begin(&results.counts, &mut sites, written);
        let sites = sites.rows_beside(self.sites.at(written), written);
        let documents = self.new_documents(results, written);

        // Each step makes sure that the next one, once stored, is found again after a crash.
        tokio::try_join!(
            server.insert("store_traces", &traces),
            server.insert("store_sightings", &findings),
            server.insert("store_texts", &documents),
            server.insert("store_sites", &sites),
        )?;
        tokio::try_join!(
            server.insert("store_minutes", counters.as_slice()),
            server.insert("store_request_rows", &requests),
        )?;
        server.insert("store_stale_slots", &stale).await?;
        server.insert("store_queue", &done).await?;

        self.counters.finish(counters);
        self.documents.add(written, documents.into_iter().map(|document| (document.key, ())));
        self.sites.add(written, sites.iter().map(|site| (site.id, ())));
        Ok(())
    }

    fn requests(&self, results: &Results, sites: &mut Sites) -> Vec<StoredRequest> {
        let revisions: HashMap<_, _> = results.traces.iter().copied().collect();
        let mut without = revisions.clone();
        let mut rows = Vec::with_capacity(results.requests.len());
        for request in &results.requests {
            let id = &request.trace_id;
            without.remove(id);
            rows.push(StoredRequest::new(self.round[id].slot, revisions[id], request, sites));
        }
        let none = |(id, revision)| StoredRequest::none(self.round[&id].slot, id, revision);
        rows.extend(without.into_iter().map(none));
        // ClickHouse then has no arrays to move.
        rows.sort_by_key(StoredRequest::order);
        rows
    }

    fn new_documents(&mut self, results: &Results, written: i64) -> Vec<TextRow> {
        let stored = self.documents.at(written);
        let new = results.documents.iter().filter(|(id, _)| !stored.contains_key(id));
        new.cloned().map(|(key, value)| TextRow { kind: "document", key, value, written }).collect()
    }
}

fn finding_row(seen: &SeenFinding, written: i64) -> SeenFindingRow {
    let SeenFinding { id, key, evidence, trace_id, first_ns, last_ns } = seen;
    let latest = json!({
        "kind": key.kind.name(),
        "is_hint": key.kind.is_hint(),
        "environment": key.environment,
        "service": key.service,
        "operation": key.operation,
        "path": key.path,
        "field": key.field,
        "shape": key.shape,
        "evidence": json(evidence),
        "trace_id": trace_id,
    });
    let latest = (written, latest.to_string());
    SeenFindingRow { id: id.clone(), written, first_ns: *first_ns, last_ns: *last_ns, latest }
}
