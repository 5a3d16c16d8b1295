//! Caches for the app's own use.

use crate::{
    login::Engine,
    support::{
        cache::LeasedCache,
        error::Error,
        secret::Key,
        task::{OnDrop, detach},
    },
};
use parking_lot::Mutex;
use std::{
    convert::Infallible,
    fmt,
    sync::{Arc, OnceLock},
    time::Duration,
};
use tokio::{sync::Notify, time::Instant};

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
    slots: Arc<LeasedCache<Arc<SharedLoad<V>>>>,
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
    /// load that races an eviction is not kept. If that load outlasts
    /// [`call_timeout`](crate::Builder::call_timeout), another caller starts its own.
    pub async fn get_or_load<E>(
        &self,
        key: &str,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        let empty = async || Ok::<_, Infallible>(Arc::new(SharedLoad::new()));
        let Ok(shared) = self.slots.get_or_load(Key::of(key.as_bytes()), empty).await;
        shared.get_or_load(load, self.engine.policy.timeout).await
    }

    /// Drops one entry, on every instance if the store pushes.
    pub async fn evict(&self, key: &str) -> Result<(), Error> {
        self.evict_entries(Some(Key::of(key.as_bytes()))).await
    }

    /// Drops all entries, on every instance if the store pushes.
    pub async fn evict_all(&self) -> Result<(), Error> {
        self.evict_entries(None).await
    }

    async fn evict_entries(&self, key: Option<Key>) -> Result<(), Error> {
        let (engine, name) = (self.engine.clone(), self.name);
        detach(async move { engine.store.evict(name, key).await }).await
    }
}

impl<V> fmt::Debug for Cache<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").finish_non_exhaustive()
    }
}

/// One entry. The app's load runs in the app's own future, which may stop being polled, so its
/// claim on the entry runs out.
struct SharedLoad<V> {
    value: OnceLock<V>,
    claimed_until: Mutex<Option<Instant>>,
    released: Notify,
}

impl<V: Clone> SharedLoad<V> {
    fn new() -> Self {
        Self { value: OnceLock::new(), claimed_until: Mutex::new(None), released: Notify::new() }
    }

    async fn get_or_load<E>(
        &self,
        load: impl Future<Output = Result<V, E>>,
        patience: Duration,
    ) -> Result<V, E> {
        loop {
            let released = self.released.notified();
            if let Some(value) = self.value.get() {
                return Ok(value.clone());
            }
            let Some(until) = self.claim(patience) else { break };
            let _ = tokio::time::timeout_at(until, released).await;
        }
        let _release = OnDrop(|| {
            *self.claimed_until.lock() = None;
            self.released.notify_waiters();
        });
        let value = load.await?;
        Ok(self.value.get_or_init(|| value).clone())
    }

    /// Claims the load, or says until when someone else has it.
    fn claim(&self, patience: Duration) -> Option<Instant> {
        let (mut claimed_until, now) = (self.claimed_until.lock(), Instant::now());
        let other = claimed_until.filter(|until| now < *until);
        *claimed_until = other.or(now.checked_add(patience));
        other
    }
}
