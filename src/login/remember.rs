//! Remember-me tokens.
//!
//! The cookie is a selector, which names the record, followed by a validator, of which the record
//! holds a hash. Each recall replaces the validator. The replacement is derived from the old one
//! and a stored salt, so every request that brings the old one in time gets the same new one.

use super::{
    ActiveSession, Caller, CookieUpdate, EventKind, LoginLifetime, NameMatch, commit, devices,
    revocation,
    sequence::{self, LoginMethod, Proven},
    throttle::Guess,
};
use crate::{
    realm::{LoginError, LoginFailure, Validity},
    session::{AuthenticationMethod, Kind, Outcome, Patch, Record, SessionId, SessionUser},
    support::{
        clock::Timestamp,
        error::{Error, ErrorKind},
        secret::{Key, keyed_token, token},
    },
};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How long a replaced validator still works: for tabs restored together, and a lost response.
const GRACE: Duration = Duration::from_secs(60);
/// A recall costs no hash, so one token must not be able to fill the store.
const MOST_SESSIONS: usize = 16;
const SELECTOR: usize = 32;
const VALUE: &str = "validator";

#[derive(Serialize, Deserialize)]
struct Validator {
    current: Key,
    replaced: Option<Replaced>,
}

#[derive(Serialize, Deserialize)]
struct Replaced {
    hash: Key,
    at: Timestamp,
    salt: String,
}

fn halves(cookie: &SessionId) -> (&str, &str) {
    cookie.expose().split_at_checked(SELECTOR).unwrap_or_default()
}

fn key_of(cookie: &SessionId) -> Key {
    Key::derive("remember", halves(cookie).0)
}

fn join(selector: &str, validator: &str) -> Result<SessionId, Error> {
    SessionId::parse(format!("{selector}{validator}").as_bytes())
        .ok_or_else(|| Error::new(ErrorKind::Misuse, "a remember-me token has the wrong shape"))
}

impl Validator {
    fn store(&self, now: Timestamp) -> Patch {
        Patch::at(now).touching().set(VALUE, serde_json::to_string(self).ok())
    }
}

/// Logging in with the remember-me cookie.
struct RememberMe<'a> {
    cookie: &'a SessionId,
}

/// Logs the caller in by their cookie, if it is good.
///
/// A dead cookie is not cleared, because that could undo one that a parallel login has just set.
pub(crate) async fn recall(caller: &Caller, cookie: &SessionId) -> Result<(), Error> {
    let method = RememberMe { cookie };
    let login = async {
        let proven = sequence::prove(caller, &method, async { Ok(()) }).await?;
        sequence::admit(caller, &method, proven).await
    };
    match login.await {
        Err(error) if error.failure() == LoginFailure::Aborted => Err(error.into()),
        _ => Ok(()),
    }
}

impl LoginMethod for RememberMe<'_> {
    type Proof = ();

    const EVENT: EventKind = EventKind::Recall;

    fn guess(&self) -> Option<Guess<'_>> {
        None
    }

    async fn prove(&self, caller: &Caller) -> Result<Proven<()>, LoginError> {
        let (key, record) = presented_token(caller).await?.ok_or(LoginFailure::WrongCredentials)?;
        let identity =
            record.head.user.as_ref().ok_or(LoginFailure::WrongCredentials)?.identity.clone();
        let account = caller.authenticator.fresh_account(&identity).await?;
        if let Validity::Revoked(_) = account.validity {
            revocation::end_device(caller.engine(), key, &record, "the account is locked or gone")
                .await?;
        }
        account.require_good()?;
        let stored = caller.check_can_set_id().is_ok() && !commit::was_just_ended(caller).await?;
        let next = validate(caller, self.cookie, record, stored)
            .await?
            .ok_or(LoginFailure::WrongCredentials)?;
        let lifetime = if stored {
            caller.state.lock().cookies().remember = Some(CookieUpdate::Set(next));
            LoginLifetime::Session
        } else {
            LoginLifetime::Request
        };
        Ok(Proven {
            identity,
            method: AuthenticationMethod::Remembered,
            lifetime,
            token: Some(key),
            proof: (),
        })
    }

    async fn link_token(
        &self,
        _: &Caller,
        (): &(),
        user: &mut SessionUser,
    ) -> Result<Option<SessionId>, Error> {
        user.token = Some(Box::new(key_of(self.cookie)));
        Ok(None)
    }

    async fn confirm(
        &self,
        caller: &Caller,
        (): &(),
        session: &ActiveSession,
    ) -> Result<(), LoginError> {
        end_surplus_sessions(caller, session).await?;
        // A revocation deletes the token and then its sessions, so it may have missed this one.
        presented_token(caller).await?.map(drop).ok_or(LoginFailure::WrongCredentials.into())
    }
}

