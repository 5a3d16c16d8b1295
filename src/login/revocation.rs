//! Ends sessions and remember-me tokens.

use super::{
    Caller, CookieUpdate, Engine, EventKind, NameMatch,
    devices::{records_of, token_of},
    token,
};
use crate::{
    realm::Identity,
    session::{Kind, Record},
    support::{error::Error, secret::Key},
};

pub(crate) async fn end_record(
    engine: &Engine,
    key: Key,
    record: &Record,
    reason: &str,
) -> Result<bool, Error> {
    let existed = engine.store.delete(key).await?;
    if existed && record.kind() == Kind::Session {
        engine.emit(engine.event(EventKind::SessionStop).about(key, record).because(reason));
    }
    Ok(existed)
}

/// Ends a session or a token, with all that would let its device back in.
///
/// What `key` names goes last, so that after a failure the call can be repeated.
pub(crate) async fn end_device(
    engine: &Engine,
    key: Key,
    record: &Record,
    reason: &str,
) -> Result<bool, Error> {
    let token = token_of(key, record).filter(|_| !engine.policy.logs_in_remotely);
    if let (Some(token), Some(principal)) = (token, record.principal()) {
        token::disable(engine, token).await?;
        // A session that changes its id meanwhile is on the next round's list.
        for _ in 0..8 {
            let mut settled = true;
            for (other, session) in token::sessions(engine, token, principal).await? {
                settled &= other == key || end_record(engine, other, &session, reason).await?;
            }
            if settled {
                break;
            }
        }
        if token != key {
            engine.store.delete(token).await?;
        }
    }
    end_record(engine, key, record, reason).await
}

pub(crate) async fn end_by_key(engine: &Engine, key: Key) -> Result<bool, Error> {
    match engine.store.read_any(key).await?.filter(|record| record.kind() != Kind::Marker) {
        Some(record) => end_device(engine, key, &record, "it was ended from a list").await,
        None => Ok(false),
    }
}

/// The marker without which none of a user's half-done logins can be finished. They are in no list,
/// since their sessions belong to nobody.
pub(super) fn half_logins_key(principal: &str) -> Key {
    Key::derive("half-logins", &Identity::owner_key(principal).to_string())
}

/// Ends a user's half-done logins, tokens and sessions except `spared`, and counts the sessions.
pub(crate) async fn end_all(
    engine: &Engine,
    principal: &str,
    names: &NameMatch,
    spared: &[Key],
) -> Result<usize, Error> {
    let mut sessions = 0;
    if !engine.policy.logs_in_remotely {
        engine.store.delete(half_logins_key(principal)).await?;
    }
    // Tokens go first, or one could start a new session after the sessions have been listed.
    for kind in [Kind::Remember, Kind::Session] {
        // A session that changes its id meanwhile is on the next round's list.
        for round in 0..8 {
            let mut records = records_of(engine, principal, kind, names).await?;
            records.retain(|(key, _)| !spared.contains(key));
            // A store with shards lists them one by one, so one list can miss a session that moves.
            if records.is_empty() && (round > 0 || kind == Kind::Remember) {
                break;
            }
            for (key, record) in records {
                let ended =
                    end_record(engine, key, &record, "the user's sessions were ended").await?;
                sessions += usize::from(ended && kind == Kind::Session);
            }
        }
    }
    Ok(sessions)
}

/// Ends all of the caller's other sessions and tokens, and every copy of their own token.
pub(crate) async fn end_others(caller: &Caller, user: &Identity) -> Result<usize, Error> {
    let _turn = caller.changing.lock().await;
    let session = caller.session();
    let own_token = session.as_ref().and_then(|session| session.record.token());
    let mut spared: Vec<Key> = session.iter().map(|session| session.key).collect();
    // A token whose new cookie cannot reach the device is ended with the rest.
    let presented =
        caller.presented.remember.iter().find(|cookie| Some(token::key_of(cookie)) == own_token);
    let issued = caller.state.lock().cookies.as_ref().and_then(|cookies| cookies.remember);
    let cookie =
        if let Some(CookieUpdate::Set(cookie)) = &issued { Some(cookie) } else { presented };
    if let Some(cookie) = cookie.filter(|_| !caller.state.lock().answered)
        && let Some(new) = token::reissue(caller.engine(), cookie).await?
    {
        caller.state.lock().cookies().remember = Some(CookieUpdate::Set(new));
        spared.extend(own_token);
    }
    end_all(
        caller.engine(),
        user.principal(),
        &NameMatch::same_user(caller.realms(), user),
        &spared,
    )
    .await
}
