//! Wraps any store with timeouts and a cache, and touches each session only now and then.

use super::{
    DamagedRecord, DynStore, Inbox, Kind, Listing, LocalStore, Notice, OpenStore, Outcome, Page,
    Patch, Record, touches::Touches,
};
use crate::support::{
    cache::{Evict, LeasedCache},
    clock::{Clock, Timestamp},
    error::{BoxError, Error, ErrorKind},
    log,
    secret::{Key, random},
    task::{Background, OnDrop, deadline, within},
};
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use std::{any::Any, collections::HashSet, sync::Arc, time::Duration};

/// Whether sessions read from a shared store are kept in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SessionCache {
    /// For up to 5 minutes if the store pushes changes (Redis, PostgreSQL, a central server),
    /// otherwise not at all.
    #[default]
    Auto,
    /// Every request reads the store, and so sees other instances' writes at once.
    Off,
    /// For up to this long. If the store cannot push, another instance's write or logout may go
    /// unseen for as long.
    For(Duration),
}

/// Whether a use of a session postpones its idle limit. The stricter choice is the greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Touch {
    #[default]
    Yes,
    No,
}

/// What can be said about a session without waiting.
pub(crate) enum CacheLookup {
    Hit(Arc<Record>),
    Absent,
    /// The store must be asked.
    Miss,
}

pub(crate) struct CachingStore {
    store: Arc<dyn DynStore>,
    /// The same store, where it can be read without a future.
    local: Option<Box<dyn LocalStore>>,
    /// Indexed by the first half of the key, because a notice carries only that half.
    cache: Arc<LeasedCache<Option<Arc<Cached>>>>,
    caching: bool,
    /// The sessions that a request is touching just now, so that no other request does too.
    touching: Mutex<HashSet<Key>>,
    touches: Option<Arc<Touches>>,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) clock: Clock,
    timeout: Duration,
    _listener: Option<Background>,
}

struct Cached {
    key: Key,
    record: ArcSwap<Record>,
}

const STORE: &str = "the session store";
const CACHED_SESSIONS: u64 = 100_000;

impl CachingStore {
    pub(crate) fn new(
        OpenStore { store, local, batches }: OpenStore,
        cache: SessionCache,
        clock: Clock,
        timeout: Duration,
    ) -> Result<Self, Error> {
        let inbox = Arc::new(Inbox::new(Key::of(&random::<20>()?)));
        local.as_ref().inspect(|local| local.subscribe(&inbox));
        let life = match cache {
            SessionCache::Auto if store.pushes() => Duration::from_secs(300),
            SessionCache::For(life) if local.is_none() => life,
            _ => Duration::ZERO,
        };
        let cache =
            Arc::new(LeasedCache::new(CACHED_SESSIONS, life, clock.clone(), inbox.health.clone()));
        inbox.caches.write().insert(Inbox::session_cache(), cache.clone());
        let _listener = store.pushes().then(|| {
            inbox.health.mark_down();
            let (inbox, store) = (inbox.clone(), store.clone());
            Background::spawn(async move { inbox.keep_listening(&*store, timeout).await })
        });
        let (caching, touching) = (!life.is_zero(), Mutex::default());
        let touches = batches.map(|store| Touches::new(store, inbox.clone(), timeout));
        Ok(Self {
            store,
            local,
            cache,
            caching,
            touching,
            touches,
            inbox,
            clock,
            timeout,
            _listener,
        })
    }

