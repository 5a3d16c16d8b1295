//! Whether evictions that other instances announce are known to be arriving.

use super::clock::millis;
use std::{
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    time::Instant,
};

/// All caches of a manager share one, and are bypassed while it says that the channel is down.
#[derive(Debug)]
pub(crate) struct NoticeChannelHealth {
    started: Instant,
    /// The channel counts as up until this many milliseconds after `started`.
    up_until: AtomicU64,
    resets: AtomicU64,
}

const FOR_EVER: u64 = u64::MAX;

impl NoticeChannelHealth {
    /// For a store that has no channel, and so cannot lose a notice.
    pub(crate) fn always_up() -> Self {
        Self {
            started: Instant::now(),
            up_until: AtomicU64::new(FOR_EVER),
            resets: AtomicU64::new(0),
        }
    }

    pub(crate) fn is_up(&self) -> bool {
        let until = self.up_until.load(SeqCst);
        until == FOR_EVER || millis(self.started.elapsed()) < until
    }

    pub(crate) fn mark_up_until(&self, until: Instant) {
        // Notices may have been lost while the channel was down.
        if !self.is_up() {
            self.reset_caches();
        }
        self.up_until.fetch_max(millis(until.saturating_duration_since(self.started)), SeqCst);
    }

    pub(crate) fn mark_down(&self) {
        self.up_until.store(0, SeqCst);
    }

    /// Makes everything stale that has been cached so far.
    pub(crate) fn reset_caches(&self) {
        self.resets.fetch_add(1, SeqCst);
    }

    /// How often the caches have been reset.
    pub(crate) fn resets(&self) -> u64 {
        self.resets.load(SeqCst)
    }
}
