//! Notes which resolvers wait for a loader, so that a batch can find them.
//!
//! The host's code never runs under a lock here. A recording's lock may be held while the loader's
//! is taken, and never the other way round.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::quality::RandomState;
use slab::Slab;

use super::batch::OpenBatch;
use crate::record::{Keys, LoaderId, Recording, Scope, Scoped, Wait, Waits};

/// The user's loader, and the requests that are waiting for it. It cannot be named from outside.
pub struct Watched<T> {
    pub(super) loader: T,
    hasher: RandomState,
    requests: Requests,
}

#[derive(Default)]
struct Requests(Mutex<InOrder>);

#[derive(Default)]
struct InOrder {
    by_place: BTreeMap<u64, Arc<Recording>>,
    arrivals: u64,
}

impl Requests {
    /// The address serves, since every open wait borrows the loader and so keeps it in place.
    fn id(&self) -> LoaderId {
        std::ptr::from_ref(self).addr()
    }

    fn lock(&self) -> MutexGuard<'_, InOrder> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn begin_wait(&self, keys: Keys) -> Option<Ticket<'_>> {
        let Scope { recording, frame } = Scope::for_load()?;
        let mut state = recording.lock();
        if let Some(resolver) = state.resolver(frame.span) {
            resolver.loads = resolver.loads.saturating_add(1);
        }
        let known = state.waits.iter().position(|waits| waits.loader == self.id());
        let index = known.unwrap_or_else(|| {
            let place = self.add(recording.clone());
            state.waits.push(Waits { loader: self.id(), place, open: Slab::new(), begun: 0 });
            state.waits.len() - 1
        });
        let waits = &mut state.waits[index];
        waits.begun += 1;
        let wait = waits.open.insert(Wait { number: waits.begun, frame, keys, has_batch: false });
        drop(state);
        Some(Ticket { requests: self, recording, wait })
    }

    fn add(&self, recording: Arc<Recording>) -> u64 {
        let InOrder { by_place, arrivals } = &mut *self.lock();
        *arrivals += 1;
        by_place.insert(*arrivals, recording);
        *arrivals
    }
}

/// An open wait. Dropping it ends the wait, so cancelling the resolver does too.
pub(super) struct Ticket<'a> {
    requests: &'a Requests,
    recording: Arc<Recording>,
    wait: usize,
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let state = &mut *self.recording.lock();
        let Some(index) = state.waits.iter().position(|it| it.loader == self.requests.id()) else {
            return;
        };
        if let Some(wait) = state.waits[index].open.try_remove(self.wait)
            && !wait.has_batch
            && let Some(resolver) = state.resolver(wait.frame.span)
        {
            resolver.loads = resolver.loads.saturating_sub(1);
        }
        if state.waits[index].open.is_empty() {
            let place = state.waits.swap_remove(index).place;
            self.requests.lock().by_place.remove(&place);
        }
    }
}

impl<T> Watched<T> {
    pub(super) fn new(loader: T) -> Self {
        Self { loader, hasher: RandomState::default(), requests: Requests::default() }
    }

    /// Notes that the running resolver waits for `keys`. This must come before the engine queues
    /// them, since their batch may start at once on another thread.
    pub(super) fn wait_for<K: Hash + 'static>(&self, keys: &[K]) -> Option<Ticket<'_>> {
        self.requests.begin_wait(match keys {
            [key] => Keys::One(self.hash(key)),
            _ => Keys::Many(keys.iter().map(|key| self.hash(key)).collect()),
        })
    }

    /// Runs `load` as the batch for `keys`.
    pub(super) async fn batch<K: Hash + 'static, F: Future>(
        &self,
        keys: &[K],
        load: F,
    ) -> F::Output {
        let path = type_name::<T>().split('<').next().unwrap_or_default();
        let name = path.rsplit("::").next().unwrap_or_default();
        let hashes = keys.iter().map(|key| self.hash(key)).collect();
        let requests = Vec::from_iter(self.requests.lock().by_place.values().cloned());
        let batch = OpenBatch::open(self.requests.id(), name, hashes, requests);
        Scoped::new(batch.scope(), load).await
    }

    fn hash<K: Hash + 'static>(&self, key: &K) -> u64 {
        self.hasher.hash_one((TypeId::of::<K>(), key))
    }
}

impl<T> fmt::Debug for Watched<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watched").finish_non_exhaustive()
    }
}