    /// Gives the push channel a moment to come up, so that the first requests find caches in use.
    pub(crate) async fn wait_for_channel(&self) {
        for _ in 0..100 {
            if self.inbox.health.is_up() {
                return;
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// The cache of this name, which notices reach. The first caller sets its type and bounds.
    pub(crate) fn cache<V: Clone + Send + Sync + 'static>(
        &self,
        name: Key,
        capacity: u64,
        life: Duration,
    ) -> Result<Arc<LeasedCache<V>>, Error> {
        let new = || {
            Arc::new(LeasedCache::<V>::new(
                capacity,
                life,
                self.clock.clone(),
                self.inbox.health.clone(),
            )) as _
        };
        let cache: Arc<dyn Any + Send + Sync> =
            self.inbox.caches.write().entry(name).or_insert_with(new).clone();
        cache.downcast().map_err(|_| {
            Error::new(
                ErrorKind::Misuse,
                "a cache of this name holds another type; pick another name",
            )
        })
    }

    pub(crate) async fn evict(&self, cache: Key, key: Option<Key>) -> Result<(), Error> {
        self.broadcast(&Notice::evict(cache, key)).await
    }

    /// Has every instance read each session anew.
    #[cfg(feature = "central-server")]
    pub(crate) async fn evict_sessions(&self) -> Result<(), Error> {
        self.evict(Inbox::session_cache(), None).await
    }

    /// Acts on a notice here at once, and elsewhere as far as the store can push.
    pub(crate) async fn broadcast(&self, notice: &Notice) -> Result<(), Error> {
        self.inbox.deliver(notice);
        self.publish(notice).await
    }

    pub(crate) async fn publish(&self, notice: &Notice) -> Result<(), Error> {
        within(self.timeout, STORE, self.store.publish(notice)).await
    }

    /// Whether this many sixths of the time between two touches have passed.
    fn has_waited(&self, sixths: u64, record: &Record, now: Timestamp, touch: Touch) -> bool {
        let longest = if self.local.is_some() { 1000 } else { 60_000 };
        let waited = now.as_millis().saturating_sub(record.last_access.get().as_millis());
        touch == Touch::Yes && waited * 6 >= (record.idle_millis / 10).clamp(1, longest) * sixths
    }

    fn needs_touch(&self, record: &Record, now: Timestamp, touch: Touch) -> bool {
        self.has_waited(6, record, now, touch)
    }

    pub(crate) fn peek(&self, key: &Key, now: Timestamp, touch: Touch) -> CacheLookup {
        let usable = |record: &Arc<Record>| record.kind() == Kind::Session && record.is_live(now);
        if let Some(local) = &self.local {
            let record = local.session(key, now, &|record| self.needs_touch(record, now, touch));
            return record.map_or(CacheLookup::Absent, CacheLookup::Hit);
        }
        let cached = self.caching.then(|| self.cache.get(&key.half(), now)).flatten().flatten();
        let record = cached
            .filter(|cached| cached.key == *key)
            .map(|cached| cached.record.load_full())
            .filter(usable);
        let Some(record) = record.filter(|record| !self.needs_touch(record, now, touch)) else {
            return CacheLookup::Miss;
        };
        if let Some(touches) =
            self.touches.as_ref().filter(|_| self.has_waited(5, &record, now, touch))
        {
            touches.add(*key, &record, now);
        }
        CacheLookup::Hit(record)
    }

    /// The live session under `key`.
    pub(crate) async fn session(
        &self,
        key: Key,
        touch: Touch,
    ) -> Result<Option<Arc<Record>>, Error> {
        let now = self.clock.now();
        match self.peek(&key, now, touch) {
            CacheLookup::Hit(record) => return Ok(Some(record)),
            CacheLookup::Absent => return Ok(None),
            CacheLookup::Miss => {}
        }
        let mut fresh = false;
        let load = self.cache.get_or_load(key.half(), async || {
            fresh = true;
            Ok(self
                .read(key, Kind::Session)
                .await?
                .map(|record| Arc::new(Cached { key, record: ArcSwap::from_pointee(record) })))
        });
        let loaded: Result<_, Error> = deadline(self.timeout, STORE, load).await;
        let Ok(Some(cached)) = loaded else {
            // Made-up ids must not take up room.
            self.cache.evict(Some(&key.half()));
            return loaded.map(|_| None);
        };

        if cached.key != key {
            return Ok(None);
        }
        let mut record = cached.record.load_full();
        let claimed = self.needs_touch(&record, now, touch) && self.touching.lock().insert(key);
        let _release = OnDrop(|| _ = claimed && self.touching.lock().remove(&key));
        // Another instance may have touched it, which sends no notice, so the copy is read again.
        if !fresh && (claimed || !record.is_live(now)) {
            let Some(latest) = self.read(key, Kind::Session).await? else {
                self.cache.evict(Some(&key.half()));
                return Ok(None);
            };
            record = Arc::new(latest);
            cached.record.store(record.clone());
        }
        if claimed && self.needs_touch(&record, now, touch) {
            let patch = Patch::at(now).touching();
            match within(self.timeout, STORE, self.store.patch(key, &patch)).await {
                Ok(Outcome::Missing) => {
                    self.cache.evict(Some(&key.half()));
                    return Ok(None);
                }
                Ok(_) => record.last_access.advance(now),
                // The session was read a moment ago, and the next request tries again.
                Err(error) => {
                    tracing::warn!(target: log::STORE, %error, "a session was not touched")
                }
            }
        }
        Ok(Some(record))
    }

    /// A live record of this kind, from the store itself.
    pub(crate) async fn read(&self, key: Key, kind: Kind) -> Result<Option<Record>, Error> {
        Ok(self.read_any(key).await?.filter(|record| record.kind() == kind))
    }

    pub(crate) async fn read_any(&self, key: Key) -> Result<Option<Record>, Error> {
        let read = async { unless_damaged(key, self.store.read(key).await, None) };
        Ok(within(self.timeout, STORE, read)
            .await?
            .filter(|record| record.is_live(self.clock.now())))
    }

    pub(crate) async fn create(&self, key: Key, record: &Record) -> Result<bool, Error> {
        within(self.timeout, STORE, self.store.create(key, record)).await
    }

    pub(crate) async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, Error> {
        self.change(key, self.store.patch(key, patch), Outcome::Missing).await
    }

    /// Applies `patch` to the record under `key`, or to `empty`, which is then stored there.
    pub(crate) async fn create_or_patch(
        &self,
        key: Key,
        mut empty: Record,
        patch: &Patch,
    ) -> Result<(), Error> {
        empty.apply(patch);
        if !self.create(key, &empty).await? && self.patch(key, patch).await? == Outcome::Missing {
            self.create(key, &empty).await?;
        }
        Ok(())
    }

    pub(crate) async fn rotate(&self, old: Key, new: Key, record: &Record) -> Result<bool, Error> {
        self.change(old, self.store.rotate(old, new, record), false).await
    }

    pub(crate) async fn delete(&self, key: Key) -> Result<bool, Error> {
        self.change(key, self.store.delete(key), true).await
    }

    async fn change<T>(
        &self,
        key: Key,
        write: impl Future<Output = Result<T, BoxError>>,
        if_damaged: T,
    ) -> Result<T, Error> {
        // A write that failed or was dropped may still have reached the store.
        let _evict = OnDrop(|| self.inbox.deliver(&Notice::changed(key)));
        within(self.timeout, STORE, async { unless_damaged(key, write.await, if_damaged) }).await
    }

    pub(crate) async fn list(&self, listing: &Listing) -> Result<Page, Error> {
        let mut page = within(self.timeout, STORE, self.store.list(listing)).await?;
        let now = self.clock.now();
        page.records.retain(|(_, record)| record.is_live(now));
        Ok(page)
    }

    /// All of one user's live records of a kind.
    pub(crate) async fn owned(&self, owner: Key, kind: Kind) -> Result<Vec<(Key, Record)>, Error> {
        let (mut listing, mut all) =
            (Listing { kind, owner: Some(owner), after: None, limit: 500 }, Vec::new());
        loop {
            let page = self.list(&listing).await?;
            all.extend(page.records);
            if page.next <= listing.after {
                return Ok(all);
            }
            listing.after = page.next;
        }
    }

    pub(crate) async fn sweep(&self, limit: usize) -> Result<Vec<(Key, Record)>, Error> {
        within(self.timeout, STORE, self.store.sweep(self.clock.now(), limit)).await
    }
}

fn unless_damaged<T>(key: Key, result: Result<T, BoxError>, instead: T) -> Result<T, BoxError> {
    match result {
        Err(error) if error.is::<DamagedRecord>() => {
            tracing::error!(target: log::STORE, %key, %error, "a record is treated as absent");
            Ok(instead)
        }
        other => other,
    }
}
