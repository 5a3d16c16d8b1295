//! Runs password hashes off the async threads, a few at a time.

use crate::{
    credentials::{PasswordHash, hash_password},
    support::{
        error::Error,
        secret::{keyed_token, random},
    },
};
use parking_lot::Mutex;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::sync::{Semaphore, SemaphorePermit};
use zeroize::Zeroizing;

pub(crate) struct Hasher {
    running: Arc<Semaphore>,
    waiting: Semaphore,
    decoy: Mutex<Decoy>,
    /// Keyed hashes of password and stored hash together, for pairs that matched. A changed
    /// password has another stored hash, so it finds nothing here.
    matched: moka::sync::Cache<String, ()>,
    key: Zeroizing<[u8; 32]>,
}

/// The costliest hash met so far. Every failure takes about as long as it does.
struct Decoy {
    hash: PasswordHash,
    took: Duration,
}

/// What one login attempt has spent on hashing.
#[derive(Default)]
pub(super) struct HashingCost {
    cost: u64,
    time: Duration,
}

/// Whether a password that matched before may skip the hash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HashCache {
    Bypass,
    Use,
}

const MOST_WAITING: usize = 512;

impl Hasher {
    pub(crate) fn new() -> Result<Self, Error> {
        // The other half of the cores stays free for requests.
        let at_once = std::thread::available_parallelism().map_or(1, |n| (n.get() / 2).clamp(1, 8));
        let matched = moka::sync::Cache::builder().max_capacity(10_000);
        Ok(Self {
            running: Arc::new(Semaphore::new(at_once)),
            waiting: Semaphore::new(MOST_WAITING),
            decoy: Mutex::new(Decoy { hash: PasswordHash::decoy(), took: Duration::ZERO }),
            matched: matched.time_to_live(Duration::from_secs(300)).build(),
            key: random()?.into(),
        })
    }

    fn place(&self) -> Result<SemaphorePermit<'_>, Error> {
        let busy = |_| Error::unavailable("hashing", format!("{MOST_WAITING} logins are waiting"));
        self.waiting.try_acquire().map_err(busy)
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<(T, Duration), Error> {
        let _place = self.place()?;
        let turn = self.running.clone().acquire_owned().await;
        // The permit moves along, so that a dropped request does not free it early.
        let task = tokio::task::spawn_blocking(move || {
            let (_turn, started) = (turn, Instant::now());
            (work(), started.elapsed())
        });
        task.await.map_err(|error| Error::unavailable("hashing", error))
    }

    pub(crate) async fn hash(&self, password: &str) -> Result<String, Error> {
        let password = Zeroizing::new(password.to_owned());
        self.run(move || hash_password(&password)).await?.0
    }

    pub(super) async fn verify(
        &self,
        hash: &PasswordHash,
        password: &str,
        hash_cache: HashCache,
        spent: &mut HashingCost,
    ) -> Result<bool, Error> {
        if hash.is_plain() {
            // Under overload a right guess must fail like a wrong one, which needs the decoy.
            return self.place().map(|_| hash.verify(password));
        }
        let [salt, output] = hash.fingerprint();
        let pair = keyed_token(&*self.key, &[salt, output, password.as_bytes()]);
        if hash_cache == HashCache::Use && self.matched.contains_key(&pair) {
            return Ok(true);
        }
        let (own, password) = (hash.clone(), Zeroizing::new(password.to_owned()));
        let (matches, took) = self.run(move || own.verify(&password)).await?;
        (spent.cost, spent.time) = (spent.cost + hash.cost(), spent.time + took);
        let mut decoy = self.decoy.lock();
        if hash.cost() >= decoy.hash.cost() {
            *decoy = Decoy { hash: hash.clone(), took };
        }
        if matches && hash_cache == HashCache::Use {
            self.matched.insert(pair, ());
        }
        Ok(matches)
    }

    /// Makes a failure take the same time for an unknown user, an old hash and a new one.
    pub(super) async fn pad(&self, spent: &mut HashingCost) -> Result<(), Error> {
        let (hash, took) = {
            let decoy = self.decoy.lock();
            (decoy.hash.clone(), decoy.took)
        };
        if spent.cost < hash.cost() / 8 || took.is_zero() {
            self.verify(&hash, "decoy", HashCache::Bypass, spent).await?;
        } else if spent.cost < hash.cost() {
            tokio::time::sleep(took.saturating_sub(spent.time)).await;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::credentials::{Algorithm, HashFormat};

    #[tokio::test]
    async fn every_failure_costs_a_full_hash() {
        let md5 = HashFormat::hex(Algorithm::Md5, 1).read(&"0".repeat(32), "").unwrap();
        for stored in
            [None, Some(PasswordHash::plain("pw")), Some(md5), Some(PasswordHash::decoy())]
        {
            let (hasher, mut spent) = (Hasher::new().unwrap(), HashingCost::default());
            if let Some(hash) = &stored {
                assert!(!hasher.verify(hash, "wrong", HashCache::Use, &mut spent).await.unwrap());
            }
            hasher.pad(&mut spent).await.unwrap();
            assert_eq!(spent.cost, PasswordHash::decoy().cost(), "{stored:?}");
        }
    }

    #[tokio::test]
    async fn only_a_repeated_call_skips_the_hash() {
        let (hasher, hash) =
            (Hasher::new().unwrap(), hash_password("pw").unwrap().parse().unwrap());
        for (hash_cache, hashes) in
            [(HashCache::Use, true), (HashCache::Use, false), (HashCache::Bypass, true)]
        {
            let mut spent = HashingCost::default();
            assert!(hasher.verify(&hash, "pw", hash_cache, &mut spent).await.unwrap());
            assert_eq!(spent.cost > 0, hashes);
        }
    }
}
