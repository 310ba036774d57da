//! What was last heard of the store, kept in memory so that probes never wait for ClickHouse.

use parking_lot::Mutex;
use serde::Deserialize;

use super::queue::{PENDING, STALE};
use super::server::Server;
use crate::backend::{Error, Result, Usage};

#[derive(Default)]
pub struct Health(Mutex<Known>);

#[derive(Default)]
struct Known {
    usage: Usage,
    /// Traces that this collector has queued, and that the last count may have missed.
    uncounted: u64,
}

/// The oldest work that no collector has finished.
#[derive(Deserialize)]
struct Backlog {
    traces: Option<u64>,
    spans: Option<u64>,
    oldest: Option<i64>,
}

impl Health {
    pub fn usage(&self) -> Usage {
        let Known { usage, uncounted } = &*self.0.lock();
        Usage { pending_traces: usage.pending_traces + uncounted, ..usage.clone() }
    }

    pub fn add_pending(&self, traces: u64) {
        self.0.lock().uncounted += traces;
    }

    /// Notes whether ClickHouse works, and returns what senders are told if it does not.
    pub fn observe<T>(&self, outcome: &Result<T>) -> Option<String> {
        let refusal = outcome.as_ref().err().map(|error| match error {
            Error::Unavailable(reason) => reason.clone(),
            _ => "ClickHouse fails; the collector's log says why".into(),
        });
        let usage = &mut self.0.lock().usage;
        match outcome {
            _ if usage.refusal.is_some() == refusal.is_some() => {}
            Err(error) => tracing::warn!("refusing spans for now: {error}"),
            Ok(_) => tracing::info!("taking spans again"),
        }
        usage.refusal.clone_from(&refusal);
        refusal
    }

    /// Counts the traces that all collectors have yet to analyse or to add to the roll-ups.
    /// Returns the earliest arrival among them.
    pub async fn count_pending(&self, server: &Server) -> Result<Option<i64>> {
        let counted = self.0.lock().uncounted;
        let mut backlog = Vec::<Backlog>::new();
        // A trace enters the second queue before it leaves the first, so this order misses none.
        for sql in [
            format!(
                "SELECT uniqExact(trace_id) AS traces, sum(open) AS spans, min(arrived) AS oldest FROM ({PENDING})"
            ),
            format!("SELECT sum(open) AS traces, 0 AS spans, min(slot) AS oldest FROM ({STALE})"),
        ] {
            backlog.extend(server.rows::<Backlog>(&sql).await?);
        }
        let known = &mut *self.0.lock();
        known.uncounted -= counted;
        known.usage.pending_traces = backlog.iter().filter_map(|queue| queue.traces).sum();
        known.usage.pending_spans = backlog.iter().filter_map(|queue| queue.spans).sum();
        Ok(backlog.iter().filter_map(|queue| queue.oldest).min())
    }

    /// Adds up the sizes of every server's own tables, whose names end in `local`.
    pub async fn measure(&self, servers: &[Server], local: &str) -> Result<()> {
        #[derive(Deserialize)]
        struct Size {
            bytes: Option<u64>,
            free: Option<u64>,
            spans: u64,
            oldest: Option<i64>,
        }
        let sql = format!(
            "SELECT
                (SELECT sum(total_bytes) FROM system.tables
                 WHERE database = currentDatabase() AND engine LIKE '%MergeTree') AS bytes,
                filesystemAvailable() AS free, count() AS spans, nullIf(min(arrived), 0) AS oldest
             FROM store_span_rows{local} SETTINGS aggregate_functions_null_for_empty = 0"
        );
        let mut sizes = Vec::<Size>::new();
        for server in servers {
            sizes.extend(server.rows::<Size>(&sql).await?);
        }
        let usage = &mut self.0.lock().usage;
        usage.disk_bytes = sizes.iter().filter_map(|size| size.bytes).sum();
        usage.free_bytes = sizes.iter().map(|size| size.free).sum();
        usage.spans = sizes.iter().map(|size| size.spans).sum();
        usage.oldest_arrival_ns = sizes.iter().filter_map(|size| size.oldest).min();
        Ok(())
    }
}
