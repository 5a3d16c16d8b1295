//! The default store.

use crate::{
    session::{
        Inbox, Kind, Listing, LocalStore, Notice, Outcome, Page, Patch, Record, SessionStore,
    },
    support::{clock::Timestamp, error::BoxError, secret::Key},
};
use parking_lot::{Mutex, RwLock};
use std::{
    collections::BTreeSet,
    fmt,
    sync::{Arc, Weak},
    time::Duration,
};
use table::Table;
mod table;

/// Keeps sessions in this process, so a restart ends them. Clones share their records.
///
/// It never drops a live session to make room: when it is full, new ones are refused with 503.
/// Sessions without a login may fill only half of it, so that they cannot keep users out.
///
/// ```
/// use tower_keep::{SecurityManager, store::MemoryStore};
///
/// let builder = SecurityManager::builder().store(MemoryStore::with_capacity(1_000_000));
/// ```
#[derive(Clone)]
pub struct MemoryStore(Arc<Shared>);

struct Shared {
    records: Table,
    /// Every writer holds this lock, so that the indexes agree with the records.
    indexes: Mutex<Indexes>,
    inboxes: RwLock<Vec<Weak<Inbox>>>,
    capacity: usize,
}

#[derive(Default)]
struct Indexes {
    /// A prefix of the owner, and the key. The record itself settles who owns it.
    by_owner: BTreeSet<([u8; 4], Key)>,
    /// Counts of failed logins have a bound of their own, so that other markers cannot push them out.
    failure_counts: Markers,
    other_markers: Markers,
    anonymous: usize,
    last_purge: Option<Timestamp>,
}

/// Oldest first, which is the one to go when there are too many.
type Markers = BTreeSet<(Timestamp, Key)>;

const MOST_MARKERS: usize = 50_000;

impl Indexes {
    fn markers_like(&mut self, record: &Record) -> &mut Markers {
        if record.is_failure_count() { &mut self.failure_counts } else { &mut self.other_markers }
    }
}

impl MemoryStore {
    /// A store for 100,000 sessions and remember-me tokens.
    pub fn new() -> Self {
        Self::with_capacity(100_000)
    }

    /// A store for this many sessions and remember-me tokens. Memory is taken as it is needed.
    pub fn with_capacity(capacity: usize) -> Self {
        let (records, (indexes, inboxes)) = (Table::new(), Default::default());
        Self(Arc::new(Shared { records, indexes, inboxes, capacity }))
    }

    /// How many records of all kinds it holds, expired ones included until they are swept.
    pub fn len(&self) -> usize {
        self.0.records.len()
    }

    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn get(&self, key: &Key) -> Option<Arc<Record>> {
        self.0.records.get(key)
    }

    fn announce(&self, notice: &Notice) {
        self.0
            .inboxes
            .read()
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|inbox| inbox.deliver(notice));
    }

    fn apply(&self, key: Key, patch: &Patch) -> Outcome {
        let _writing = self.0.indexes.lock();
        let mut shard = self.0.records.shard(&key).write();
        shard.get_mut(&key).map_or(Outcome::Missing, |record| Arc::make_mut(record).apply(patch))
    }

    fn insert(&self, indexes: &mut Indexes, key: Key, record: Record) {
        match (record.kind(), record.owner()) {
            (Kind::Marker, _) if !record.is_lasting_marker() => {
                _ = indexes.markers_like(&record).insert((record.head.created, key))
            }
            (_, Some(owner)) => _ = indexes.by_owner.insert((owner.prefix(), key)),
            (_, None) => indexes.anonymous += 1,
        }
        self.0.records.shard(&key).write().insert(key, Arc::new(record));
    }

    fn remove(&self, indexes: &mut Indexes, key: Key) -> Option<Arc<Record>> {
        let record = self.0.records.shard(&key).write().remove(&key)?;
        match (record.kind(), record.owner()) {
            (Kind::Marker, _) if !record.is_lasting_marker() => {
                _ = indexes.markers_like(&record).remove(&(record.head.created, key))
            }
            (_, Some(owner)) => _ = indexes.by_owner.remove(&(owner.prefix(), key)),
            (_, None) => indexes.anonymous -= 1,
        }
        Some(record)
    }

    fn expired(&self, now: Timestamp, limit: usize) -> Vec<Key> {
        self.0.records.find(None, limit, |record| !record.is_live(now))
    }

    fn make_room(&self, indexes: &mut Indexes, record: &Record) -> Result<(), BoxError> {
        if record.kind() == Kind::Marker && !record.is_lasting_marker() {
            let markers = indexes.markers_like(record);
            if let Some(&(_, oldest)) = markers.first().filter(|_| markers.len() >= MOST_MARKERS) {
                self.remove(indexes, oldest);
            }
            return Ok(());
        }
        let (capacity, now) = (self.0.capacity, record.head.created);
        let full = |indexes: &Indexes| {
            indexes.by_owner.len() + indexes.anonymous >= capacity
                || (record.head.user.is_none() && indexes.anonymous >= capacity.div_ceil(2))
        };
        // A purge reads every record, so a flood must not cause one per request.
        if full(indexes)
            && indexes.last_purge.is_none_or(|at| now.since(at) >= Duration::from_secs(1))
        {
            indexes.last_purge = Some(now);
            for key in self.expired(now, usize::MAX) {
                self.remove(indexes, key);
            }
        }
        if full(indexes) {
            let fix = "raise it with `MemoryStore::with_capacity`, or use Redis or SQL";
            return Err(format!("it is full, at a capacity of {capacity}; {fix}").into());
        }
        Ok(())
    }
}

