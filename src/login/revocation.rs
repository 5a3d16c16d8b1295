//! Ends sessions and remember-me tokens.

use super::{
    Engine, EventKind, NameMatch,
    devices::{records_of, token_of},
};
use crate::{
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

/// Ends a session or token with all that would let its device back in.
pub(crate) async fn end_device(
    engine: &Engine,
    key: Key,
    record: &Record,
    reason: &str,
) -> Result<bool, Error> {
    let token = token_of(key, record).filter(|_| !engine.policy.logs_in_remotely);
    let (Some(token), Some(principal)) = (token, record.principal()) else {
        return end_record(engine, key, record, reason).await;
    };
    let mut ended = engine.store.delete(token).await?;
    ended |= end_record(engine, key, record, reason).await?;
    for (key, sibling) in
        records_of(engine, principal, Kind::Session, NameMatch::AnySpelling).await?
    {
        if sibling.token() == Some(token) {
            end_record(engine, key, &sibling, reason).await?;
        }
    }
    Ok(ended)
}

pub(crate) async fn end_by_key(engine: &Engine, key: Key) -> Result<bool, Error> {
    match engine.store.read_any(key).await?.filter(|record| record.kind() != Kind::Marker) {
        Some(record) => end_device(engine, key, &record, "it was ended from a list").await,
        None => Ok(false),
    }
}

/// Ends a user's tokens and sessions except `spared`, and counts the sessions.
pub(crate) async fn end_all(
    engine: &Engine,
    principal: &str,
    names: NameMatch<'_>,
    spared: &[Key],
) -> Result<usize, Error> {
    let mut sessions = 0;
    // Tokens go first, or one could start a new session after the sessions have been listed.
    for kind in [Kind::Remember, Kind::Session] {
        // A session that changes its id meanwhile is on the next round's list.
        for _ in 0..8 {
            let mut records = records_of(engine, principal, kind, names).await?;
            records.retain(|(key, _)| !spared.contains(key));
            if records.is_empty() {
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
