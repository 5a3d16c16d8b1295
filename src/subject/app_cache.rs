//! Caches for the app's own use.

use crate::{
    login::Engine,
    support::{cache::LeasedCache, error::Error, secret::Key},
};
use std::{fmt, sync::Arc, time::Duration};

/// A bounded cache whose evictions reach other instances as those of grants do.
///
/// ```
/// # async fn demo(security: tower_keep::SecurityManager) -> Result<(), tower_keep::BoxError> {
/// use std::time::Duration;
///
/// let menus = security.cache::<String>("menus", 10_000, Duration::from_secs(600))?;
/// let load = async { Ok::<_, std::io::Error>("Orders, Stock".to_owned()) };
/// let menu = menus.get_or_load("clerk", load).await?;
/// menus.evict("clerk").await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Cache<V> {
    engine: Arc<Engine>,
    name: Key,
    slots: Arc<LeasedCache<V>>,
}

impl<V: Clone + Send + Sync + 'static> Cache<V> {
    pub(crate) fn open(
        engine: Arc<Engine>,
        name: &str,
        capacity: u64,
        life: Duration,
    ) -> Result<Self, Error> {
        let name = Key::derive("app-cache", name);
        Ok(Self { slots: engine.store.cache(name, capacity, life)?, engine, name })
    }

    /// The cached value, else the one that `load` gives. Parallel misses share one load, and a
    /// load that races an eviction is not kept.
    pub async fn get_or_load<E>(
        &self,
        key: &str,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        self.slots.get_or_load(Key::of(key.as_bytes()), |_| load).await
    }

    /// Drops one entry, on every instance if the store pushes.
    pub async fn evict(&self, key: &str) -> Result<(), Error> {
        self.engine.store.evict(self.name, Some(Key::of(key.as_bytes()))).await
    }

    /// Drops all entries, on every instance if the store pushes.
    pub async fn evict_all(&self) -> Result<(), Error> {
        self.engine.store.evict(self.name, None).await
    }
}

impl<V> fmt::Debug for Cache<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").finish_non_exhaustive()
    }
}
