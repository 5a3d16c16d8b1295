//! A store that pushes its changes, and needs no server.

use tower_keep::{
    BoxError, Key, Timestamp,
    store::{Inbox, Listing, MemoryStore, Notice, Outcome, Page, Patch, Record, SessionStore},
};

/// A store in memory that pushes over a channel, as a server would.
#[derive(Clone)]
pub(crate) struct PushingStore(MemoryStore, tokio::sync::broadcast::Sender<Notice>);

impl Default for PushingStore {
    fn default() -> Self {
        Self(MemoryStore::new(), tokio::sync::broadcast::channel(1000).0)
    }
}

impl PushingStore {
    fn changed<T>(&self, key: Key, outcome: T) -> T {
        let _ = self.1.send(Notice::changed(key));
        outcome
    }
}

impl SessionStore for PushingStore {
    async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        self.0.create(key, record).await
    }

    async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        self.0.read(key).await
    }

    async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
        let outcome = self.0.patch(key, patch).await;
        if patch.is_touch() { outcome } else { self.changed(key, outcome) }
    }

    async fn rotate(&self, old: Key, new: Key, record: &Record) -> Result<bool, BoxError> {
        self.changed(old, self.0.rotate(old, new, record).await)
    }

    async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        self.changed(key, self.0.delete(key).await)
    }

    async fn list(&self, listing: &Listing) -> Result<Page, BoxError> {
        self.0.list(listing).await
    }

    async fn sweep(&self, now: Timestamp, limit: usize) -> Result<Vec<(Key, Record)>, BoxError> {
        self.0.sweep(now, limit).await
    }

    fn pushes(&self) -> bool {
        true
    }

    async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        Ok(self.1.send(notice.clone()).map(drop)?)
    }

    async fn listen(&self, inbox: &Inbox) -> Result<(), BoxError> {
        let mut notices = self.1.subscribe();
        loop {
            inbox.deliver(&notices.recv().await?);
        }
    }
}
