//! The limit on how many sessions one user may have.

use super::{ActiveSession, Caller, NameMatch, devices, revocation};
use crate::{
    realm::{LoginError, LoginFailure},
    session::{Kind, Record},
    support::{error::Error, secret::Key},
};
use std::collections::HashSet;

/// What happens when a user with as many sessions as are allowed logs in once more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WhenFull {
    /// The oldest session ends, with its remember-me token.
    EndOldest,
    /// The login fails with [`LoginFailure::TooManySessions`](crate::LoginFailure).
    RefuseNewest,
}

/// What stands for a session's device. Sessions of one remember-me token are one device.
pub(super) fn device_of(key: Key, record: &Record) -> Key {
    record.token().unwrap_or(key)
}

/// Refuses a login early, before `device` gives up its present session for the new one.
pub(super) async fn check_room(
    caller: &Caller,
    principal: &str,
    device: Option<Key>,
) -> Result<(), LoginError> {
    let Some((limit, WhenFull::RefuseNewest)) = caller.engine().policy.session_limit else {
        return Ok(());
    };
    if other_devices(caller, principal, device).await?.len() >= limit {
        return Err(LoginFailure::TooManySessions.into());
    }
    Ok(())
}

/// Runs after the session is stored, so that logins side by side see each other.
pub(super) async fn enforce(caller: &Caller, new: &ActiveSession) -> Result<(), LoginError> {
    let engine = caller.engine();
    let (Some((limit, when_full)), Some(principal)) =
        (engine.policy.session_limit, new.record.principal())
    else {
        return Ok(());
    };
    let others = other_devices(caller, principal, Some(device_of(new.key, &new.record))).await?;
    if when_full == WhenFull::RefuseNewest && others.len() >= limit {
        return Err(LoginFailure::TooManySessions.into());
    }
    for (key, record) in others.iter().skip(limit.saturating_sub(1)) {
        revocation::end_device(engine, *key, record, "the user has too many sessions").await?;
    }
    Ok(())
}

/// The newest session of each device but `own`, newest first.
async fn other_devices(
    caller: &Caller,
    principal: &str,
    own: Option<Key>,
) -> Result<Vec<(Key, Record)>, Error> {
    let names = NameMatch::SameAccount(caller.realms());
    let mut others = devices::records_of(caller.engine(), principal, Kind::Session, names).await?;
    others.sort_by_key(|(_, record)| std::cmp::Reverse(record.created_at()));
    let mut seen: HashSet<Key> = own.into_iter().collect();
    others.retain(|(key, record)| seen.insert(device_of(*key, record)));
    Ok(others)
}
