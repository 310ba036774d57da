//! Group commit: the batches that are waiting go into one insert, and then into the queue.

use std::sync::Arc;
use std::time::Duration;

use fieldscope_analysis::span::TraceId;
use foldhash::{HashMap, HashSet};
use futures_util::{StreamExt, stream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout, timeout_at};

use super::queue::{PendingRow, write_id};
use super::{Cluster, span_row, templates};
use crate::backend::{Appended, Error, Result};
use crate::fragment::Fragment;

const GROUP_BATCHES: usize = 256;
/// One insert is sent while ClickHouse sorts and writes the other.
const WRITERS: usize = 2;
/// An insert costs ClickHouse as much as thousands of spans do, so a group waits for more batches
/// for as long as they follow each other this closely.
const LULL: Duration = Duration::from_millis(15);
const LONGEST_WAIT: Duration = Duration::from_millis(200);
/// A group also waits until the one before it is this old.
const INTERVAL: Duration = Duration::from_millis(100);
/// Senders give up after about this long, and send again.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Batch {
    pub fragments: Vec<Fragment>,
    pub reply: oneshot::Sender<Result<Appended>>,
}

pub async fn run(cluster: Arc<Cluster>, queue: mpsc::Receiver<Batch>) {
    let groups = stream::unfold((queue, Instant::now()), async |(mut queue, earliest)| {
        let group = gather(&mut queue, earliest).await?;
        Some((group, (queue, Instant::now() + INTERVAL)))
    });
    let templates = templates::Writer::default();
    groups.for_each_concurrent(WRITERS, |group| commit(&cluster, &templates, group)).await;
}

/// The next group, which is not closed before `earliest` unless it is full.
async fn gather(queue: &mut mpsc::Receiver<Batch>, earliest: Instant) -> Option<Vec<Batch>> {
    let mut group = vec![queue.recv().await?];
    let latest = Instant::now() + LONGEST_WAIT;
    while group.len() < GROUP_BATCHES {
        let deadline = (Instant::now() + LULL).max(earliest).min(latest);
        let Ok(Some(batch)) = timeout_at(deadline, queue.recv()).await else { break };
        group.push(batch);
    }
    Some(group)
}

async fn commit(cluster: &Cluster, templates: &templates::Writer, batches: Vec<Batch>) {
    let (server, health) = (cluster.server(), &cluster.health);
    let (arrived, write) = (cluster.clock.now_ns(), write_id());
    let (mut fragments, mut replies) = (Vec::new(), Vec::new());
    let (mut seen, mut traces) = (HashSet::default(), HashMap::<TraceId, i64>::default());
    seen.reserve(batches.iter().flat_map(|batch| &batch.fragments).map(|it| it.spans.len()).sum());
    for batch in batches {
        let mut appended = Appended::default();
        for mut fragment in batch.fragments {
            let (trace_id, sent) = (fragment.trace_id, fragment.spans.len());
            // ClickHouse drops the copies that come in other groups, when it reads and merges.
            fragment.retain(|span_id| seen.insert((trace_id, span_id)));
            *traces.entry(trace_id).or_default() += fragment.spans.len() as i64;
            appended.stored += fragment.spans.len() as u64;
            appended.duplicates += (sent - fragment.spans.len()) as u64;
            fragments.push(fragment);
        }
        replies.push((batch.reply, appended));
    }
    let pending = |(id, spans): (TraceId, _)| PendingRow {
        trace_id: id.to_string().into(),
        arrived,
        write,
        spans,
    };
    let pending: Vec<_> = traces.into_iter().map(pending).collect();
    // In this order, whoever sees a trace in the queue finds its spans.
    let insert = async {
        let ids = templates.store(server, &fragments, arrived).await?;
        span_row::insert(server, &fragments, &ids, arrived).await?;
        server.insert("store_queue", &pending).await
    };
    let late = |_| Err(clickhouse::error::Error::TimedOut.into());
    let outcome = timeout(PATIENCE, insert).await.unwrap_or_else(late);
    let refusal = health.observe(&outcome);
    if refusal.is_none() {
        health.add_pending(pending.len() as u64);
    }
    for (reply, appended) in replies {
        // A sender that has gone will send again.
        let _ = reply.send(refusal.clone().map_or(Ok(appended), |it| Err(Error::Unavailable(it))));
    }
}
