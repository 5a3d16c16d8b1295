//! Steps 3 to 6 of the [sequence](super::sequence): stores a proven login, wholly or not at all.

use super::{
    ActiveSession, Caller, CookieUpdate,
    cleanup::{self, Chore},
    commit, gate, limit,
    previous::{self, PreviousLogin},
    provider,
    sequence::{LoginMethod, Proven, TokenUse},
    token, turn,
};
use crate::{
    realm::{AccountCheck, AccountState, LoginError, LoginFailure},
    session::{Record, SessionUser},
    support::{
        error::{Error, ErrorKind},
        log,
        task::Interest,
    },
};
use std::{sync::Arc, time::Duration};

/// The chores that each outcome of a login calls for, as far as it has got.
#[derive(Default)]
struct Aftermath {
    on_success: Vec<Chore>,
    on_failure: Vec<Chore>,
}

pub(super) async fn start<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    proven: &Proven<M::Proof>,
    account: &Arc<AccountState>,
    interest: &Interest,
) -> Result<(), LoginError> {
    let engine = &caller.initial.engine;
    let is_recall = matches!(proven.token, TokenUse::Existing(_));
    let could_collide =
        engine.policy.session_limit.is_some() || (!is_recall && previous::is_recognisable(caller));
    let turn = could_collide.then(|| turn::key_of(proven.identity.principal()));
    if let Some(turn) = turn {
        turn::take(engine, turn, interest).await?;
    }

    let mut aftermath = Aftermath::default();
    let outcome = store_session(caller, method, proven, account, interest, &mut aftermath).await;
    let (mut chores, patience) = match &outcome {
        Ok(()) => (aftermath.on_success, engine.policy.timeout),
        // The store or a realm has kept the client waiting long enough.
        Err(error) if error.failure() == LoginFailure::Aborted => {
            (aftermath.on_failure, Duration::ZERO)
        }
        Err(_) => (aftermath.on_failure, engine.policy.timeout),
    };
    chores.extend(turn.map(Chore::Delete));
    cleanup::run(engine, chores, patience).await;
    outcome
}

async fn store_session<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    proven: &Proven<M::Proof>,
    account: &Arc<AccountState>,
    interest: &Interest,
    aftermath: &mut Aftermath,
) -> Result<(), LoginError> {
    let (engine, identity) = (caller.engine(), &proven.identity);
    let (previous, mut own_devices) = match &proven.token {
        TokenUse::Existing(cookie) => {
            (PreviousLogin::only_values(caller, identity), vec![token::key_of(cookie)])
        }
        TokenUse::None | TokenUse::New => {
            (PreviousLogin::everything(caller, identity).await?, Vec::new())
        }
    };
    own_devices.extend(previous.devices());
    limit::make_room(caller, identity, &own_devices).await?;
    interest.require()?;

    let cookie = match proven.token {
        TokenUse::None => None,
        TokenUse::Existing(cookie) => Some(cookie),
        TokenUse::New => {
            let (cookie, record) = token::new(caller, account, proven.has_second_factor)?;
            aftermath.on_failure.push(Chore::Delete(token::key_of(&cookie)));
            engine.store.create(token::key_of(&cookie), &record).await?;
            Some(cookie)
        }
    };
    let mut stored = SessionUser::of(account, proven.method);
    stored.token = cookie.as_ref().map(|cookie| Box::new(token::key_of(cookie)));
    let handover = method.provider(&proven.proof);
    stored.provider = handover.as_ref().map(|own| Box::new(own.session.clone()));
    stored.second_factor = proven.has_second_factor;
    stored.cached_account.0.store(Arc::downgrade(account));
    let mut session = commit::new_session(caller, Some(stored))?;
    if let Some(token) = session.record.token() {
        token::add_session(engine, token, session.key).await?;
    }
    let is_recall = matches!(proven.token, TokenUse::Existing(_));
    if !is_recall {
        previous::mark_successor(caller, session.key).await;
    }
    let replaced =
        write_session(caller, &previous, &mut session, &mut aftermath.on_failure).await?;

    let own = limit::device_of(session.key, &session.record);
    own_devices.push(own);
    let last_checks = async {
        if let Some(handover) = &handover {
            provider::attach(engine, handover, &session).await?;
        }
        method.confirm(caller, &proven.proof, &session).await?;
        // A factor that is set up meanwhile ends the sessions that it finds, and may have missed this one.
        if gate::is_closed_to(caller, identity, proven.factor).await? {
            return Err(LoginFailure::NoPendingLogin.into());
        }
        AccountCheck::of(&caller.realms(), identity).await?.validity.require_good()?;
        // An instance of version 0.1 takes no turn, and may have got in between.
        limit::make_room(caller, identity, &own_devices).await
    };
    match (last_checks.await, replaced) {
        // A session that took nothing over is of no use to a client that will never learn its id.
        (Ok(_), None) if interest.is_lost() => return Ok(interest.require()?),
        (Ok(chores), _) => aftermath.on_success = chores,
        // Taking the session back would turn an outage into a logout. A revocation cannot have missed
        // this one, since it took the place of a live session of the same user at one stroke.
        (Err(error), Some(old))
            if old.principal().is_some() && error.failure() == LoginFailure::Aborted =>
        {
            tracing::warn!(target: log::LOGIN, error = %Error::from(error), "a repeated login went without its last checks");
        }
        (Err(error), _) => return Err(error),
    }

    // The session that was replaced is gone, but its token is not.
    let gone = previous.session.as_ref().filter(|_| replaced.is_some()).map(|(key, _)| *key);
    let ended = previous
        .records
        .iter()
        .filter(|(key, record)| Some(*key) != gone || record.token().is_some());
    aftermath.on_success.extend(
        ended.map(|(key, record)| {
            Chore::EndDevice(*key, record.clone(), "the device logged in anew")
        }),
    );
    if !is_recall {
        match limit::cap_devices(caller, identity, own).await {
            Ok(chores) => aftermath.on_success.extend(chores),
            Err(error) => {
                tracing::warn!(target: log::LOGIN, %error, "a user's devices were not counted")
            }
        }
    }
    commit::hand_over(caller, &session);
    let had_token = !caller.presented.remember.is_empty();
    caller.state.lock().cookies().remember =
        cookie.map(CookieUpdate::Set).or(had_token.then_some(CookieUpdate::Clear));
    engine.emit(caller.event(M::EVENT).about(session.key, &session.record));
    Ok(())
}

/// Stores `session`, and adds what would take it back to `undo`. Returns the session whose place
/// and values it took, if any.
async fn write_session<'a>(
    caller: &Caller,
    previous: &'a PreviousLogin,
    session: &mut ActiveSession,
    undo: &mut Vec<Chore>,
) -> Result<Option<&'a Record>, Error> {
    let end = Chore::EndSession(
        session.key,
        Record::clone(&session.record),
        "the login failed after all",
    );
    if let Some(old @ (key, record)) = &previous.session {
        // A user's own session is never brought back, since it may have been revoked meanwhile.
        let is_anonymous = record.principal().is_none();
        if is_anonymous {
            undo.push(Chore::Restore {
                from: session.key,
                to: *key,
                record: Record::clone(record),
            });
        }
        if commit::replace(caller, old, session).await? {
            undo.push(end);
            return Ok(Some(record));
        }
        undo.pop_if(|_| is_anonymous);
    }
    let created = commit::create(caller, session).await;
    // Unless the id is someone else's, a failed write may still have reached the store.
    if !created.as_ref().is_err_and(|error| error.kind() == ErrorKind::Misuse) {
        undo.push(end);
    }
    created.map(|()| None)
}
