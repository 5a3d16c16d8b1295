//! How instances tell each other to drop what they have cached.
//!
//! Each instance also sends itself a heartbeat down the same channel. One that comes back proves
//! that every earlier notice has arrived, and caches are trusted only for a moment after that.

use super::DynStore;
use crate::support::{
    cache::Evict,
    channel_health::NoticeChannelHealth,
    clock::millis,
    log,
    secret::Key,
    task::{catch_panic, within},
};
use parking_lot::RwLock;
use std::{
    collections::HashMap,
    fmt,
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::{Notify, broadcast};

/// A short line of ASCII text that passes between instances. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice(pub(crate) Message);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Changed(Key),
    Evict {
        cache: Key,
        key: Option<Key>,
    },
    Heartbeat {
        instance: Key,
        sent: u64,
    },
    /// Also stands for text that cannot be read, since it may have been an eviction.
    ForgetAll,
}

impl Notice {
    /// Says that the record under `key` was changed or deleted.
    pub fn changed(key: Key) -> Self {
        Self(Message::Changed(key.half()))
    }

    pub(crate) fn evict(cache: Key, key: Option<Key>) -> Self {
        Self(Message::Evict { cache, key })
    }

    /// Reads what `Display` wrote.
    pub fn parse(text: &str) -> Self {
        let words: Vec<&str> = text.splitn(4, ' ').collect();
        let message = || match words[..] {
            ["changed", key] => Some(Message::Changed(key.parse().ok()?)),
            ["evict", cache] => Some(Message::Evict { cache: cache.parse().ok()?, key: None }),
            ["evict", cache, key] => {
                Some(Message::Evict { cache: cache.parse().ok()?, key: Some(key.parse().ok()?) })
            }
            ["beat", instance, sent] => Some(Message::Heartbeat {
                instance: instance.parse().ok()?,
                sent: sent.parse().ok()?,
            }),
            _ => None,
        };
        Self(message().unwrap_or(Message::ForgetAll))
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Message::Changed(key) => write!(f, "changed {key}"),
            Message::Evict { cache, key: None } => write!(f, "evict {cache}"),
            Message::Evict { cache, key: Some(key) } => write!(f, "evict {cache} {key}"),
            Message::Heartbeat { instance, sent } => write!(f, "beat {instance} {sent}"),
            Message::ForgetAll => f.write_str("forget"),
        }
    }
}

/// Where [`SessionStore::listen`](super::SessionStore::listen) hands in what it hears.
pub struct Inbox {
    pub(crate) health: Arc<NoticeChannelHealth>,
    pub(crate) caches: RwLock<HashMap<Key, Arc<dyn Evict>>>,
    /// Everything delivered, for whoever passes it on.
    pub(crate) relay: broadcast::Sender<Notice>,
    sessions: Key,
    /// Wakes those who await a session's end. Sessions share them by their key's first byte.
    watchers: Box<[Notify]>,
    instance: Key,
    started: Instant,
    heard: Notify,
}

const BEAT_EVERY: Duration = Duration::from_millis(500);
/// How long after sending a heartbeat that came back the caches are trusted.
const TRUST_FOR: Duration = Duration::from_millis(1500);
const RECONNECT_AFTER: Duration = Duration::from_secs(3);

impl Inbox {
    pub(crate) fn new(instance: Key) -> Self {
        Self {
            health: Arc::new(NoticeChannelHealth::always_up()),
            caches: RwLock::default(),
            relay: broadcast::channel(4096).0,
            sessions: Self::session_cache(),
            watchers: (0..=u8::MAX).map(|_| Notify::new()).collect(),
            instance,
            started: Instant::now(),
            heard: Notify::new(),
        }
    }

    pub(super) fn session_cache() -> Key {
        Key::derive("cache", "sessions")
    }

    /// Acts on one notice.
    pub fn deliver(&self, notice: &Notice) {
        let evict = |cache: &Key, key: Option<&Key>| {
            let cache = self.caches.read().get(cache).cloned();
            cache.inspect(|cache| cache.evict(key));
        };
        match notice.0 {
            Message::Changed(key) => {
                evict(&self.sessions, Some(&key));
                self.watcher(key).notify_waiters();
            }
            Message::Evict { cache, key } => evict(&cache, key.as_ref()),
            Message::Heartbeat { instance, sent }
                if instance == self.instance && sent <= millis(self.started.elapsed()) =>
            {
                let sent = Duration::from_millis(sent);
                if !self.health.is_up() {
                    // Whoever passes notices on has missed the same ones.
                    let _ = self.relay.send(Notice(Message::ForgetAll));
                }
                self.health.mark_up_until(self.started + sent + TRUST_FOR);
                self.heard.notify_one();
            }
            Message::Heartbeat { .. } => {}
            Message::ForgetAll => self.health.reset_caches(),
        }
        if self.relay.receiver_count() > 0 {
            let _ = self.relay.send(notice.clone());
        }
    }

    /// Whether `notice` is a heartbeat that someone will take as proof that no notice was lost.
    #[cfg(feature = "redis")]
    pub(crate) fn relies_on(&self, notice: &Notice) -> bool {
        matches!(notice.0, Message::Heartbeat { instance, .. } if instance == self.instance || self.relay.receiver_count() > 0)
    }

    pub(crate) fn watcher(&self, key: Key) -> &Notify {
        &self.watchers[usize::from(key.prefix()[0])]
    }

    /// Keeps the channel open, for ever.
    pub(super) async fn keep_listening(&self, store: &dyn DynStore, timeout: Duration) {
        let mut reported = false;
        loop {
            let silence = async {
                while tokio::time::timeout(RECONNECT_AFTER, self.heard.notified()).await.is_ok() {
                    if std::mem::take(&mut reported) {
                        tracing::info!(target: log::NOTICES, "the store's push channel is back; caches are in use");
                    }
                }
            };
            let cause = tokio::select! {
                ended = catch_panic(store.listen(self)) => ended.flatten().err().map_or("it was closed".into(), |e| e.to_string()),
                () = silence => "no heartbeat came back".into(),
                never = self.beat(store, timeout) => match never {},
            };
            self.health.mark_down();
            self.deliver(&Notice(Message::ForgetAll));
            if !std::mem::replace(&mut reported, true) {
                tracing::warn!(target: log::NOTICES, %cause, "the store's push channel is down; caches are bypassed");
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }

    async fn beat(&self, store: &dyn DynStore, timeout: Duration) -> std::convert::Infallible {
        // The first beats may leave before the subscription stands.
        let mut pause = Duration::from_millis(5);
        loop {
            tokio::time::sleep(pause).await;
            let beat = Message::Heartbeat {
                instance: self.instance,
                sent: millis(self.started.elapsed()),
            };
            // A beat that fails is one that does not come back.
            let _ = within(timeout, "the store", store.publish(&Notice(beat))).await;
            pause = if self.health.is_up() { BEAT_EVERY } else { (pause * 2).min(BEAT_EVERY) };
        }
    }
}

impl fmt::Debug for Inbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inbox").field("trusted", &self.health.is_up()).finish_non_exhaustive()
    }
}
