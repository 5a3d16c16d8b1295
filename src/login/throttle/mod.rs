//! Slows down guessing. The counts live in the store, so instances share them.

mod alias;
mod attempt;
mod counts;
mod gate;
mod network;

use crate::{session::Record, support::secret::Key};
use gate::Gates;
use parking_lot::Mutex;
use std::{
    sync::{Arc, Once},
    time::Duration,
};

pub(crate) use alias::AliasCount;
pub(crate) use attempt::{Attempt, Guess};
pub(crate) use counts::{clear_account, clear_address};

/// How many logins may fail within a sliding window before more get 429.
///
/// By default, in 15 minutes: 5 for one account from one address, and 100 from one address. Once
/// an account has 100 from all addresses together, each address gets one try. An address that has
/// not failed is never held back, so a stranger cannot lock a user out from elsewhere. The
/// same wrong password counts once.
///
/// ```
/// use tower_keep::{SecurityManager, Throttle};
///
/// let builder = SecurityManager::builder().throttle(Throttle::default().per_account(10));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Throttle {
    per_account: usize,
    per_address: usize,
    window: Duration,
}

impl Default for Throttle {
    fn default() -> Self {
        Self { per_account: 5, per_address: 100, window: Duration::from_mins(15) }
    }
}

impl Throttle {
    /// No throttling.
    pub fn off() -> Self {
        Self::default().window(Duration::ZERO)
    }

    /// Failures for one account from one address: 1 to 1,000.
    #[must_use]
    pub fn per_account(mut self, failures: usize) -> Self {
        self.per_account = failures.clamp(1, MOST_FAILURES);
        self
    }

    /// Failures from one address, or one IPv6 /64 network, for all accounts: 1 to 1,000.
    #[must_use]
    pub fn per_address(mut self, failures: usize) -> Self {
        self.per_address = failures.clamp(1, MOST_FAILURES);
        self
    }

    /// How long a failure counts.
    #[must_use]
    pub fn window(mut self, window: Duration) -> Self {
        self.window = window;
        self
    }
}

/// What one record can hold, with room to spare.
const MOST_FAILURES: usize = 1000;

/// What an instance keeps of the throttle in its own memory.
pub(super) struct ThrottleState {
    gates: Gates,
    /// The failures that the store would not take, by counter.
    unstored: moka::sync::Cache<Key, Arc<Mutex<Record>>>,
    warned_of_no_address: Once,
}

impl ThrottleState {
    pub(super) fn new() -> Self {
        let unstored = moka::sync::Cache::builder()
            .max_capacity(50_000)
            .eviction_policy(moka::policy::EvictionPolicy::lru());
        Self {
            gates: Gates::default(),
            unstored: unstored.build(),
            warned_of_no_address: Once::new(),
        }
    }
}
