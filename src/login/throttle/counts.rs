//! The counts of failed logins.
//!
//! A counter is a marker with one value for each failure, named by its time and by a fingerprint of
//! the guess. An account has one counter for each address, and one for all addresses together.
//! Markers cannot be listed, so an account is cleared by giving it a new epoch: its failures carry
//! the epoch as their value, and those of another epoch do not count.

use super::{MOST_FAILURES, network};
use crate::{
    login::Engine,
    session::{Kind, Patch, Record},
    support::{
        clock::Timestamp,
        error::Error,
        log,
        secret::{Key, random},
        text::shorten,
    },
};
use parking_lot::Mutex;
use std::{collections::HashMap, net::IpAddr, sync::Arc, time::Duration};

const COUNTS: &str = "counts failed logins; `keep user passwd` clears a user's";

const EPOCH: &str = "epoch";
const FIRST_EPOCH: &str = "1";
/// In a fingerprint, it stands before a hash of the name as it was typed.
const SPELLING: char = '.';

/// Once an account has this many failures from everywhere, each address gets one try.
const FROM_EVERYWHERE: usize = 100;

/// The counters that one guess falls under.
#[derive(Clone)]
pub(super) struct Counters {
    /// The account's from this address, and the account's from all addresses.
    pub(super) account: Option<[Key; 2]>,
    pub(super) address: Option<Key>,
    /// The same for the same name and password, within this process.
    pub(super) fingerprint: String,
}

/// The failures of one counter that still count, by fingerprint, and how many it allows.
pub(super) struct Count {
    pub(super) failures: HashMap<String, Timestamp>,
    limit: usize,
}

impl Counters {
    pub(super) fn new(
        engine: &Engine,
        username: Option<&str>,
        address: Option<IpAddr>,
        fingerprint: &str,
    ) -> Self {
        let place = address.map(|address| network::of(address).to_string()).unwrap_or_default();
        let account = username
            .map(|name| folded(engine, name))
            .map(|name| [Key::derive("failures", &format!("{name}\0{place}")), account_key(&name)]);
        let spelling = Key::derive("spelling", username.unwrap_or_default()).prefix();
        let fingerprint = format!("{fingerprint}{SPELLING}{}", hex::encode(spelling));
        Self { account, address: address.map(address_key), fingerprint }
    }

    /// After a right guess, forgets the failures from this address under the same spelling. Another
    /// spelling may be another user's name, whose count this user must not be able to clear.
    pub(super) async fn clear_own_failures(&self, engine: &Engine) -> Result<(), Error> {
        let Some([here, _]) = self.account else { return Ok(()) };
        let Some(counter) = read(engine, here).await? else { return Ok(()) };
        let own = spelling_of(&self.fingerprint);
        let (cleared, kept): (Vec<_>, Vec<_>) = counter
            .values()
            .partition(|(name, _)| spelling_of(name).is_none_or(|other| Some(other) == own));
        if kept.is_empty() {
            return clear(engine, here).await;
        }
        let patch =
            cleared.iter().fold(Patch::at(engine.now()), |patch, (name, _)| patch.set(name, None));
        engine.throttle.unstored.get(&here).inspect(|unstored| _ = unstored.lock().apply(&patch));
        engine.store.patch(here, &patch).await.map(drop)
    }

    /// Counts the guess as wrong, unless it has been counted already.
    pub(super) async fn add_failure(&self, engine: &Engine) {
        if let Some([here, everywhere]) = self.account {
            let all = read(engine, everywhere).await.unwrap_or_default();
            let epoch = epoch_of(all.as_ref()).unwrap_or(FIRST_EPOCH);
            add(engine, here, &self.fingerprint, epoch).await;
            add(engine, everywhere, &self.fingerprint, epoch).await;
        }
        if let Some(address) = self.address {
            add(engine, address, &self.fingerprint, FIRST_EPOCH).await;
        }
    }
}

/// The count of an account from one address.
pub(super) async fn of_account(
    engine: &Engine,
    [here, everywhere]: [Key; 2],
) -> Result<Count, Error> {
    let (own, limit) = (read(engine, here).await?, engine.policy.throttle.per_account);
    let all = if own.is_some() { read(engine, everywhere).await? } else { None };
    let epoch = epoch_of(all.as_ref());
    let under_attack = failures(engine, all.as_ref(), epoch).len() >= FROM_EVERYWHERE.max(limit);
    Ok(Count {
        failures: failures(engine, own.as_ref(), epoch),
        limit: if under_attack { 1 } else { limit },
    })
}

pub(super) async fn of_address(engine: &Engine, key: Key) -> Result<Count, Error> {
    let failures = failures(engine, read(engine, key).await?.as_ref(), None);
    Ok(Count { failures, limit: engine.policy.throttle.per_address })
}

