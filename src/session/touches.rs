//! Touches busy sessions a little early and many in one call, so that no request has to wait for it.
//!
//! A batch may be lost without harm. The cached record moves only once the store has the touch, so the request
//! that finds a touch due writes it itself.

use super::{BatchStore, Inbox, Notice, Record};
use crate::support::{clock::Timestamp, log, secret::Key, task::within};
use foldhash::HashMap;
use parking_lot::Mutex;
use std::{sync::Arc, time::Duration};

const GATHER_FOR: Duration = Duration::from_millis(250);
/// A server does nothing else while it works on one batch.
const LARGEST_BATCH: usize = 200;

pub(super) struct Touches {
    store: Box<dyn BatchStore>,
    inbox: Arc<Inbox>,
    timeout: Duration,
    /// Each stays until its batch has been answered.
    waiting: Mutex<HashMap<Key, (Timestamp, Arc<Record>)>>,
}

impl Touches {
    pub(super) fn new(
        store: Box<dyn BatchStore>,
        inbox: Arc<Inbox>,
        timeout: Duration,
    ) -> Arc<Self> {
        Arc::new(Self { store, inbox, timeout, waiting: Mutex::default() })
    }

    pub(super) fn add(self: &Arc<Self>, key: Key, record: &Arc<Record>, now: Timestamp) {
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        let mut waiting = self.waiting.lock();
        if waiting.is_empty() {
            runtime.spawn(self.clone().write_until_none_waits());
        }
        waiting.entry(key).or_insert_with(|| (now, record.clone()));
    }

    async fn write_until_none_waits(self: Arc<Self>) {
        loop {
            tokio::time::sleep(GATHER_FOR).await;
            let all: Vec<_> =
                self.waiting.lock().iter().map(|(key, (at, _))| (*key, *at)).collect();
            for batch in all.chunks(LARGEST_BATCH) {
                let outcome =
                    within(self.timeout, "the session store", self.store.touch_all(batch)).await;
                match &outcome {
                    Ok(missing) => {
                        missing.iter().for_each(|key| self.inbox.deliver(&Notice::changed(*key)))
                    }
                    Err(error) => {
                        tracing::warn!(target: log::STORE, %error, "some sessions were not touched")
                    }
                }
                let mut waiting = self.waiting.lock();
                for (at, record) in batch
                    .iter()
                    .filter_map(|(key, _)| waiting.remove(key))
                    .filter(|_| outcome.is_ok())
                {
                    record.last_access.advance(at);
                }
                if waiting.is_empty() {
                    return;
                }
            }
        }
    }
}
