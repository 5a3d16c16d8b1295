//! Finds a caller's session and user from the ids and the cookie that they presented.

use crate::{
    login::{ActiveSession, Caller, CallerState, LoginLifetime, ResolvedUser, remember},
    realm::{AccountState, Limit, Validity},
    session::{CacheLookup, Touch},
    support::{error::Error, log},
};
use std::sync::Arc;

/// Resolves without waiting if all that is needed is cached, and says whether it did.
#[inline]
pub(super) fn from_memory(caller: &Caller, state: &mut CallerState) -> bool {
    if state.resolved {
        return true;
    }
    if state.follows_reloads && !caller.presented.ids.is_empty() {
        return false;
    }
    let (engine, presented) = (caller.engine(), &caller.presented);
    if let [(source, id), rest @ ..] = &presented.ids[..] {
        let (key, now) = (id.key(), engine.now());
        match engine.store.peek(&key, now, presented.touch) {
            CacheLookup::Absent if rest.is_empty() => {}
            CacheLookup::Hit(record) if rest.first().is_none_or(|(next, _)| next != source) => {
                if let Some(stored) = &record.head.user {
                    if remember::needs_acknowledging(caller, key, stored) {
                        return false;
                    }
                    let fresh = |account: &Arc<AccountState>| {
                        engine.grants.is_fresh(account, &caller.initial.realms, now)
                    };
                    let Some(account) = stored.cached_account.0.load().upgrade().filter(fresh)
                    else {
                        return false;
                    };
                    state.user = Some(ResolvedUser::of(account, stored));
                }
                state.session = Some(ActiveSession { id: *id, key, source: *source, record });
            }
            _ => return false,
        }
    }
    state.resolved =
        state.user.is_some() || presented.remember.is_empty() || engine.policy.logs_in_remotely;
    state.resolved
}

/// Resolves by asking the store and the realms, and then by the remember-me cookie.
pub(super) async fn from_store(caller: &Caller) -> Result<(), Error> {
    if caller.state.lock().resolved {
        return Ok(());
    }
    let (mut session, mut user) = (find_session(caller).await?, None);
    if let Some(found) = session.as_ref().filter(|session| session.record.head.user.is_some()) {
        user = caller.authenticator().user_of_session(found).await?;
        session.take_if(|_| user.is_none());
    }
    if let Some(found) = &session
        && found
            .record
            .head
            .user
            .as_ref()
            .is_some_and(|stored| remember::needs_acknowledging(caller, found.key, stored))
    {
        remember::acknowledge(caller, found).await;
    }
    let may_recall = user.is_none()
        && !caller.presented.remember.is_empty()
        && !caller.engine().policy.logs_in_remotely;
    {
        let mut state = caller.state.lock();
        (state.session, state.user) = (session, user);
    }
    if may_recall {
        remember::recall(caller).await?;
    }
    caller.state.lock().resolved = true;
    Ok(())
}

/// Reads the session and the grants again, for a subject that has outlived its request.
pub(super) async fn again(caller: &Caller, touch: Touch) -> Result<(), Error> {
    let _turn = caller.changing.lock().await;
    let (mut session, mut user, lifetime) = {
        let state = caller.state.lock();
        (state.session.clone(), state.user.clone(), state.lifetime)
    };
    let mut ended = session.is_none() && user.is_none();
    if let Some(session) = &mut session {
        match caller.engine().store.session(session.key, touch).await? {
            Some(record) => session.record = record,
            None => ended = true,
        }
    }
    if let Some(old) = user.take().filter(|_| !ended) {
        user = match &session {
            Some(session) if lifetime == LoginLifetime::Session => {
                caller.authenticator().user_of_session(session).await?
            }
            _ if old.account.is_made_up() => Some(old),
            _ => {
                let account = caller.authenticator().account(&old.account.identity).await?;
                (account.validity == Validity::Good).then(|| {
                    let account = account.for_login(
                        old.account.limit().map(Limit::anew),
                        old.account.user().cloned(),
                    );
                    ResolvedUser { account, previous: None, ..old }
                })
            }
        };
        ended = user.is_none();
    }
    let mut state = caller.state.lock();
    // An ended session stays in the state, so that a late write fails and starts no new one.
    (state.user, state.session) = (user, session);
    if ended { Err(Error::session_ended()) } else { Ok(()) }
}

async fn find_session(caller: &Caller) -> Result<Option<ActiveSession>, Error> {
    for ids in caller.presented.ids.chunk_by(|a, b| a.0 == b.0) {
        let mut found: Option<ActiveSession> = None;
        for &(source, id) in ids {
            let key = id.key();
            let Some(record) = caller.engine().store.session(key, caller.presented.touch).await?
            else {
                continue;
            };
            let realms = caller.realms();
            match (found.as_ref().and_then(|first| first.record.identity()), record.identity()) {
                // One of them was planted, from a sibling domain or a longer path.
                (Some(first), Some(second))
                    if realms.full_name(first) != realms.full_name(second) =>
                {
                    tracing::warn!(target: log::SUBJECT,
                        first = first.principal(), second = second.principal(), "a request has live sessions of two users, and gets neither"
                    );
                    return Ok(None);
                }
                (None, Some(_)) => found = Some(ActiveSession { id, key, source, record }),
                _ => _ = found.get_or_insert(ActiveSession { id, key, source, record }),
            }
        }
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}
