//! Stores a caller's new session in the place of their old one.
//!
//! Whoever calls these functions holds [`Caller::changing`].

use super::{
    ActiveSession, Caller, CookieUpdate, Engine, EventKind, IdSource, ResolvedUser, previous, token,
};
use crate::{
    realm::AccountState,
    session::{Kind, Record, SessionUser},
    support::{
        error::{Error, ErrorKind},
        log,
        secret::Key,
    },
};
use std::{sync::Arc, time::Duration};

/// For how long requests that still carry a replaced id may not start a session. Its cookie
/// would overwrite the one that a parallel login has just set.
const IN_FLIGHT: Duration = Duration::from_secs(60);

/// A session with a new id, which is not stored yet. It masks the secret of the user's provider.
pub(super) fn new_session(
    caller: &Caller,
    mut user: Option<SessionUser>,
) -> Result<ActiveSession, Error> {
    let (engine, id) = (caller.engine(), caller.engine().new_id()?);
    let mut record =
        Record::new(Kind::Session, engine.now(), engine.policy.idle, engine.policy.absolute);
    if let Some(own) = user.as_mut().and_then(|user| user.provider.as_mut()) {
        own.secret = own.secret.masked_by(id.expose());
    }
    (record.head.user, record.head.client) = (user, caller.client());
    Ok(ActiveSession { id, key: id.key(), source: IdSource::Server, record: Arc::new(record) })
}

/// Whether the caller's id was replaced or logged out a moment ago, by another request.
pub(crate) async fn was_just_ended(caller: &Caller) -> Result<bool, Error> {
    if caller.state.lock().logged_out {
        return Ok(false);
    }
    for (_, id) in &caller.presented.ids {
        if caller.engine().store.read(ended_marker(id.key()), Kind::Marker).await?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Starts a session that belongs to nobody.
pub(crate) async fn start_anonymous(caller: &Caller) -> Result<ActiveSession, Error> {
    caller.require_unlimited()?;
    if was_just_ended(caller).await? {
        return Err(Error::session_ended());
    }
    caller.check_can_set_id()?;
    let session = new_session(caller, None)?;
    create(caller, &session).await?;
    hand_over(caller, &session);
    Ok(session)
}

/// Stores `new` in the place of the session `old`, with its values. `false` if that has ended.
pub(super) async fn replace(
    caller: &Caller,
    (old_key, old): &(Key, Arc<Record>),
    new: &mut ActiveSession,
) -> Result<bool, Error> {
    let engine = caller.engine();
    store_ended_marker(engine, *old_key).await?;
    if !engine.store.rotate(*old_key, new.key, &new.record).await? {
        return Ok(false);
    }
    Arc::make_mut(&mut new.record).inherit(old);
    engine
        .emit(caller.event(EventKind::SessionStop).about(*old_key, old).because("it has a new id"));
    engine.emit(caller.event(EventKind::SessionStart).about(new.key, &new.record));
    Ok(true)
}

pub(super) async fn create(caller: &Caller, new: &ActiveSession) -> Result<(), Error> {
    if !caller.engine().store.create(new.key, &new.record).await? {
        let reason = "the id generator repeated an id; give it 128 random bits";
        return Err(Error::new(ErrorKind::Misuse, reason));
    }
    caller.engine().emit(caller.event(EventKind::SessionStart).about(new.key, &new.record));
    Ok(())
}

/// Makes a stored session the caller's, and has the response carry its id.
pub(super) fn hand_over(caller: &Caller, session: &ActiveSession) {
    let mut state = caller.state.lock();
    state.session = Some(session.clone());
    state.cookies().session = Some(CookieUpdate::Set(session.id));
}

/// Notes for [`was_just_ended`] that a session is about to end. A failure is only logged, because
/// a store that is too full for the marker must still let people log out.
pub(crate) async fn mark_ended(engine: &Engine, key: Key) {
    if let Err(error) = store_ended_marker(engine, key).await {
        tracing::warn!(target: log::SESSION, %error, "the end of a session was not marked");
    }
}

async fn store_ended_marker(engine: &Engine, key: Key) -> Result<(), Error> {
    let marker = Record::new(Kind::Marker, engine.now(), IN_FLIGHT, IN_FLIGHT);
    engine.store.create(ended_marker(key), &marker).await.map(drop)
}

fn ended_marker(key: Key) -> Key {
    Key::derive("ended", &key.to_string())
}

/// Gives a logged-in session a new id and a new head, and keeps its values and its limits.
pub(super) async fn continue_as(
    caller: &Caller,
    old: &ActiveSession,
    stored: SessionUser,
    real: Arc<AccountState>,
) -> Result<(ResolvedUser, ActiveSession), Error> {
    caller.check_can_set_id()?;
    let user =
        caller.authenticator().resolve(&stored, real).await?.map_err(|_| Error::session_ended())?;
    let provider = old.provider().map(Box::new);
    let mut session = new_session(caller, Some(SessionUser { provider, ..stored }))?;
    let record = Arc::make_mut(&mut session.record);
    (record.head.deadline, record.idle_millis) = (old.record.head.deadline, old.record.idle_millis);
    previous::mark_successor(caller, session.key).await;
    if let Some(token) = session.record.token() {
        token::add_session(caller.engine(), token, session.key).await?;
    }
    if !replace(caller, &(old.key, old.record.clone()), &mut session).await? {
        return Err(Error::session_ended());
    }
    hand_over(caller, &session);
    caller.state.lock().user = Some(user.clone());
    Ok((user, session))
}
