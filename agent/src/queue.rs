//! Finished requests on their way from the host's threads to the export thread.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;

/// This many waiting spans are sent without waiting for the interval.
const FULL_BATCH: usize = 2048;

/// A queue that is bounded in bytes, and drops and counts what does not fit.
pub(crate) struct Queue<T> {
    max_bytes: usize,
    inner: Mutex<Inner<T>>,
    settled: Condvar,
    /// Tells the export thread to send now.
    pub hurry: Notify,
    /// Tells the export thread to stop.
    pub closed: Notify,
}

pub(crate) struct Entry<T> {
    pub item: T,
    pub spans: usize,
    pub bytes: usize,
    /// How many requests it stands for.
    pub weight: f64,
}

struct Inner<T> {
    entries: VecDeque<Entry<T>>,
    waiting_spans: usize,
    /// Entries count from `push` until `settle`, so also while they are being sent.
    bytes: usize,
    pushed: u64,
    settled: u64,
    unreported_drops: f64,
    stats: Stats,
    is_closed: bool,
}

/// What became of the requests that an agent recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Requests that the collector acknowledged.
    pub exported: u64,
    /// Requests that were lost: the queue was full, or the collector refused them for good.
    pub dropped: u64,
    /// Memory held by requests that wait for export.
    pub queued_bytes: usize,
}

impl<T> Queue<T> {
    pub fn new(max_bytes: usize) -> Self {
        let inner = Inner {
            entries: VecDeque::new(),
            waiting_spans: 0,
            bytes: 0,
            pushed: 0,
            settled: 0,
            unreported_drops: 0.0,
            stats: Stats::default(),
            is_closed: false,
        };
        Self {
            max_bytes,
            inner: Mutex::new(inner),
            settled: Condvar::new(),
            hurry: Notify::new(),
            closed: Notify::new(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Inner<T>> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn push(&self, entry: Entry<T>) {
        let mut inner = self.lock();
        if inner.is_closed || inner.bytes + entry.bytes > self.max_bytes {
            inner.stats.dropped += 1;
            inner.unreported_drops += entry.weight;
            return;
        }
        let is_due = |inner: &Inner<T>| {
            [inner.waiting_spans >= FULL_BATCH, inner.bytes >= self.max_bytes / 4]
        };
        let was_due = is_due(&inner);
        inner.bytes += entry.bytes;
        inner.waiting_spans += entry.spans;
        inner.pushed += 1;
        inner.entries.push_back(entry);
        if is_due(&inner) != was_due {
            drop(inner);
            self.hurry.notify_one();
        }
    }

    pub fn waiting(&self) -> usize {
        self.lock().entries.len()
    }

    /// Takes the oldest entries, about a batch of them. They must then be settled.
    pub fn take(&self) -> Vec<Entry<T>> {
        let mut inner = self.lock();
        let (mut batch, mut spans, mut bytes) = (Vec::new(), 0, 0);
        while spans < 2 * FULL_BATCH
            && bytes < 2 << 20
            && let Some(entry) = inner.entries.pop_front()
        {
            spans += entry.spans;
            bytes += entry.bytes;
            batch.push(entry);
        }
        inner.waiting_spans -= spans;
        batch
    }

    /// The losses that the collector has not been told of.
    pub fn unreported_drops(&self) -> u64 {
        self.lock().unreported_drops.round() as u64
    }

    /// Frees the room of a batch. `reported` is the count of losses that arrived with it, or
    /// `None` if it never arrived.
    pub fn settle<U>(&self, batch: &[Entry<U>], reported: Option<u64>) {
        let mut inner = self.lock();
        inner.bytes -= batch.iter().map(|entry| entry.bytes).sum::<usize>();
        inner.settled += batch.len() as u64;
        if let Some(reported) = reported {
            inner.stats.exported += batch.len() as u64;
            inner.unreported_drops -= reported as f64;
        } else {
            inner.stats.dropped += batch.len() as u64;
            inner.unreported_drops += batch.iter().map(|entry| entry.weight).sum::<f64>();
        }
        self.settled.notify_all();
    }

    pub fn is_closed(&self) -> bool {
        self.lock().is_closed
    }

    /// Blocks until what is queued now has been exported, and says whether it was.
    pub fn flush(&self, deadline: Duration) -> bool {
        let inner = self.lock();
        let (goal, lost) = (inner.pushed, inner.settled - inner.stats.exported);
        self.hurry.notify_one();
        let (inner, _) = self
            .settled
            .wait_timeout_while(inner, deadline, |inner| inner.settled < goal && !inner.is_closed)
            .unwrap_or_else(PoisonError::into_inner);
        inner.settled >= goal && inner.settled - inner.stats.exported == lost
    }

    /// Drops what is waiting and all that comes later.
    pub fn close(&self) {
        let mut inner = self.lock();
        inner.is_closed = true;
        inner.waiting_spans = 0;
        let left = Vec::from(std::mem::take(&mut inner.entries));
        drop(inner);
        self.settle(&left, None);
        self.closed.notify_one();
    }

    pub fn stats(&self) -> Stats {
        let inner = self.lock();
        Stats { queued_bytes: inner.bytes, ..inner.stats }
    }
}
