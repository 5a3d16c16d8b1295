//! Logging in with the remember-me cookie.

use super::{
    ActiveSession, Caller, EventKind, LoginLifetime, commit,
    gate::{self, FactorDue},
    revocation,
    sequence::{self, LoginMethod, Proven, TokenUse},
    throttle::{Attempt, Guess},
    token::{self, Match},
};
use crate::{
    realm::{LoginError, LoginFailure},
    session::{AuthenticationMethod, Kind, Record, SessionId, SessionUser},
    support::{error::Error, log, secret::Key, task::Interest},
};
use std::collections::HashSet;

/// A recall costs no hash, so one token must not be able to fill the store.
const MOST_SESSIONS: usize = 16;

struct RememberMe;

/// Logs the caller in by their cookie, if it is good.
///
/// A dead cookie is not cleared, because that could undo one that a parallel login has just set.
pub(crate) async fn recall(caller: &Caller) -> Result<(), Error> {
    match sequence::log_in(
        caller,
        &RememberMe,
        &Interest::default(),
        None::<std::future::Pending<_>>,
    )
    .await
    {
        Err(error) if error.failure() == LoginFailure::Aborted => Err(error.into()),
        _ => Ok(()),
    }
}

/// Whether a request of this session is the first here to show that a recall's answer arrived.
pub(crate) fn needs_acknowledging(caller: &Caller, key: Key, stored: &SessionUser) -> bool {
    stored.method == AuthenticationMethod::Remembered
        && !caller.presented.remember.is_empty()
        && !caller.engine().policy.logs_in_remotely
        && caller.engine().acknowledged.get(&key).is_none()
}

/// Tells the session's token that its new cookie has arrived. After a failure the next request
/// tries again.
pub(crate) async fn acknowledge(caller: &Caller, session: &ActiveSession) {
    let (engine, own) = (caller.engine(), session.record.token());
    for cookie in
        caller.presented.remember.iter().filter(|cookie| Some(token::key_of(cookie)) == own)
    {
        if let Err(error) = token::acknowledge(engine, cookie).await {
            return tracing::warn!(target: log::SESSION, %error, "a remember-me token was not updated");
        }
    }
    engine.acknowledged.insert(session.key, ());
}

/// The tokens that the caller's cookies name. The selector alone is enough to revoke one.
pub(super) async fn presented_tokens(caller: &Caller) -> Result<Vec<(Key, Record)>, Error> {
    let mut tokens: Vec<(Key, Record)> = Vec::new();
    for key in caller.presented.remember.iter().map(token::key_of) {
        if tokens.iter().all(|(known, _)| *known != key) {
            tokens.extend(
                caller.engine().store.read(key, Kind::Remember).await?.map(|record| (key, record)),
            );
        }
    }
    Ok(tokens)
}

/// The caller's cookie that works, with its token. A token that is found to be reused ends.
async fn working_cookie(caller: &Caller) -> Result<Option<(SessionId, Record)>, Error> {
    let (engine, mut working) = (caller.engine(), Vec::new());
    for (key, record) in presented_tokens(caller).await? {
        let cookies =
            caller.presented.remember.iter().filter(|cookie| token::key_of(cookie) == key);
        let judged = cookies.map(|cookie| (token::compare(&record, cookie, engine.now()), *cookie));
        match judged.min_by_key(|(found, _)| *found) {
            Some((Match::Current | Match::Previous, cookie)) => working.push((cookie, record)),
            Some((Match::Reused, _)) => {
                engine.emit(caller.event(EventKind::TokenReuse).about(key, &record));
                revocation::end_device(engine, key, &record, "its remember-me token was reused")
                    .await?;
            }
            _ => {}
        }
    }
    // Of two users' tokens, one may have been planted from a sibling domain.
    let realms = caller.realms();
    let names: HashSet<_> = working
        .iter()
        .map(|(_, token)| token.identity().map(|own| realms.full_name(own)))
        .collect();
    let one_user = names.len() < 2;
    Ok(working.into_iter().filter(|_| one_user).max_by_key(|(_, record)| record.created_at()))
}

impl LoginMethod for RememberMe {
    /// The cookie that the device is to hold from now on.
    type Proof = SessionId;

    const EVENT: EventKind = EventKind::Recall;

    /// Every visitor with an expired cookie would raise one.
    const REPORTS_FAILURES: bool = false;

    fn guess(&self) -> Option<Guess<'_>> {
        None
    }

    async fn prove(&self, caller: &Caller, _: &Attempt) -> Result<Proven<SessionId>, LoginError> {
        let wrong = LoginFailure::WrongCredentials;
        let (mut cookie, record) = working_cookie(caller).await?.ok_or(wrong)?;
        let identity = record.identity().ok_or(wrong)?.clone();
        if caller.authenticator().is_outdated(token::key_of(&cookie), &record).await? {
            return Err(wrong.into());
        }
        let followed_a_code = record.head.user.as_ref().is_some_and(|user| user.second_factor);
        let factor = if followed_a_code { FactorDue::No } else { FactorDue::IfTheyHaveOne };
        // The gate would refuse it too, but only after it had been replaced, and its next use would look like a theft.
        if gate::is_closed_to(caller, &identity, factor).await? {
            revocation::end_device(
                caller.engine(),
                token::key_of(&cookie),
                &record,
                "it is older than the user's second factor",
            )
            .await?;
            return Err(wrong.into());
        }
        let mut lifetime = LoginLifetime::Request;
        if caller.check_can_set_id().is_ok() && !commit::was_just_ended(caller).await? {
            cookie = token::advance(caller.engine(), &cookie).await?.ok_or(wrong)?;
            lifetime = LoginLifetime::Session;
        }
        let (method, token) = (AuthenticationMethod::Remembered, TokenUse::Existing(cookie));
        Ok(Proven {
            identity,
            method,
            lifetime,
            token,
            limit: None,
            user: None,
            factor,
            has_second_factor: false,
            proof: cookie,
        })
    }

    async fn confirm(
        &self,
        caller: &Caller,
        cookie: &SessionId,
        session: &ActiveSession,
    ) -> Result<(), LoginError> {
        let (engine, key) = (caller.engine(), token::key_of(cookie));
        let record = engine.store.read(key, Kind::Remember).await?;
        let record =
            record.filter(|record| token::compare(record, cookie, engine.now()) <= Match::Previous);
        let record = record.ok_or(LoginFailure::WrongCredentials)?;
        if caller.authenticator().is_outdated(key, &record).await? {
            return Err(LoginFailure::WrongCredentials.into());
        }

        let mut sessions =
            token::sessions(engine, key, record.principal().unwrap_or_default()).await?;
        sessions.sort_by_key(|(key, other)| {
            std::cmp::Reverse((*key == session.key, other.last_access.get()))
        });
        let keys: Vec<Key> = sessions.iter().map(|(key, _)| *key).collect();
        for (key, surplus) in sessions.iter().skip(MOST_SESSIONS) {
            revocation::end_record(
                engine,
                *key,
                surplus,
                "its remember-me token has too many sessions",
            )
            .await?;
        }
        let (live, ended) = keys.split_at(keys.len().min(MOST_SESSIONS));
        Ok(token::prune_sessions(engine, key, &record, live, ended).await?)
    }
}
