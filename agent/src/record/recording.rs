//! One incoming request, from its first span to the queue.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use super::clock::Clock;
use super::field_key::FieldKey;
use super::random::random;
use super::span::Slot;
use super::state::State;
use super::{outside, sampling};
use crate::caller::Caller;
use crate::queue::{Entry, Queue};
use crate::settings::Settings;

/// What all recordings of one agent share.
pub(crate) struct Shared {
    pub settings: Settings,
    pub queue: Queue<Arc<Recording>>,
    pub clock: Clock,
}

pub(crate) struct Recording {
    pub shared: Arc<Shared>,
    pub began: SystemTime,
    first_tick: u64,
    id_seed: u64,
    state: Mutex<State>,
}

impl Recording {
    pub fn begin(shared: &Arc<Shared>, caller: Caller) -> Arc<Self> {
        let mut state = State::default();
        state.set_caller(caller);
        Arc::new(Self {
            shared: shared.clone(),
            began: SystemTime::now(),
            first_tick: shared.clock.tick(),
            id_seed: random(|it| it.u64(..)),
            state: Mutex::new(state),
        })
    }

    #[inline]
    pub fn now(&self) -> u64 {
        self.shared.clock.nanos_since(self.first_tick)
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.shared.settings
    }

    /// Never held while the host's code runs, and never two at once.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the keys of this recording's fields start from, so that no other recording has them.
    #[inline]
    pub fn field_key(&self) -> FieldKey {
        FieldKey(self.id_seed)
    }

    pub fn span_id(&self, slot: Slot) -> u64 {
        sampling::mix(self.id_seed.wrapping_add(slot as u64)).max(1)
    }

    /// Ends a span. The root's end ends the recording, and queues it if sampling keeps it.
    pub fn end(self: &Arc<Self>, slot: Slot) {
        let now = self.now();
        let mut state = self.lock();
        state.end(slot, now);
        if slot > 0 || state.ended.is_some() {
            return;
        }
        state.ended = Some(now);
        if let Some(weight) = sampling::weight(&state, now, self.settings()) {
            state.calls_outside = outside::take();
            let (spans, bytes) = (state.spans.len(), size_of::<Self>() + 256 + state.bytes());
            drop(state);
            self.shared.queue.push(Entry { item: self.clone(), spans, bytes, weight });
        }
    }

    /// Takes what was recorded. A task that outlives the request finds the recording ended, and
    /// can still pass on its trace context.
    pub fn take(&self) -> State {
        let mut state = self.lock();
        state.correlation_id();
        let left = State {
            trace_id: state.trace_id,
            caller: state.caller.clone(),
            ended: state.ended.or(Some(0)),
            // Each wait that is still open will look for its entry when it ends.
            waits: std::mem::take(&mut state.waits),
            ..State::default()
        };
        std::mem::replace(&mut state, left)
    }
}
