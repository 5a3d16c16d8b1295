//! Runs password hashes off the async threads, a few at a time.

use crate::{
    credentials::{PasswordHash, hash_password},
    realm::Login,
    support::{
        error::Error,
        secret::{keyed_token, random},
        task::Interest,
    },
};
use parking_lot::Mutex;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use zeroize::Zeroizing;

pub(crate) struct Hasher {
    running: Arc<Semaphore>,
    waiting: Arc<Semaphore>,
    decoy: Mutex<Decoy>,
    /// Whether a name and a password matched a stored hash, by a keyed hash of all three. A changed
    /// password has another stored hash, so it finds nothing here.
    verdicts: moka::sync::Cache<String, bool>,
    key: Zeroizing<[u8; 32]>,
}

/// The costliest hash met so far. Every failure takes about as long as it does.
struct Decoy {
    hash: PasswordHash,
    took: Duration,
}

/// Whether a password that matched before may skip the hash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HashCache {
    Bypass,
    Use,
}

/// The hashing of one login attempt.
pub(super) struct PasswordCheck<'a> {
    hasher: &'a Hasher,
    login: &'a Login,
    cache: HashCache,
    interest: &'a Interest,
    /// What it has spent so far.
    cost: u64,
    time: Duration,
}

const MOST_WAITING: usize = 512;

impl Hasher {
    pub(crate) fn new() -> Result<Self, Error> {
        // The other half of the cores stays free for requests.
        let at_once = std::thread::available_parallelism().map_or(1, |n| (n.get() / 2).clamp(1, 8));
        let verdicts = moka::sync::Cache::builder()
            .max_capacity(10_000)
            .eviction_policy(moka::policy::EvictionPolicy::lru());
        Ok(Self {
            running: Arc::new(Semaphore::new(at_once)),
            waiting: Arc::new(Semaphore::new(MOST_WAITING)),
            decoy: Mutex::new(Decoy { hash: PasswordHash::decoy(), took: Duration::ZERO }),
            verdicts: verdicts.time_to_live(Duration::from_mins(5)).build(),
            key: random()?.into(),
        })
    }

    /// One of the places for logins and new hashes that are under way or waiting.
    pub(crate) fn take_place(&self) -> Result<OwnedSemaphorePermit, Error> {
        let busy = |_| Error::unavailable("hashing", format!("{MOST_WAITING} logins are waiting"));
        self.waiting.clone().try_acquire_owned().map_err(busy)
    }

    /// A hash of `parts` that only this process can compute.
    pub(super) fn fingerprint(&self, parts: &[&[u8]]) -> String {
        keyed_token(&*self.key, parts)
    }

    pub(crate) async fn hash(&self, password: &str, interest: &Interest) -> Result<String, Error> {
        let password = Zeroizing::new(password.to_owned());
        self.run(interest, move || hash_password(&password)).await?.0
    }

    pub(super) fn check<'a>(
        &'a self,
        login: &'a Login,
        cache: HashCache,
        interest: &'a Interest,
    ) -> PasswordCheck<'a> {
        PasswordCheck { hasher: self, login, cache, interest, cost: 0, time: Duration::ZERO }
    }

    /// It fails without running `work` if `interest` is lost while it waits.
    async fn run<T: Send + 'static>(
        &self,
        interest: &Interest,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<(T, Duration), Error> {
        let turn = interest.while_it_lasts(self.running.clone().acquire_owned()).await?;
        let task = tokio::task::spawn_blocking(move || {
            let (_turn, started) = (turn, Instant::now());
            (work(), started.elapsed())
        });
        task.await.map_err(|error| Error::unavailable("hashing", error))
    }
}

/// The same wrong password is counted only once, so its repeats must not each cost a hash. They
/// skip [`Self::matches`] and [`Self::pad`] alike, which keeps unknown names as quick as known ones.
impl PasswordCheck<'_> {
    pub(super) async fn matches(&mut self, hash: &PasswordHash) -> Result<bool, Error> {
        let password = self.login.password().unwrap_or_default();
        if hash.is_plain() {
            return Ok(hash.verify(password));
        }
        let key = self.key(hash.fingerprint());
        let usable = |matched: &bool| !matched || self.cache == HashCache::Use;
        if let Some(matched) = self.hasher.verdicts.get(&key).filter(usable) {
            return Ok(matched);
        }
        let matched = self.compute(hash, password).await?;
        if !matched || self.cache == HashCache::Use {
            self.hasher.verdicts.insert(key, matched);
        }
        Ok(matched)
    }

    /// Makes a failure take the same time for an unknown user, an old hash and a new one.
    pub(super) async fn pad(mut self) {
        let key = self.key([b"", b""]);
        if self.hasher.verdicts.get(&key).is_some() {
            return;
        }
        let (hash, took) = {
            let decoy = self.hasher.decoy.lock();
            (decoy.hash.clone(), decoy.took)
        };
        if self.cost < hash.cost() / 8 || took.is_zero() {
            if self.compute(&hash, "decoy").await.is_err() {
                return;
            }
        } else if self.cost < hash.cost() {
            tokio::time::sleep(took.saturating_sub(self.time)).await;
        }
        self.hasher.verdicts.insert(key, false);
    }

    fn key(&self, [salt, output]: [&[u8]; 2]) -> String {
        let [name, password] = [self.login.username(), self.login.password()]
            .map(|text| text.unwrap_or_default().as_bytes());
        self.hasher.fingerprint(&[salt, output, name, password])
    }

    async fn compute(&mut self, hash: &PasswordHash, password: &str) -> Result<bool, Error> {
        let (own, password) = (hash.clone(), Zeroizing::new(password.to_owned()));
        let (matched, took) = self.hasher.run(self.interest, move || own.verify(&password)).await?;
        (self.cost, self.time) = (self.cost + hash.cost(), self.time + took);
        let mut decoy = self.hasher.decoy.lock();
        if hash.cost() >= decoy.hash.cost() {
            *decoy = Decoy { hash: hash.clone(), took };
        }
        Ok(matched)
    }
}
