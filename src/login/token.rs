//! Remember-me tokens as they are stored.
//!
//! The cookie is a selector, which names the record, followed by a validator, of which the record
//! holds a hash. A recall replaces the validator. The replacement is derived from the old one and a
//! stored salt, so every request that brings the old one in time gets the same new one.
//!
//! The record also lists the token's sessions, so that ending them need not read all of the user's.

use super::{Caller, Engine};
use crate::{
    realm::{AccountState, Identity},
    session::{
        AuthenticationMethod, Kind, Listing, Outcome, Page, Patch, Record, SessionId, SessionUser,
    },
    support::{
        clock::Timestamp,
        error::{Error, ErrorKind},
        secret::{self, Key, keyed_token},
    },
};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How long a replaced validator still works once its successor has been seen. It covers requests
/// that were under way, and instances whose clocks differ.
const GRACE: Duration = Duration::from_mins(2);
const SELECTOR: usize = 32;
const MOST_RETIRED: usize = 8;

/// The names of a token's values.
const VALIDATOR: &str = "validator";
const LISTS_SESSIONS: &str = "lists-sessions";
const SESSION_PREFIX: &str = "session:";

#[derive(Serialize, Deserialize)]
struct Validator {
    current: Key,
    replaced: Option<Replaced>,
    /// Those that the owner has shut out. One that comes back is refused, and ends nothing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    retired: Vec<Key>,
}

#[derive(Serialize, Deserialize)]
struct Replaced {
    hash: Key,
    /// When it was last answered with its successor, or when that successor was first seen.
    at: Timestamp,
    salt: String,
    /// The successor has not come back yet, so the answer that carried it may have been lost.
    #[serde(default)]
    unseen: bool,
}

/// What a cookie is to its token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Match {
    Current,
    /// It has been replaced, and still works.
    Previous,
    Dead,
    /// It was replaced and its successor is in use, so two devices have held this token.
    Reused,
}

/// The key of the record that a cookie names.
pub(super) fn key_of(cookie: &SessionId) -> Key {
    Key::derive("remember", halves(cookie).0)
}

/// A new token for the caller's device, which is not stored yet.
pub(super) fn new(
    caller: &Caller,
    account: &AccountState,
    second_factor: bool,
) -> Result<(SessionId, Record), Error> {
    let (engine, secret) = (caller.engine(), secret::token()?);
    let (now, life) = (engine.now(), *engine.remember_for.read());
    let mut record = Record::new(Kind::Remember, now, life, life);
    record.head.user = Some(SessionUser {
        second_factor,
        ..SessionUser::of(account, AuthenticationMethod::Remembered)
    });
    record.head.client = caller.client();
    let validator =
        Validator { current: Key::of(secret.as_bytes()), replaced: None, retired: Vec::new() };
    record.apply(&validator.patch(now).set(LISTS_SESSIONS, Some("true".into())));
    Ok((join(&secret::token()?, &secret)?, record))
}

pub(super) fn compare(record: &Record, cookie: &SessionId, now: Timestamp) -> Match {
    let Some(Validator { current, replaced, retired }) = Validator::of(record) else {
        return Match::Dead;
    };
    let offered = halves(cookie).1.as_bytes();
    let still_works =
        |old: Replaced| old.hash.is_hash_of(offered) && (old.unseen || now < old.at + GRACE);
    if current.is_hash_of(offered) {
        Match::Current
    } else if replaced.is_some_and(still_works) {
        Match::Previous
    } else if retired.iter().any(|hash| hash.is_hash_of(offered)) {
        Match::Dead
    } else {
        Match::Reused
    }
}

/// The cookie that the device is to hold after a recall. `None` if `cookie` no longer works.
pub(super) async fn advance(
    engine: &Engine,
    cookie: &SessionId,
) -> Result<Option<SessionId>, Error> {
    let (selector, offered) = halves(cookie);
    let successor = |salt: &str| keyed_token(offered.as_bytes(), &[salt.as_bytes()]);
    update(engine, cookie, |validator, found, now| {
        let next = match (found, &mut validator.replaced) {
            (Match::Previous, Some(old)) => {
                // Tabs that open together need not each write this.
                if old.unseen && now > old.at + GRACE / 8 {
                    old.at = now;
                }
                successor(&old.salt)
            }
            // Replacing it again so soon would strand requests that still carry the one before.
            (Match::Current, Some(old)) if now < old.at + GRACE => {
                old.mark_seen(now);
                offered.to_owned()
            }
            (Match::Current, replaced) => {
                let salt = secret::token()?;
                let next = successor(&salt);
                *replaced = Some(Replaced { hash: validator.current, at: now, salt, unseen: true });
                validator.current = Key::of(next.as_bytes());
                next
            }
            _ => return Ok(None),
        };
        join(selector, &next).map(Some)
    })
    .await
}

/// Notes that the device holds `cookie`, which starts the grace period of the one before it.
pub(super) async fn acknowledge(engine: &Engine, cookie: &SessionId) -> Result<(), Error> {
    let seen = update(engine, cookie, |validator, found, now| {
        if let (Match::Current, Some(old)) = (found, &mut validator.replaced) {
            old.mark_seen(now);
        }
        Ok(None)
    });
    seen.await.map(drop)
}

