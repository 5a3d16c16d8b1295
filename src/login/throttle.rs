//! Slows down guessing. The counts live in the store, so instances share them.

use super::LoginLifetime;
use crate::{
    session::{CachingStore, Kind, Outcome, Patch, Record},
    support::{
        clock::Timestamp,
        error::Error,
        log,
        secret::{Key, random},
        text::fold_name,
    },
};
use std::{
    net::{IpAddr, Ipv6Addr},
    sync::Once,
    time::Duration,
};
use tokio::sync::{Semaphore, SemaphorePermit};

/// How many logins may fail within a sliding window before more get 429.
///
/// By default, in 15 minutes: 5 for one account from one address, and 100 from one address. Once
/// an account has 100 from all addresses together, each address gets one try. An address that has
/// not failed is never held back, so a stranger cannot lock a user out from elsewhere.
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

/// What one record can hold, with room to spare.
const MOST_FAILURES: usize = 1000;
const FROM_EVERYWHERE: usize = 100;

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

pub(super) struct ThrottleState {
    limits: Throttle,
    /// Attempts on one account take turns, or a burst would all pass before any is counted.
    turns: Box<[Semaphore]>,
    no_address: Once,
}

/// How many Basic calls of one client are checked side by side.
const PARALLEL_CALLS: u32 = 4;

/// Credentials that someone could find by trying.
pub(crate) struct Guess<'a> {
    pub(super) username: Option<&'a str>,
    pub(super) lifetime: LoginLifetime,
}

/// An attempt that may go ahead. It is settled by [`Self::fail`] or [`Self::succeed`].
pub(super) struct Attempt<'a> {
    store: &'a CachingStore,
    window: Duration,
    pair: Option<Counter>,
    address: Option<Counter>,
    account: Option<Key>,
    _turn: Option<SemaphorePermit<'a>>,
}

/// A marker record with one value for each failure, named by its time.
struct Counter {
    key: Key,
    recent: Vec<Timestamp>,
    outdated: Vec<String>,
}

impl ThrottleState {
    pub(super) fn new(limits: Throttle) -> Self {
        let turns = (0..=u8::MAX).map(|_| Semaphore::new(PARALLEL_CALLS as usize)).collect();
        Self { limits, turns, no_address: Once::new() }
    }

    pub(super) async fn admit<'a>(
        &'a self,
        store: &'a CachingStore,
        guess: Option<Guess<'_>>,
        address: Option<IpAddr>,
    ) -> Result<Attempt<'a>, Error> {
        let Throttle { per_account, per_address, window } = self.limits;
        let mut attempt =
            Attempt { store, window, pair: None, address: None, account: None, _turn: None };
        let Some(guess) = guess.filter(|_| !window.is_zero()) else { return Ok(attempt) };
        let place = address.map(network).unwrap_or_else(|| {
            self.no_address.call_once(|| {
                tracing::warn!(target: log::THROTTLE,
                    "the client's address is unknown, so failed logins count for an account from \
                     anywhere; serve with `into_make_service_with_connect_info::<SocketAddr>()`"
                );
            });
            String::new()
        });
        if let Some(name) = guess.username {
            let name = fold_name(&name[..name.floor_char_boundary(4096)]);
            let (pair, account) = (
                Key::derive("failures", &format!("{name}\0{place}")),
                Key::derive("failures-of", &name),
            );
            let turns = &self.turns[usize::from(pair.prefix()[0])];
            attempt._turn = turns
                .acquire_many(if guess.lifetime == LoginLifetime::Request {
                    1
                } else {
                    PARALLEL_CALLS
                })
                .await
                .ok();
            let pair = attempt.count(pair).await?;
            attempt.check(&pair, per_account)?;
            if !pair.recent.is_empty()
                && attempt.count(account).await?.recent.len() >= FROM_EVERYWHERE.max(per_account)
            {
                attempt.check(&pair, 1)?;
            }
            (attempt.pair, attempt.account) = (Some(pair), Some(account));
        }
        if address.is_some() {
            let counter = attempt.count(Key::derive("failures-from", &place)).await?;
            attempt.check(&counter, per_address)?;
            attempt.address = Some(counter);
        }
        Ok(attempt)
    }
}

impl Attempt<'_> {
    async fn count(&self, key: Key) -> Result<Counter, Error> {
        let mut counter = Counter { key, recent: Vec::new(), outdated: Vec::new() };
        let (record, now) = (self.store.read(key, Kind::Marker).await?, self.store.clock.now());
        for (name, _) in record.iter().flat_map(Record::values) {
            let at =
                name.split('-').next().and_then(|at| at.parse().ok()).map(Timestamp::from_millis);
            match at.filter(|at| now < *at + self.window) {
                Some(at) => counter.recent.push(at),
                None => counter.outdated.push(name.clone()),
            }
        }
        counter.recent.sort_unstable();
        Ok(counter)
    }

    fn check(&self, counter: &Counter, limit: usize) -> Result<(), Error> {
        let Some(blocking) = counter.recent.iter().rev().nth(limit - 1) else { return Ok(()) };
        let wait = (*blocking + self.window).since(self.store.clock.now());
        let minutes = wait.as_secs().div_ceil(60).max(1);
        let plural = if minutes == 1 { "" } else { "s" };
        Err(Error::throttled(
            format!("Too many logins failed. Try again in {minutes} minute{plural}."),
            wait,
        ))
    }

    pub(super) async fn fail(self) -> Result<(), Error> {
        let account = match self.account {
            Some(key) => Some(self.count(key).await?),
            None => None,
        };
        let now = self.store.clock.now();
        let name = format!("{}-{}", now.as_millis(), hex::encode(random::<4>()?));
        for counter in [&self.pair, &self.address, &account].into_iter().flatten() {
            if counter.recent.len() >= MOST_FAILURES {
                continue;
            }
            let patch = Patch::at(now).touching().set(&name, Some("1".into()));
            let patch = counter.outdated.iter().fold(patch, |patch, old| patch.set(old, None));
            if self.store.patch(counter.key, &patch).await? == Outcome::Missing {
                let mut record = Record::new(Kind::Marker, now, self.window, Duration::MAX);
                record.apply(&patch);
                if !self.store.create(counter.key, &record).await? {
                    self.store.patch(counter.key, &patch).await?;
                }
            }
        }
        Ok(())
    }

    pub(super) async fn succeed(self) -> Result<(), Error> {
        if let Some(pair) = self.pair.filter(|pair| !pair.recent.is_empty()) {
            self.store.delete(pair.key).await?;
        }
        Ok(())
    }
}

/// One IPv6 subscriber has a whole /64.
fn network(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V4(v4) => v4.to_string(),
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).to_string(),
    }
}
