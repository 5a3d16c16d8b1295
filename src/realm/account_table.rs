//! The table under the grants cache, which an eviction always wins against.
//!
//! A load is noted before it begins, and is kept only if its note is still there when it ends. Parallel
//! misses share the note, which makes one load of them. An entry costs one pointer, since there is one for
//! each user who is active.

use super::{AccountState, Identity};
use crate::support::{
    cache::Evict,
    channel_health::NoticeChannelHealth,
    clock::{Clock, Timestamp},
    error::Error,
    secret::Key,
};
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use parking_lot::Mutex;
use std::{
    hash::BuildHasher,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};
use tokio::sync::OnceCell;

const SHARDS: usize = 64;
/// Together 100,000, with room for the shards that get more than their share.
const MOST_IN_A_SHARD: usize = 1750;
/// The spellings of one name share a hash, so a lookup goes through them all.
const MOST_SPELLINGS: usize = 16;

pub(crate) struct AccountTable {
    shards: Box<[Mutex<Shard>]>,
    hasher: RandomState,
    clears: AtomicU64,
    life: Duration,
    clock: Clock,
    health: Arc<NoticeChannelHealth>,
}

#[derive(Default)]
struct Shard {
    ready: HashTable<Arc<AccountState>>,
    /// By owner.
    loading: Vec<(u64, Weak<Load>)>,
}

struct Load {
    identity: Identity,
    lease: Lease,
    outcome: OnceCell<Result<Arc<AccountState>, Error>>,
}

/// Lets an account that was handed out be checked for staleness without a lookup.
#[derive(Debug)]
pub(super) struct Lease {
    /// In milliseconds. It is 0 once the account is evicted.
    until: AtomicU64,
    /// Changes with each clear of the table, each reset of the channel and each reload.
    epoch: u64,
    /// A hash of the folded name.
    owner: u64,
}

impl Lease {
    /// For an account that no table holds.
    pub(super) fn expired() -> Self {
        Self { until: AtomicU64::new(0), epoch: 0, owner: 0 }
    }

    fn end(&self) {
        self.until.store(0, SeqCst);
    }

    fn until(&self) -> u64 {
        self.until.load(SeqCst)
    }
}

impl AccountTable {
    pub(crate) fn new(life: Duration, clock: Clock, health: Arc<NoticeChannelHealth>) -> Self {
        let (shards, hasher) =
            ((0..SHARDS).map(|_| Mutex::default()).collect(), RandomState::default());
        Self { shards, hasher, clears: AtomicU64::new(0), life, clock, health }
    }

    #[inline]
    pub(super) fn is_valid(&self, lease: &Lease, generation: u32, now: Timestamp) -> bool {
        now.as_millis() < lease.until()
            && self.health.is_up()
            && lease.epoch == self.epoch(generation)
    }

    fn epoch(&self, generation: u32) -> u64 {
        ((self.clears.load(SeqCst) + self.health.resets()) << 32) | u64::from(generation)
    }

    fn shard(&self, owner: u64) -> &Mutex<Shard> {
        // The table itself goes by the lowest and the highest bits.
        &self.shards[(owner >> 32) as usize % SHARDS]
    }

    /// The cached account, else the one that `load` makes with the lease that it is given.
    pub(super) async fn get_or_load<F: Future<Output = Result<Arc<AccountState>, Error>>>(
        &self,
        identity: &Identity,
        generation: u32,
        load: impl FnOnce(Lease) -> F,
    ) -> Result<Arc<AccountState>, Error> {
        if self.life.is_zero() || !self.health.is_up() {
            return load(Lease::expired()).await;
        }
        let (owner, now) =
            (self.hasher.hash_one(Identity::owner_key(identity.principal())), self.clock.now());
        let is_wanted = |own: &Identity, lease: &Lease| {
            own == identity && self.is_valid(lease, generation, now)
        };
        let note = {
            let Shard { ready, loading } = &mut *self.shard(owner).lock();
            if let Some(account) =
                ready.find(owner, |account| is_wanted(&account.identity, &account.lease))
            {
                return Ok(account.clone());
            }
            loading.retain(|(_, note)| note.strong_count() > 0);
            let mut others = loading
                .iter()
                .filter(|(own, _)| *own == owner)
                .filter_map(|(_, note)| note.upgrade());
            others.find(|note| is_wanted(&note.identity, &note.lease)).unwrap_or_else(|| {
                let lease = Lease {
                    until: (now + self.life).as_millis().into(),
                    epoch: self.epoch(generation),
                    owner,
                };
                let note =
                    Arc::new(Load { identity: identity.clone(), lease, outcome: OnceCell::new() });
                loading.push((owner, Arc::downgrade(&note)));
                note
            })
        };
        let outcome = note.outcome.get_or_init(async || {
            let outcome =
                load(Lease { until: AtomicU64::new(0), epoch: note.lease.epoch, owner }).await;
            self.finish(&note, outcome.as_ref().ok());
            outcome
        });
        outcome.await.clone()
    }

    fn finish(&self, note: &Load, account: Option<&Arc<AccountState>>) {
        let (owner, now) = (note.lease.owner, self.clock.now().as_millis());
        let ready = &mut self.shard(owner).lock().ready;
        let until = note.lease.until.swap(0, SeqCst);
        let Some(account) = account.filter(|_| now < until) else { return };
        account.lease.until.store(until, SeqCst);
        remove(ready, owner, |old| old.identity == account.identity);
        if ready.iter_hash(owner).filter(|old| old.lease.owner == owner).count() >= MOST_SPELLINGS {
            remove(ready, owner, |_| true);
        }
        if ready.len() >= MOST_IN_A_SHARD {
            let mut ends: Vec<u64> = ready.iter().map(|old| old.lease.until()).collect();
            let (_, &mut oldest, _) = ends.select_nth_unstable(MOST_IN_A_SHARD / 16);
            remove_until(ready, oldest.max(now));
        }
        ready.insert_unique(owner, account.clone(), |account| account.lease.owner);
    }

    /// Frees the accounts whose time is up.
    pub(crate) fn prune(&self) {
        let now = self.clock.now().as_millis();
        self.shards.iter().for_each(|shard| remove_until(&mut shard.lock().ready, now));
    }
}

fn remove(
    ready: &mut HashTable<Arc<AccountState>>,
    owner: u64,
    is_meant: impl Fn(&AccountState) -> bool,
) {
    while let Ok(entry) =
        ready.find_entry(owner, |account| account.lease.owner == owner && is_meant(account))
    {
        entry.remove().0.lease.end();
    }
}

/// Whatever leaves the table must lose its lease, since no eviction could reach it any more.
fn remove_until(ready: &mut HashTable<Arc<AccountState>>, time: u64) {
    ready
        .extract_if(|account| account.lease.until() <= time)
        .for_each(|account| account.lease.end());
}

impl Evict for AccountTable {
    fn evict(&self, key: Option<&Key>) {
        let Some(owner) = key.map(|key| self.hasher.hash_one(key)) else {
            self.clears.fetch_add(1, SeqCst);
            return;
        };
        let Shard { ready, loading } = &mut *self.shard(owner).lock();
        remove(ready, owner, |_| true);
        let notes =
            loading.iter().filter(|(own, _)| *own == owner).filter_map(|(_, note)| note.upgrade());
        notes.for_each(|note| note.lease.end());
    }
}
