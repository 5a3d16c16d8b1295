//! Stores a caller's new session in the place of their old one.
//!
//! Whoever calls these functions holds [`Caller::changing`].

use super::{ActiveSession, Caller, CookieUpdate, Engine, EventKind, IdSource, revocation};
use crate::{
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

/// Whether a new session needs the caller's present one. Either way its values carry over, unless
/// they are another user's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OldSession {
    Optional,
    /// It is an error if the session has ended.
    Required,
}

pub(crate) fn new_record(caller: &Caller, user: Option<SessionUser>) -> Record {
    let engine = caller.engine();
    let mut record =
        Record::new(Kind::Session, engine.now(), engine.policy.idle, engine.policy.absolute);
    (record.head.user, record.head.client) = (user, caller.client());
    record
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

/// Stores `record` under a new id, in place of the present session.
pub(crate) async fn store_session(
    caller: &Caller,
    mut record: Record,
    old_session: OldSession,
) -> Result<ActiveSession, Error> {
    let (engine, id) = (caller.engine(), caller.engine().new_id()?);
    let (store, key) = (&engine.store, id.key());
    let mut rotated = false;
    if let Some(old) = caller.session() {
        mark_ended(engine, old.key).await;
        let stopped = if old.record.principal().is_none_or(|own| Some(own) == record.principal()) {
            rotated = store.rotate(old.key, key, &record).await?;
            if rotated {
                record.inherit(&old.record);
            }
            rotated
        } else {
            store.delete(old.key).await?
        };
        if stopped {
            engine.emit(
                caller
                    .event(EventKind::SessionStop)
                    .about(old.key, &old.record)
                    .because("it has a new id"),
            );
        }
    }
    if !rotated && old_session == OldSession::Required {
        return Err(Error::session_ended());
    }
    if !rotated && !store.create(key, &record).await? {
        return Err(Error::new(
            ErrorKind::Misuse,
            "the id generator repeated an id; give it 128 random bits",
        ));
    }
    engine.emit(caller.event(EventKind::SessionStart).about(key, &record));
    let session = ActiveSession { id, key, source: IdSource::Server, record: Arc::new(record) };
    let mut state = caller.state.lock();
    state.session = Some(session.clone());
    state.cookies().session = Some(CookieUpdate::Set(id));
    Ok(session)
}

/// Takes back a session that [`store_session`] has just made.
pub(super) async fn roll_back(
    caller: &Caller,
    session: &ActiveSession,
    reason: &str,
) -> Result<(), Error> {
    {
        let mut state = caller.state.lock();
        (state.session, state.user, state.cookies().session) = (None, None, None);
    }
    revocation::end_record(caller.engine(), session.key, &session.record, reason).await.map(drop)
}

/// Notes for [`was_just_ended`] that a session is about to end. A failure is only logged, because
/// a store that is too full for the marker must still let people log out.
pub(crate) async fn mark_ended(engine: &Engine, key: Key) {
    let marker = Record::new(Kind::Marker, engine.now(), IN_FLIGHT, IN_FLIGHT);
    if let Err(error) = engine.store.create(ended_marker(key), &marker).await {
        tracing::warn!(target: log::SESSION, %error, "the end of a session was not marked");
    }
}

fn ended_marker(key: Key) -> Key {
    Key::derive("ended", &key.to_string())
}
