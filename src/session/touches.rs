//! Gathers the touches of busy sessions, so that the store gets many in one call and no request waits.

use super::{BatchStore, Inbox, Notice};
use crate::support::{clock::Timestamp, log, secret::Key, task::within};
use parking_lot::Mutex;
use std::{sync::Arc, time::Duration};

const GATHER_FOR: Duration = Duration::from_millis(250);
/// A touch that comes this long after the last has none to be gathered with.
const QUIET: Duration = Duration::from_secs(1);
/// A server does nothing else while it works on one batch.
const LARGEST_BATCH: usize = 200;

pub(super) struct Touches {
    store: Box<dyn BatchStore>,
    inbox: Arc<Inbox>,
    timeout: Duration,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<(Key, Timestamp)>,
    /// The last session that was due, and when.
    last: Option<(Key, Timestamp)>,
}

impl Touches {
    pub(super) fn new(
        store: Box<dyn BatchStore>,
        inbox: Arc<Inbox>,
        timeout: Duration,
    ) -> Arc<Self> {
        Arc::new(Self { store, inbox, timeout, queue: Mutex::default() })
    }

    /// Whether it takes the touch on. If not, the caller must see to it.
    pub(super) fn defer(self: &Arc<Self>, key: Key, now: Timestamp) -> bool {
        let mut queue = self.queue.lock();
        let is_busy = queue
            .last
            .replace((key, now))
            .is_some_and(|(other, at)| other != key && now.since(at) < QUIET);
        let Some(runtime) = tokio::runtime::Handle::try_current().ok().filter(|_| is_busy) else {
            return false;
        };
        if queue.waiting.is_empty() {
            runtime.spawn(self.clone().write_soon());
        }
        queue.waiting.push((key, now));
        true
    }

    async fn write_soon(self: Arc<Self>) {
        tokio::time::sleep(GATHER_FOR).await;
        let waiting = std::mem::take(&mut self.queue.lock().waiting);
        for batch in waiting.chunks(LARGEST_BATCH) {
            let untouched = within(self.timeout, "the session store", self.store.touch_all(batch))
                .await
                .unwrap_or_else(|error| {
                    tracing::warn!(target: log::STORE, %error, "some sessions were not touched");
                    batch.iter().map(|(key, _)| *key).collect()
                });
            // The next request of each reads it anew.
            untouched.into_iter().for_each(|key| self.inbox.deliver(&Notice::changed(key)));
        }
    }
}