impl LocalStore for MemoryStore {
    fn session(
        &self,
        key: &Key,
        now: Timestamp,
        needs: &dyn Fn(&Record) -> bool,
    ) -> Option<Arc<Record>> {
        let shard = self.0.records.shard(key).read();
        let record = shard
            .get(key)
            .filter(|record| record.kind() == Kind::Session && record.is_live(now))?;
        if needs(record) {
            record.last_access.advance(now);
        }
        Some(record.clone())
    }

    fn subscribe(&self, inbox: &Arc<Inbox>) {
        let mut inboxes = self.0.inboxes.write();
        inboxes.retain(|inbox| inbox.strong_count() > 0);
        inboxes.push(Arc::downgrade(inbox));
    }
}

impl SessionStore for MemoryStore {
    async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        let indexes = &mut self.0.indexes.lock();
        if self.get(&key).is_some_and(|old| old.is_live(record.created_at())) {
            return Ok(false);
        }
        self.remove(indexes, key);
        self.make_room(indexes, record)?;
        self.insert(indexes, key, record.clone());
        Ok(true)
    }

    async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        Ok(self.get(&key).map(Arc::unwrap_or_clone))
    }

    async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
        let outcome = self.apply(key, patch);
        if outcome == Outcome::Applied && !patch.is_touch() {
            self.announce(&Notice::changed(key));
        }
        Ok(outcome)
    }

    async fn rotate(&self, old: Key, new: Key, record: &Record) -> Result<bool, BoxError> {
        let mut indexes = self.0.indexes.lock();
        let Some(before) = self.get(&old).filter(|old| old.is_live(record.created_at())) else {
            return Ok(false);
        };
        let mut record = record.clone();
        record.inherit(&before);
        self.remove(&mut indexes, old);
        self.remove(&mut indexes, new);
        self.insert(&mut indexes, new, record);
        drop(indexes);
        self.announce(&Notice::changed(old));
        Ok(true)
    }

    async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        let existed = self.remove(&mut self.0.indexes.lock(), key).is_some();
        self.announce(&Notice::changed(key));
        Ok(existed)
    }

    async fn list(&self, listing: &Listing) -> Result<Page, BoxError> {
        let wanted = |record: &Record| {
            record.kind() == listing.kind
                && listing.owner.is_none_or(|owner| record.owner() == Some(owner))
        };
        // One more than a page tells whether another follows.
        let most = listing.limit.saturating_add(1);
        let mut keys = match listing.owner.map(|owner| owner.prefix()) {
            Some(owner) => {
                let indexes = self.0.indexes.lock();
                let owned = indexes
                    .by_owner
                    .range((owner, listing.after.unwrap_or(Key::MIN))..=(owner, Key::MAX))
                    .map(|(_, key)| *key);
                owned
                    .filter(|key| {
                        Some(*key) > listing.after
                            && self.get(key).is_some_and(|record| wanted(&record))
                    })
                    .take(most)
                    .collect()
            }
            None => self.0.records.find(listing.after, most, wanted),
        };
        let more = keys.len() > listing.limit;
        keys.truncate(listing.limit);
        let found =
            keys.iter().filter_map(|key| Some((*key, Arc::unwrap_or_clone(self.get(key)?))));
        Ok(Page::new(found.collect(), keys.last().copied().filter(|_| more)))
    }

    async fn sweep(&self, now: Timestamp, limit: usize) -> Result<Vec<(Key, Record)>, BoxError> {
        let take = |key| {
            let indexes = &mut self.0.indexes.lock();
            self.get(&key).filter(|record| !record.is_live(now))?;
            Some((key, Arc::unwrap_or_clone(self.remove(indexes, key)?)))
        };
        Ok(self.expired(now, limit).into_iter().filter_map(take).collect())
    }

    async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        self.announce(notice);
        Ok(())
    }
}

impl Default for MemoryStore {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore")
            .field("len", &self.len())
            .field("capacity", &self.0.capacity)
            .finish()
    }
}
