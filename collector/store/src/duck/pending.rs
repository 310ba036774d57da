//! The traces that are stored and not yet analysed, with all their fragments.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use fieldscope_analysis::span::{SpanId, TraceId};
use foldhash::{HashMap, HashSet};

use crate::clock::nanoseconds;
use crate::fragment::Fragment;

/// A trace that never goes quiet is analysed this often, unless the settle time is longer.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Pending {
    traces: HashMap<TraceId, Trace>,
    /// By their latest arrival.
    by_last_arrival: BTreeSet<(i64, TraceId)>,
    /// By their first arrival that is not analysed.
    by_wait: BTreeSet<(i64, TraceId)>,
    pub bytes: usize,
    pub spans: usize,
}

#[derive(Default)]
pub struct Trace {
    pub fragments: Vec<Arc<Fragment>>,
    pub last_arrival: i64,
    pub spans: usize,
    /// As [`Due::likeness`](crate::results::Due::likeness).
    pub likeness: i64,
    /// Set when the store may hold requests of this trace: none is older than this.
    pub analysed_since: Option<i64>,
    waiting_since: i64,
    /// Kept from the second fragment on; a single one is searched as it is.
    span_ids: HashSet<SpanId>,
    bytes: usize,
}

impl Trace {
    /// Tells whether the trace has a span.
    pub fn holds(&mut self) -> impl Fn(SpanId) -> bool {
        if self.span_ids.is_empty() {
            let spans = self.fragments.iter().flat_map(|fragment| &fragment.spans);
            self.span_ids.extend(spans.map(|span| span.id));
        }
        |id| self.span_ids.contains(&id)
    }
}

impl Pending {
    pub fn len(&self) -> usize {
        self.traces.len()
    }

    pub fn get(&self, id: TraceId) -> Option<&Trace> {
        self.traces.get(&id)
    }

    pub fn get_mut(&mut self, id: TraceId) -> Option<&mut Trace> {
        self.traces.get_mut(&id)
    }

    pub fn add(&mut self, fragment: Fragment, arrived: i64) {
        let id = fragment.trace_id;
        let trace = self.traces.entry(id).or_insert_with(|| {
            self.by_wait.insert((arrived, id));
            Trace { waiting_since: arrived, ..Trace::default() }
        });
        if arrived > trace.last_arrival {
            self.by_last_arrival.remove(&(trace.last_arrival, id));
            self.by_last_arrival.insert((arrived, id));
            trace.last_arrival = arrived;
        }
        let mut bytes = fragment.bytes();
        if !trace.span_ids.is_empty() {
            trace.span_ids.extend(fragment.spans.iter().map(|span| span.id));
            bytes += fragment.spans.len() * 2 * size_of::<SpanId>();
        }
        (trace.bytes, self.bytes) = (trace.bytes + bytes, self.bytes + bytes);
        trace.likeness += fragment.spans.iter().map(|span| span.template.id).sum::<i64>();
        trace.spans += fragment.spans.len();
        self.spans += fragment.spans.len();
        trace.fragments.push(Arc::new(fragment));
    }

    /// Brings back traces from the store. Their fragments from before `analysed_before` count as
    /// having arrived then.
    pub fn restore(&mut self, mut fragments: Vec<(i64, Fragment)>, analysed_before: i64) {
        fragments.sort_by_key(|(arrived, _)| *arrived);
        for (first_arrived, fragment) in fragments {
            let id = fragment.trace_id;
            self.add(fragment, first_arrived.max(analysed_before));
            if let Some(trace) = self.traces.get_mut(&id) {
                trace.analysed_since.get_or_insert(first_arrived);
            }
        }
    }

    /// The traces to analyse next. Past `max_bytes` the oldest do not wait to settle, since a
    /// later span only costs a second analysis.
    pub fn due(
        &self,
        now: i64,
        settle: Duration,
        max_spans: usize,
        max_bytes: usize,
    ) -> Vec<(TraceId, &Trace)> {
        let before = |wait: Duration| now.saturating_sub(nanoseconds(wait));
        let (quiet, overdue) = (before(settle), before(LONGEST_WAIT.max(settle.saturating_mul(3))));
        let restless = self.by_wait.iter().take_while(|(since, _)| *since < overdue);
        let restless = restless.map(|(_, id)| (*id, true));
        let by_silence = self.by_last_arrival.iter().map(|(last, id)| (*id, *last <= quiet));
        let (mut due, mut taken) = (Vec::new(), HashSet::default());
        let (mut spans, mut bytes_left) = (0, self.bytes);
        for (id, has_waited_enough) in restless.chain(by_silence) {
            let needs_room = bytes_left > max_bytes;
            if spans >= max_spans || !(has_waited_enough || needs_room) {
                break;
            }
            if taken.insert(id) {
                let trace = &self.traces[&id];
                (spans, bytes_left) = (spans + trace.spans, bytes_left - trace.bytes);
                due.push((id, trace));
            }
        }
        due
    }

    /// The earliest arrival that is not analysed once these traces are, each up to its given arrival.
    pub fn earliest_after(&self, analysed: &HashMap<TraceId, i64>) -> Option<i64> {
        let is_done = |id| analysed.get(id) == Some(&self.traces[id].last_arrival);
        self.by_wait.iter().find(|(_, id)| !is_done(id)).map(|(since, _)| *since)
    }

    /// Lets go of a trace, unless it has grown since the `last_arrival` that was analysed.
    pub fn analysed(&mut self, id: TraceId, last_arrival: i64) {
        let Some(trace) = self.traces.get_mut(&id) else { return };
        self.by_wait.remove(&(trace.waiting_since, id));
        if trace.last_arrival == last_arrival {
            self.by_last_arrival.remove(&(last_arrival, id));
            (self.bytes, self.spans) = (self.bytes - trace.bytes, self.spans - trace.spans);
            self.traces.remove(&id);
            // A burst leaves a large table behind.
            if self.traces.capacity() > 8 * self.traces.len().max(1024) {
                self.traces.shrink_to(2 * self.traces.len());
            }
        } else {
            trace.analysed_since.get_or_insert(last_arrival);
            trace.waiting_since = last_arrival + 1;
            self.by_wait.insert((trace.waiting_since, id));
        }
    }
}
