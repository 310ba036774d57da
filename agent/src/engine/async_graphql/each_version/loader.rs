//! A `DataLoader` whose batches know who waited for them.

use std::collections::HashMap;
use std::fmt;
use std::hash::Hash;
use std::ops::Deref;
use std::time::Duration;

use super::engine::dataloader::{self, CacheFactory, Loader, NoCache};
use crate::engine::async_graphql::watched::Watched;

/// Takes the place of async-graphql's `DataLoader`: change the import, nothing else.
///
/// Each batch gets a span under the first resolver that waited for it, with its size and a link to
/// every resolver that waited, in whichever request. The loader's calls go under that span. Any
/// other request that waited gets a span too, without the calls.
pub struct DataLoader<T, C = NoCache>(pub(crate) dataloader::DataLoader<Watched<T>, C>);

impl<T, C: CacheFactory> DataLoader<T, C> {
    /// How long a batch waits for more keys.
    #[must_use]
    pub fn delay(self, delay: Duration) -> Self {
        Self(self.0.delay(delay))
    }

    /// How many keys start a batch at once.
    #[must_use]
    pub fn max_batch_size(self, keys: usize) -> Self {
        Self(self.0.max_batch_size(keys))
    }

    /// The loader that was passed in.
    pub fn loader(&self) -> &T {
        &self.0.loader().loader
    }

    /// Loads the value of one key.
    pub async fn load_one<K>(&self, key: K) -> Result<Option<T::Value>, T::Error>
    where
        K: Send + Sync + Hash + Eq + Clone + 'static,
        T: Loader<K>,
    {
        let _waiting = self.0.loader().wait_for(std::slice::from_ref(&key));
        self.0.load_one(key).await
    }

    /// Loads the values of several keys.
    pub async fn load_many<K, I>(&self, keys: I) -> Result<HashMap<K, T::Value>, T::Error>
    where
        K: Send + Sync + Hash + Eq + Clone + 'static,
        I: IntoIterator<Item = K>,
        T: Loader<K>,
    {
        let keys = Vec::from_iter(keys);
        let _waiting = self.0.loader().wait_for(&keys);
        self.0.load_many(keys).await
    }
}

impl<T, C> fmt::Debug for DataLoader<T, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DataLoader").finish_non_exhaustive()
    }
}

/// For the cache's methods, such as `feed_one` and `clear`.
impl<T, C> Deref for DataLoader<T, C> {
    type Target = dataloader::DataLoader<Watched<T>, C>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

#[cfg_attr(feature = "boxed-trait", async_trait::async_trait)]
impl<K, T> Loader<K> for Watched<T>
where
    K: Send + Sync + Hash + Eq + Clone + 'static,
    T: Loader<K>,
{
    type Value = T::Value;
    type Error = T::Error;

    async fn load(&self, keys: &[K]) -> Result<HashMap<K, T::Value>, T::Error> {
        self.batch(keys, self.loader.load(keys)).await
    }
}
