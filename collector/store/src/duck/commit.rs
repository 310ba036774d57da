//! Group commit: every batch that is waiting goes into one transaction, each span only once.

use std::sync::mpsc::Receiver;

use duckdb::Connection;
use fieldscope_analysis::span::{SpanId, TraceId};
use foldhash::{HashMap, HashSet};
use tokio::sync::oneshot;

use super::span_tables;
use super::writer::{Shared, Writer, transaction};
use crate::backend::{Appended, Error, MAX_TRACE_SPANS, Result};
use crate::fragment::Fragment;

/// Bounds the memory and the time of one transaction.
const MAX_GROUP_SPANS: usize = 100_000;

pub struct Batch {
    pub fragments: Vec<Fragment>,
    pub reply: oneshot::Sender<Result<Appended>>,
}

/// What is known of a trace besides what is pending.
#[derive(Default)]
struct Staged {
    /// Its stored fragments, when it was analysed and has come back.
    stored: Vec<(i64, Fragment)>,
    /// The spans of those, and of this group so far.
    span_ids: HashSet<SpanId>,
}

pub fn run(shared: &Shared, queue: &Receiver<Batch>) {
    while let Ok(first) = queue.recv() {
        let mut writer = shared.writer.lock();
        let (mut batches, mut replies, mut spans) = (Vec::new(), Vec::new(), 0);
        for Batch { fragments, reply } in [first].into_iter().chain(queue.try_iter()) {
            spans += fragments.iter().map(|fragment| fragment.spans.len()).sum::<usize>();
            batches.push(fragments);
            replies.push(reply);
            if spans >= MAX_GROUP_SPANS {
                break;
            }
        }
        let outcome = match shared.lack_of_room(&writer) {
            Some(reason) => Err(Error::Unavailable(reason)),
            None => shared.with_writer(&mut writer, |connection, writer| {
                commit(shared, connection, writer, batches)
            }),
        };
        shared.set_refusal(outcome.as_ref().err().map(Error::to_string));
        parking_lot::MutexGuard::unlock_fair(writer);
        for (at, reply) in replies.into_iter().enumerate() {
            let outcome = outcome.as_ref().map(|appended| appended[at]);
            // A sender that has gone will send again.
            let _ = reply.send(outcome.map_err(|error| Error::Unavailable(error.to_string())));
        }
    }
}

fn commit(
    shared: &Shared,
    connection: &Connection,
    writer: &mut Writer,
    batches: Vec<Vec<Fragment>>,
) -> anyhow::Result<Vec<Appended>> {
    let mut staged = stage(shared, connection, &batches)?;
    let (mut fragments, mut outcomes) = (Vec::new(), Vec::new());
    let mut pending = shared.pending.lock();
    for batch in batches {
        let mut appended = Appended::default();
        for mut fragment in batch {
            let known = &mut staged.entry(fragment.trace_id).or_default().span_ids;
            known.reserve(fragment.spans.len());
            let trace = pending.get_mut(fragment.trace_id);
            let pending_spans = trace.as_ref().map_or(0, |trace| trace.spans);
            let is_pending = trace.map(|trace| trace.holds());
            fragment.retain(|id| {
                if known.contains(&id) || is_pending.as_ref().is_some_and(|holds| holds(id)) {
                    appended.duplicates += 1;
                    false
                } else if known.len() + pending_spans >= MAX_TRACE_SPANS {
                    appended.over_limit += 1;
                    false
                } else {
                    appended.stored += 1;
                    known.insert(id)
                }
            });
            if !fragment.spans.is_empty() {
                fragments.push(fragment);
            }
        }
        outcomes.push(appended);
    }
    drop(pending);
    if fragments.is_empty() {
        return Ok(outcomes);
    }

    let arrived = shared.arrivals.stamp();
    let append = || span_tables::append(connection, &fragments, arrived, &writer.saved);
    let saved = transaction(connection, append)?;
    writer.saved.extend(saved);

    let (mut pending, mut index) = (shared.pending.lock(), shared.index.write());
    for mut fragment in fragments {
        fragment.digests = Vec::new();
        if let Some(Staged { stored, .. }) = staged.remove(&fragment.trace_id) {
            pending.restore(stored, arrived);
            index.insert(fragment.trace_id, arrived);
        }
        pending.add(fragment, arrived);
    }
    let mut usage = shared.usage.lock();
    usage.spans += outcomes.iter().map(|appended| appended.stored).sum::<u64>();
    usage.oldest_arrival_ns.get_or_insert(arrived);
    Ok(outcomes)
}

/// Reads back the traces that are stored but no longer pending.
fn stage(
    shared: &Shared,
    connection: &Connection,
    batches: &[Vec<Fragment>],
) -> anyhow::Result<HashMap<TraceId, Staged>> {
    let (mut returning, mut stretches) = (Vec::new(), Vec::new());
    {
        let (pending, index) = (shared.pending.lock(), shared.index.read());
        let ids = batches.iter().flatten().map(|fragment| fragment.trace_id);
        for id in ids.filter(|id| pending.get(*id).is_none()) {
            let before = stretches.len();
            stretches.extend(index.arrivals(id));
            if stretches.len() > before {
                returning.push(id);
            }
        }
    }
    returning.sort_unstable();
    returning.dedup();
    let mut staged: HashMap<TraceId, Staged> = HashMap::default();
    for (arrived, fragment) in span_tables::of_traces(connection, &returning, stretches)? {
        let trace = staged.entry(fragment.trace_id).or_default();
        trace.span_ids.extend(fragment.spans.iter().map(|span| span.id));
        trace.stored.push((arrived, fragment));
    }
    Ok(staged)
}

impl Shared {
    /// Why no span can be taken, if there is no room for it.
    pub fn lack_of_room(&self, writer: &Writer) -> Option<String> {
        // What is left lets analysis, checkpoints and retention finish, which need room too.
        if let Some(space) = self.dir.space() {
            let reserve = (space.total / 8).min(128 << 20) + self.dir.log_bytes();
            if space.free + writer.reusable_bytes < reserve || space.free < reserve / 4 {
                return Some("the disk that holds the data folder is full".into());
            }
        }
        let is_behind = self.pending.lock().bytes > 2 * self.options.pending_bytes();
        is_behind.then(|| "analysis has fallen behind".into())
    }

    pub fn set_refusal(&self, refusal: Option<String>) {
        let mut usage = self.usage.lock();
        match (&usage.refusal, &refusal) {
            (None, Some(reason)) => tracing::warn!("refusing spans for now: {reason}"),
            (Some(_), None) => tracing::info!("taking spans again"),
            _ => {}
        }
        usage.refusal = refusal;
    }
}
