//! The bearer tokens that have been verified, until they expire. A keyed hash of a Basic call's name and
//! password counts as one, where a directory would have to check them.

use super::{AccountState, AppUser, Identity};
use crate::support::{clock::Timestamp, secret::Key};
use arc_swap::ArcSwapWeak;
use moka::{policy::EvictionPolicy, sync::Cache};
use std::sync::Arc;

/// Of the tokens together. What is kept of one grows with its length.
const MOST_BYTES: u64 = 8 << 20;
const LEAST_WEIGHT: usize = 512;

pub(crate) struct BearerCache(Cache<Key, Arc<KnownBearer>, foldhash::fast::RandomState>);

pub(crate) struct KnownBearer {
    pub(crate) identity: Identity,
    pub(crate) user: Option<AppUser>,
    pub(crate) has_second_factor: bool,
    /// Its entry in the grants cache, so that a request need not look that up.
    pub(crate) account: ArcSwapWeak<AccountState>,
    until: Timestamp,
    weight: u32,
}

impl BearerCache {
    pub(super) fn new() -> Self {
        let builder =
            Cache::builder().max_capacity(MOST_BYTES).eviction_policy(EvictionPolicy::lru());
        Self(
            builder
                .weigher(|_, known: &Arc<KnownBearer>| known.weight)
                .build_with_hasher(Default::default()),
        )
    }

    pub(crate) fn get(&self, token: &[u8], now: Timestamp) -> Option<Arc<KnownBearer>> {
        self.0.get(&Key::of(token)).filter(|known| now < known.until)
    }

    pub(crate) fn insert(
        &self,
        token: &[u8],
        identity: Identity,
        user: Option<AppUser>,
        has_second_factor: bool,
        until: Timestamp,
    ) -> Arc<KnownBearer> {
        let weight = u32::try_from(token.len().max(LEAST_WEIGHT)).unwrap_or(u32::MAX);
        let known = Arc::new(KnownBearer {
            identity,
            user,
            has_second_factor,
            account: ArcSwapWeak::default(),
            until,
            weight,
        });
        self.0.insert(Key::of(token), known.clone());
        known
    }
}
