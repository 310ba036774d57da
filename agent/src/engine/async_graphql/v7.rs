//! What is particular to async-graphql 7.

#[path = "each_version/mod.rs"]
mod each_version;

use async_graphql as engine;
#[cfg(feature = "dataloader")]
pub use each_version::DataLoader;
pub use each_version::TracedSchema;
#[cfg(feature = "dataloader")]
use futures_core::future::BoxFuture;

use crate::agent::Agent;

impl Agent {
    /// Wraps a schema whose impl blocks carry `#[resolvers]`. Plain fields stay on async-graphql's
    /// fast path, which any extension leaves.
    pub fn wrap<E: engine::Executor>(&self, schema: E) -> TracedSchema<E> {
        TracedSchema::new(self, schema)
    }
}

#[cfg(feature = "dataloader")]
impl<T> DataLoader<T> {
    /// A loader that runs its batches through `spawner`, such as `tokio::spawn`.
    pub fn new<S, R>(loader: T, spawner: S) -> Self
    where
        S: Fn(BoxFuture<'static, ()>) -> R + Send + Sync + 'static,
    {
        Self::with_cache(loader, spawner, engine::dataloader::NoCache)
    }
}

#[cfg(feature = "dataloader")]
impl<T, C: engine::dataloader::CacheFactory> DataLoader<T, C> {
    /// Like [`new`](DataLoader::new), with a cache.
    pub fn with_cache<S, R>(loader: T, spawner: S, cache: C) -> Self
    where
        S: Fn(BoxFuture<'static, ()>) -> R + Send + Sync + 'static,
    {
        let watched = super::watched::Watched::new(loader);
        Self(engine::dataloader::DataLoader::with_cache(watched, spawner, cache))
    }
}
