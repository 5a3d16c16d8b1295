//! A cache that an eviction always wins against.
//!
//! A load first puts an empty slot into moka and then fills that slot. An eviction removes the
//! slot, so a load that raced it fills something that nobody can find any more. Parallel misses
//! wait on the same slot, which makes one load of them.

use super::channel_health::NoticeChannelHealth;
use crate::support::{
    clock::{Clock, Timestamp},
    secret::Key,
};
use moka::{ops::compute::Op, policy::EvictionPolicy};
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};
use tokio::sync::OnceCell;

pub(crate) struct LeasedCache<V> {
    slots: moka::sync::Cache<Key, Arc<Slot<V>>, foldhash::fast::RandomState>,
    clears: AtomicU64,
    life: Duration,
    clock: Clock,
    health: Arc<NoticeChannelHealth>,
}

struct Slot<V> {
    lease: Lease,
    value: OnceCell<V>,
}

/// Says whether a slot is still good.
struct Lease {
    evicted: AtomicBool,
    epoch: u64,
    until: Timestamp,
}

impl<V: Clone + Send + Sync + 'static> LeasedCache<V> {
    pub(crate) fn new(
        capacity: u64,
        life: Duration,
        clock: Clock,
        health: Arc<NoticeChannelHealth>,
    ) -> Self {
        let slots = moka::sync::Cache::builder()
            .max_capacity(capacity)
            // The default policy may turn a new entry away; this one never does.
            .eviction_policy(EvictionPolicy::lru())
            // Only frees memory: leases decide what is fresh.
            .time_to_live(life.clamp(Duration::from_secs(1), Duration::from_secs(86_400)))
            .eviction_listener(|_, slot: Arc<Slot<V>>, _| slot.lease.evicted.store(true, SeqCst))
            .build_with_hasher(foldhash::fast::RandomState::default());
        Self { slots, clears: AtomicU64::new(0), life, clock, health }
    }

    pub(crate) fn get(&self, key: &Key, now: Timestamp) -> Option<V> {
        let slot = self.slots.get(key).filter(|slot| self.is_valid(&slot.lease, now))?;
        slot.value.get().cloned()
    }

    /// The cached value, else the one that `load` gives.
    pub(crate) async fn get_or_load<E, F: Future<Output = Result<V, E>>>(
        &self,
        key: Key,
        load: impl FnOnce() -> F,
    ) -> Result<V, E> {
        let slot = self.slot(key);
        slot.value.get_or_try_init(load).await.cloned()
    }

    fn slot(&self, key: Key) -> Arc<Slot<V>> {
        let now = self.clock.now();
        let fresh = |evicted| {
            let (evicted, until) = (AtomicBool::new(evicted), now + self.life);
            let lease = Lease { evicted, epoch: self.epoch(), until };
            Arc::new(Slot { lease, value: OnceCell::new() })
        };
        if self.life.is_zero() || !self.health.is_up() {
            return fresh(true);
        }
        let outcome = self.slots.entry(key).and_compute_with(|entry| match entry {
            Some(entry) if self.is_valid(&entry.value().lease, now) => Op::Nop,
            _ => Op::Put(fresh(false)),
        });
        outcome.into_entry().map_or_else(|| fresh(true), moka::Entry::into_value)
    }

    fn is_valid(&self, lease: &Lease, now: Timestamp) -> bool {
        now < lease.until
            && !lease.evicted.load(SeqCst)
            && self.health.is_up()
            && lease.epoch == self.epoch()
    }

    /// Both counts only grow, so their sum changes whenever either does.
    fn epoch(&self) -> u64 {
        self.clears.load(SeqCst) + self.health.resets()
    }
}

/// Eviction without knowing the value's type.
pub(crate) trait Evict: std::any::Any + Send + Sync {
    /// One key, or all.
    fn evict(&self, key: Option<&Key>);
}

impl<V: Clone + Send + Sync + 'static> Evict for LeasedCache<V> {
    fn evict(&self, key: Option<&Key>) {
        match key {
            Some(key) => {
                if let Some(slot) = self.slots.remove(key) {
                    slot.lease.evicted.store(true, SeqCst);
                }
            }
            None => {
                self.clears.fetch_add(1, SeqCst);
                self.slots.invalidate_all();
            }
        }
    }
}
