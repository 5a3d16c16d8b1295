//! Where second factors are kept.

use crate::support::{error::BoxError, secret::Key, task::BoxFuture};
use parking_lot::Mutex;
use std::{collections::BTreeMap, fmt, ops::Bound, sync::Arc};

/// Keeps one text under each key, for good: a user whose text is lost logs in without a code.
///
/// The texts are at most a few KiB long, and the secrets in them are encrypted. An `Err` is an outage,
/// and lets nobody in.
pub trait FactorStore: Send + Sync + 'static {
    /// The text under `key`, as it is now. Do not read it from a cache or a replica.
    fn read(&self, key: Key) -> impl Future<Output = Result<Option<String>, BoxError>> + Send;

    /// Puts `new` in the place of `old`, at one stroke, and says whether `old` was still there. `None` stands for
    /// no text. A code works only once because of this.
    fn replace(
        &self,
        key: Key,
        old: Option<&str>,
        new: Option<&str>,
    ) -> impl Future<Output = Result<bool, BoxError>> + Send;

    /// Some of the keys that follow `after`, in their order. None are left once it is empty.
    fn keys(&self, after: Option<Key>) -> impl Future<Output = Result<Vec<Key>, BoxError>> + Send;

    /// Checks or makes the store's set-up, at the build and at each reload.
    fn verify(&self) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

type Answer<'a, T> = BoxFuture<'a, Result<T, BoxError>>;

/// [`FactorStore`] with its futures boxed.
pub(crate) trait DynFactorStore: Send + Sync {
    fn read(&self, key: Key) -> Answer<'_, Option<String>>;
    fn replace<'a>(
        &'a self,
        key: Key,
        old: Option<&'a str>,
        new: Option<&'a str>,
    ) -> Answer<'a, bool>;
    fn keys(&self, after: Option<Key>) -> Answer<'_, Vec<Key>>;
    fn verify(&self) -> Answer<'_, ()>;
}

impl<S: FactorStore> DynFactorStore for S {
    fn read(&self, key: Key) -> Answer<'_, Option<String>> {
        Box::pin(FactorStore::read(self, key))
    }

    fn replace<'a>(
        &'a self,
        key: Key,
        old: Option<&'a str>,
        new: Option<&'a str>,
    ) -> Answer<'a, bool> {
        Box::pin(FactorStore::replace(self, key, old, new))
    }

    fn keys(&self, after: Option<Key>) -> Answer<'_, Vec<Key>> {
        Box::pin(FactorStore::keys(self, after))
    }

    fn verify(&self) -> Answer<'_, ()> {
        Box::pin(FactorStore::verify(self))
    }
}

/// Keeps factors until the process ends, for tests and demonstrations. Clones share them.
#[derive(Clone, Default)]
pub struct MemoryFactors(Arc<Mutex<BTreeMap<Key, String>>>);

impl MemoryFactors {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }
}

impl FactorStore for MemoryFactors {
    async fn read(&self, key: Key) -> Result<Option<String>, BoxError> {
        Ok(self.0.lock().get(&key).cloned())
    }

    async fn replace(
        &self,
        key: Key,
        old: Option<&str>,
        new: Option<&str>,
    ) -> Result<bool, BoxError> {
        let mut texts = self.0.lock();
        if texts.get(&key).map(String::as_str) != old {
            return Ok(false);
        }
        match new {
            Some(new) => texts.insert(key, new.into()),
            None => texts.remove(&key),
        };
        Ok(true)
    }

    async fn keys(&self, after: Option<Key>) -> Result<Vec<Key>, BoxError> {
        let range = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        Ok(self.0.lock().range(range).map(|(key, _)| *key).take(500).collect())
    }
}

impl fmt::Debug for MemoryFactors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryFactors").finish_non_exhaustive()
    }
}
