//! The span of a loader's batch, in each request that waits for it.
//!
//! The span in the first request holds the batch's calls, and links to the waiting resolvers of
//! every request. The span in each other request links to that request's own, and to the first span.

use std::collections::HashSet;
use std::sync::Arc;

use foldhash::fast::RandomState;

use crate::record::{Activity, Batch, Body, Frame, LoaderId, Recording, Scope, Slot, State, Wait};

/// Past this many links, a batch's span names no further resolvers.
const MAX_LINKS: usize = 10_000;

/// The hashes of a batch's keys.
type Hashes = HashSet<u64, RandomState>;

/// A batch under way. Dropping it ends its spans.
pub(super) struct OpenBatch {
    loader: LoaderId,
    name: &'static str,
    keys: Hashes,
    /// The scope of the batch in each request, and whether that has a span of its own.
    served: Vec<(Scope, bool)>,
    /// The trace and span ids of the batch in the first request.
    first: Option<(u128, u64)>,
    /// The resolvers that wait in the other requests.
    other_waiters: Vec<(u128, u64)>,
}

impl OpenBatch {
    /// `requests` are those that wait for the loader, in order of arrival.
    pub fn open(
        loader: LoaderId,
        name: &'static str,
        keys: Hashes,
        requests: Vec<Arc<Recording>>,
    ) -> Self {
        let served = Vec::with_capacity(requests.len());
        let mut batch = Self { loader, name, keys, served, first: None, other_waiters: Vec::new() };
        requests.iter().for_each(|request| batch.serve(request, |wait| !wait.has_batch));
        // An earlier batch takes a wait by mistake if that asks for one of its keys just after the
        // engine has closed it. If no other wait is left, this batch exists for such a wait.
        if batch.served.is_empty() {
            requests.iter().for_each(|request| batch.serve(request, |_| true));
        }
        batch.link_first_to_others();
        batch
    }

    /// Where the batch's calls go.
    pub fn scope(&self) -> Option<Scope> {
        self.served.first().map(|(scope, _)| scope.clone())
    }

    /// Opens the batch in a request, if one of its waits that `may_take` accepts is for these keys.
    fn serve(&mut self, recording: &Arc<Recording>, may_take: impl Fn(&Wait) -> bool) {
        let now = recording.now();
        let mut state = recording.lock();
        let Some((mut frame, waiters)) = self.take_waits(&mut state, may_take) else { return };
        let trace_id = state.trace_id;
        let mut links = Vec::with_capacity(waiters.len() + 1);
        links.extend(waiters.into_iter().map(|slot| (trace_id, recording.span_id(slot))));
        if let Some(first) = self.first {
            let room = MAX_LINKS - self.other_waiters.len();
            self.other_waiters.extend(links.iter().take(room));
            links.push(first);
        }
        let has_span = state.has_room(recording.settings()) && frame.activity != Activity::Call;
        if has_span {
            let batch = Batch { loader: self.name, size: self.keys.len(), links };
            frame.span = state.push(frame.span, now, Body::Batch(Box::new(batch)));
            frame.activity = Activity::Helper;
        }
        self.first.get_or_insert((trace_id, recording.span_id(frame.span)));
        self.served.push((Scope { recording: recording.clone(), frame }, has_span));
    }

    /// Marks a request's waits as this batch's. Returns the frame of the earliest, and their spans.
    fn take_waits(
        &self,
        state: &mut State,
        may_take: impl Fn(&Wait) -> bool,
    ) -> Option<(Frame, Vec<Slot>)> {
        if state.ended.is_some() {
            return None;
        }
        let waits = state.waits.iter_mut().find(|waits| waits.loader == self.loader)?;
        let mut earliest: Option<(u64, Frame)> = None;
        let mut spans = Vec::with_capacity(waits.open.len());
        for (_, wait) in &mut waits.open {
            if may_take(wait) && wait.keys.hashes().iter().any(|key| self.keys.contains(key)) {
                wait.has_batch = true;
                spans.push(wait.frame.span);
                if earliest.is_none_or(|(number, _)| wait.number < number) {
                    earliest = Some((wait.number, wait.frame));
                }
            }
        }
        // One resolver may wait several times.
        spans.sort_unstable();
        spans.dedup();
        spans.truncate(MAX_LINKS);
        earliest.map(|(_, frame)| (frame, spans))
    }

    fn link_first_to_others(&mut self) {
        let others = std::mem::take(&mut self.other_waiters);
        let Some((Scope { recording, frame }, true)) = self.served.first() else { return };
        let state = &mut *recording.lock();
        if let Some(Body::Batch(batch)) = state.spans.get_mut(frame.span).map(|span| &mut span.body)
        {
            let added = &others[..others.len().min(MAX_LINKS.saturating_sub(batch.links.len()))];
            batch.links.reserve_exact(added.len());
            batch.links.extend(added);
            state.text_bytes += size_of_val(added);
        }
    }
}

impl Drop for OpenBatch {
    fn drop(&mut self) {
        for (Scope { recording, frame }, has_span) in &self.served {
            if *has_span {
                recording.end(frame.span);
            }
        }
    }
}
