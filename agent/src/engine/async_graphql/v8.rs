//! What is particular to async-graphql 8.

#[path = "each_version/mod.rs"]
mod each_version;

use async_graphql_8 as engine;
pub use each_version::{DataLoader, TracedSchema};
use engine::dataloader::{CacheFactory, NoCache};
use engine::runtime::Timer;
use futures_task::Spawn;

use super::watched::Watched;
use crate::agent::Agent;

/// Wraps a schema whose impl blocks carry `#[resolvers]`, as `agent.wrap` does for version 7.
pub fn wrap<E: engine::Executor>(agent: &Agent, schema: E) -> TracedSchema<E> {
    TracedSchema::new(agent, schema)
}

impl<T> DataLoader<T> {
    /// A loader that runs its batches through `spawner`, and delays them with `timer`.
    pub fn new(loader: T, spawner: impl Spawn + Send + Sync + 'static, timer: impl Timer) -> Self {
        Self::with_cache(loader, spawner, timer, NoCache)
    }
}

impl<T, C: CacheFactory> DataLoader<T, C> {
    /// Like [`new`](DataLoader::new), with a cache.
    pub fn with_cache(
        loader: T,
        spawner: impl Spawn + Send + Sync + 'static,
        timer: impl Timer,
        cache: C,
    ) -> Self {
        Self(engine::dataloader::DataLoader::with_cache(
            Watched::new(loader),
            spawner,
            timer,
            cache,
        ))
    }
}