/// A new cookie for the same token, after which no other works.
pub(super) async fn reissue(
    engine: &Engine,
    cookie: &SessionId,
) -> Result<Option<SessionId>, Error> {
    update(engine, cookie, |validator, _, _| {
        let (secret, retired) = (secret::token()?, &mut validator.retired);
        retired.extend([Key::of(halves(cookie).1.as_bytes()), validator.current]);
        retired.extend(validator.replaced.take().map(|old| old.hash));
        retired.drain(..retired.len().saturating_sub(MOST_RETIRED));
        validator.current = Key::of(secret.as_bytes());
        join(halves(cookie).0, &secret).map(Some)
    })
    .await
}

/// Makes every cookie of a token dead, and leaves its list of sessions to be read.
pub(super) async fn disable(engine: &Engine, token: Key) -> Result<(), Error> {
    engine.store.patch(token, &Patch::at(engine.now()).set(VALIDATOR, None)).await.map(drop)
}

/// Lists a session with its token. This comes before the session is stored.
pub(super) async fn add_session(engine: &Engine, token: Key, session: Key) -> Result<(), Error> {
    let now = engine.now();
    let patch = Patch::at(now)
        .set(&format!("{SESSION_PREFIX}{session}"), Some(now.as_millis().to_string()));
    engine.store.patch(token, &patch).await.map(drop)
}

/// Takes the sessions that have ended off a token's list. `live` are those that go on, and `ended`
/// have just been ended.
pub(super) async fn prune_sessions(
    engine: &Engine,
    token: Key,
    record: &Record,
    live: &[Key],
    ended: &[Key],
) -> Result<(), Error> {
    let mut patch = Patch::at(engine.now());
    for (key, added) in listed_sessions(record) {
        // A young entry may be that of a session which is just being stored.
        if ended.contains(&key) || (!live.contains(&key) && added + GRACE < patch.now) {
            patch = patch.set(&format!("{SESSION_PREFIX}{key}"), None);
        }
    }
    if !patch.values.is_empty() {
        engine.store.patch(token, &patch).await?;
    }
    Ok(())
}

/// The live sessions of a token of `principal`.
pub(super) async fn sessions(
    engine: &Engine,
    token: Key,
    principal: &str,
) -> Result<Vec<(Key, Record)>, Error> {
    let (store, owner) = (&engine.store, Identity::owner_key(principal));
    let record = store.read(token, Kind::Remember).await?;
    let mut found = match record.filter(|record| record.value(LISTS_SESSIONS).is_some()) {
        None => store.owned(owner, Kind::Session).await?,
        Some(record) => {
            // An instance of version 0.1 lists no session, so the user's first few are read too.
            let listing =
                Listing { kind: Kind::Session, owner: Some(owner), after: None, limit: 100 };
            let Page { mut records, next } = store.list(&listing).await?;
            for (key, _) in
                listed_sessions(&record).filter(|(key, _)| next.is_some_and(|last| *key > last))
            {
                records.extend(store.read(key, Kind::Session).await?.map(|session| (key, session)));
            }
            records
        }
    };
    found.retain(|(_, session)| session.token() == Some(token));
    Ok(found)
}

fn listed_sessions(record: &Record) -> impl Iterator<Item = (Key, Timestamp)> {
    record.values().filter_map(|(name, added)| {
        Some((
            name.strip_prefix(SESSION_PREFIX)?.parse().ok()?,
            Timestamp::from_millis(added.parse().ok()?),
        ))
    })
}

/// Changes a token's validator atomically. `change` runs again if another request got in between.
async fn update(
    engine: &Engine,
    cookie: &SessionId,
    change: impl Fn(&mut Validator, Match, Timestamp) -> Result<Option<SessionId>, Error>,
) -> Result<Option<SessionId>, Error> {
    let key = key_of(cookie);
    for _ in 0..32 {
        let Some(record) = engine.store.read(key, Kind::Remember).await? else { return Ok(None) };
        let (Some(mut validator), now) = (Validator::of(&record), engine.now()) else {
            return Ok(None);
        };
        let before = validator.patch(now).values;
        let next = change(&mut validator, compare(&record, cookie, now), now)?;
        let patch = validator.patch(now).expecting(VALIDATOR, record.value(VALIDATOR));
        if patch.values == before || engine.store.patch(key, &patch).await? == Outcome::Applied {
            return Ok(next);
        }
    }
    Err(Error::unavailable("updating a remember-me token", "other requests kept changing it"))
}

impl Validator {
    fn of(record: &Record) -> Option<Self> {
        serde_json::from_str(record.value(VALIDATOR)?).ok()
    }

    fn patch(&self, now: Timestamp) -> Patch {
        Patch::at(now).touching().set(VALIDATOR, serde_json::to_string(self).ok())
    }
}

impl Replaced {
    fn mark_seen(&mut self, now: Timestamp) {
        if std::mem::take(&mut self.unseen) {
            self.at = now;
        }
    }
}

fn halves(cookie: &SessionId) -> (&str, &str) {
    cookie.expose().split_at_checked(SELECTOR).unwrap_or_default()
}

fn join(selector: &str, validator: &str) -> Result<SessionId, Error> {
    SessionId::parse(format!("{selector}{validator}").as_bytes())
        .ok_or_else(|| Error::new(ErrorKind::Misuse, "a remember-me token has the wrong shape"))
}