/// Forgets an account's failures from every address.
pub(crate) async fn clear_account(engine: &Engine, username: &str) -> Result<(), Error> {
    engine.require_own_logins(COUNTS)?;
    let (key, epoch) =
        (account_key(&folded(engine, username)), u32::from_le_bytes(random()?).to_string());
    engine.throttle.unstored.invalidate(&key);
    let patch = Patch::at(engine.now()).touching().set(EPOCH, Some(epoch));
    engine.store.create_or_patch(key, empty_counter(engine), &patch).await
}

pub(crate) async fn clear_address(engine: &Engine, address: IpAddr) -> Result<(), Error> {
    engine.require_own_logins(COUNTS)?;
    clear(engine, address_key(address)).await
}

async fn clear(engine: &Engine, key: Key) -> Result<(), Error> {
    engine.throttle.unstored.invalidate(&key);
    engine.store.delete(key).await.map(drop)
}

impl Count {
    /// How many more guesses may fail. With none left, the error says how long to wait.
    pub(super) fn room(&self, engine: &Engine) -> Result<usize, Error> {
        let mut times: Vec<_> = self.failures.values().collect();
        times.sort_unstable();
        let Some(blocking) = times.iter().rev().nth(self.limit - 1) else {
            return Ok(self.limit - times.len());
        };
        let wait = (**blocking + engine.policy.throttle.window).since(engine.now());
        let minutes = wait.as_secs().div_ceil(60).max(1);
        let plural = if minutes == 1 { "" } else { "s" };
        Err(Error::throttled(
            format!("Too many logins failed. Try again in {minutes} minute{plural}."),
            wait,
        ))
    }
}

/// A counter, with the failures that only this process knows of.
async fn read(engine: &Engine, key: Key) -> Result<Option<Record>, Error> {
    let stored = engine.store.read(key, Kind::Marker).await?;
    let unstored = engine.throttle.unstored.get(&key).map(|record| record.lock().clone());
    let Some(mut record) = unstored.filter(|record| record.is_live(engine.now())) else {
        return Ok(stored);
    };
    let values = Arc::make_mut(record.values.get_or_insert_default());
    values.extend(
        stored.iter().flat_map(Record::values).map(|(name, value)| (name.clone(), value.clone())),
    );
    Ok(Some(record))
}

/// A store that takes no writes must not switch the throttle off, so the failure is then kept here.
async fn add(engine: &Engine, key: Key, fingerprint: &str, epoch: &str) {
    let (counter, now) = (read(engine, key).await.unwrap_or_default(), engine.now());
    let counted = failures(engine, counter.as_ref(), Some(epoch));
    if counted.contains_key(fingerprint) {
        return;
    }
    let mut patch = Patch::at(now).touching();
    for (name, value) in counter.iter().flat_map(Record::values) {
        if name != EPOCH && failure(engine, name, value, Some(epoch)).is_none() {
            patch = patch.set(name, None);
        }
    }
    if counted.len() < MOST_FAILURES {
        patch = patch.set(&format!("{}-{fingerprint}", now.as_millis()), Some(epoch.into()));
    }
    if let Err(error) = engine.store.create_or_patch(key, empty_counter(engine), &patch).await {
        tracing::warn!(target: log::THROTTLE, %error, "a failed login is counted by this instance alone");
        let own =
            engine.throttle.unstored.get_with(key, || Arc::new(Mutex::new(empty_counter(engine))));
        let mut own = own.lock();
        own.last_access.advance(now);
        own.apply(&patch);
    }
}

fn failures(
    engine: &Engine,
    counter: Option<&Record>,
    epoch: Option<&str>,
) -> HashMap<String, Timestamp> {
    let values = counter.into_iter().flat_map(Record::values);
    values.filter_map(|(name, value)| failure(engine, name, value, epoch)).collect()
}

/// The fingerprint and the time of a value that is a failure which still counts.
fn failure(
    engine: &Engine,
    name: &str,
    value: &str,
    epoch: Option<&str>,
) -> Option<(String, Timestamp)> {
    let (at, fingerprint) = name.split_once('-')?;
    let at = Timestamp::from_millis(at.parse().ok()?);
    let counts = engine.now() < at + engine.policy.throttle.window
        && epoch.is_none_or(|epoch| epoch == value);
    counts.then(|| (fingerprint.into(), at))
}

fn spelling_of(fingerprint: &str) -> Option<&str> {
    Some(fingerprint.rsplit_once(SPELLING)?.1)
}

fn epoch_of(counter: Option<&Record>) -> Option<&str> {
    counter?.value(EPOCH)
}

fn empty_counter(engine: &Engine) -> Record {
    Record::new(Kind::Marker, engine.now(), engine.policy.throttle.window, Duration::MAX)
}

fn folded(engine: &Engine, username: &str) -> String {
    let (name, realms) = (shorten(username, 4096), engine.realms.load());
    (engine.policy.fold_for_throttle)(
        &realms.as_ref().map_or_else(|| name.into(), |realms| realms.bare_name(name)),
    )
}

fn account_key(folded: &str) -> Key {
    Key::derive("failures-of", folded)
}

fn address_key(address: IpAddr) -> Key {
    Key::derive("failures-from", &network::of(address).to_string())
}
