//! The map under the memory store.

use crate::{session::Record, support::secret::Key};
use foldhash::HashMap;
use parking_lot::RwLock;
use std::sync::Arc;

/// In shards, so that threads rarely meet, and growing one holds up few requests.
pub(super) struct Table(Box<[Shard]>);

#[derive(Default)]
#[repr(align(128))]
struct Shard(RwLock<HashMap<Key, Arc<Record>>>);

impl Table {
    pub(super) fn new() -> Self {
        Self((0..=u8::MAX).map(|_| Shard::default()).collect())
    }

    /// Shards follow the order of keys.
    pub(super) fn shard(&self, key: &Key) -> &RwLock<HashMap<Key, Arc<Record>>> {
        &self.0[usize::from(key.prefix()[0])].0
    }

    pub(super) fn get(&self, key: &Key) -> Option<Arc<Record>> {
        self.shard(key).read().get(key).cloned()
    }

    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|shard| shard.0.read().len()).sum()
    }

    /// The `limit` lowest keys after `after` whose records are `wanted`, in order.
    pub(super) fn find(
        &self,
        after: Option<Key>,
        limit: usize,
        wanted: impl Fn(&Record) -> bool,
    ) -> Vec<Key> {
        let mut keys = Vec::new();
        for shard in &self.0[after.map_or(0, |key| key.prefix()[0].into())..] {
            if keys.len() >= limit {
                break;
            }
            keys.extend(
                shard
                    .0
                    .read()
                    .iter()
                    .filter(|(key, record)| Some(**key) > after && wanted(record))
                    .map(|(key, _)| *key),
            );
        }
        keys.sort_unstable();
        keys.truncate(limit);
        keys
    }
}