/// Stores a token for `user`, and links the two.
pub(super) async fn issue_token(
    caller: &Caller,
    user: &mut SessionUser,
) -> Result<SessionId, Error> {
    let (engine, validator) = (caller.engine(), token()?);
    let (cookie, now, life) =
        (join(&token()?, &validator)?, engine.now(), engine.policy.remember_for);
    let mut record = Record::new(Kind::Remember, now, life, life);
    record.head.user =
        Some(SessionUser::new(user.identity.clone(), AuthenticationMethod::Remembered));
    record.head.client = caller.client();
    record.apply(&Validator { current: Key::of(validator.as_bytes()), replaced: None }.store(now));
    engine.store.create(key_of(&cookie), &record).await?;
    user.token = Some(Box::new(key_of(&cookie)));
    Ok(cookie)
}

/// The record that the caller's cookie names. The selector alone is enough to revoke it.
pub(super) async fn presented_token(caller: &Caller) -> Result<Option<(Key, Record)>, Error> {
    let Some(key) = caller.presented.remember.as_ref().map(key_of) else { return Ok(None) };
    Ok(caller.engine().store.read(key, Kind::Remember).await?.map(|record| (key, record)))
}

/// Revokes this device's token, as a new login does.
pub(super) async fn revoke_own_token(caller: &Caller) -> Result<(), Error> {
    let linked = caller.session().and_then(|session| session.record.token());
    let presented = presented_token(caller).await?.map(|(key, _)| key);
    for key in linked.into_iter().chain(presented.filter(|key| Some(*key) != linked)) {
        caller.engine().store.delete(key).await?;
    }
    if caller.presented.remember.is_some() {
        caller.state.lock().cookies().remember = Some(CookieUpdate::Clear);
    }
    Ok(())
}

async fn end_surplus_sessions(caller: &Caller, new: &ActiveSession) -> Result<(), Error> {
    let (engine, principal) = (caller.engine(), new.record.principal().unwrap_or_default());
    let mut siblings =
        devices::records_of(engine, principal, Kind::Session, NameMatch::AnySpelling).await?;
    siblings.retain(|(key, other)| *key != new.key && other.token() == new.record.token());
    siblings.sort_by_key(|(_, record)| std::cmp::Reverse(record.last_access.get()));
    for (key, record) in siblings.iter().skip(MOST_SESSIONS - 1) {
        revocation::end_record(engine, *key, record, "its remember-me token has too many sessions")
            .await?;
    }
    Ok(())
}

/// The cookie that the client is to hold from now on, if the present one is good.
async fn validate(
    caller: &Caller,
    cookie: &SessionId,
    mut record: Record,
    replace: bool,
) -> Result<Option<SessionId>, Error> {
    let (engine, key, (selector, offered)) = (caller.engine(), key_of(cookie), halves(cookie));
    let successor = |salt: &str| keyed_token(offered.as_bytes(), &[salt.as_bytes()]);
    // A conflict means that another request has just replaced it, which the second round sees.
    for _ in 0..2 {
        let (stored, now) = (record.value(VALUE), engine.now());
        let Some(Validator { current, replaced }) =
            stored.and_then(|text| serde_json::from_str(text).ok())
        else {
            return Ok(None);
        };
        let recent = replaced.filter(|replaced| now < replaced.at + GRACE);
        if !current.is_hash_of(offered.as_bytes()) {
            if let Some(replaced) =
                recent.filter(|replaced| replaced.hash.is_hash_of(offered.as_bytes()))
            {
                return join(selector, &successor(&replaced.salt)).map(Some);
            }
            engine.emit(caller.event(EventKind::TokenReuse).about(key, &record));
            return revocation::end_device(
                engine,
                key,
                &record,
                "its remember-me token was reused",
            )
            .await
            .map(|_| None);
        }
        // Replacing it again now would strand requests that still carry the one before.
        if !replace || recent.is_some() {
            return Ok(Some(*cookie));
        }
        let salt = token()?;
        let next = successor(&salt);
        let replaced = Some(Replaced { hash: current, at: now, salt });
        let patch = Validator { current: Key::of(next.as_bytes()), replaced }
            .store(now)
            .expecting(VALUE, stored);
        if engine.store.patch(key, &patch).await? == Outcome::Applied {
            return join(selector, &next).map(Some);
        }
        let Some(latest) = engine.store.read(key, Kind::Remember).await? else { break };
        record = latest;
    }
    Ok(None)
}
