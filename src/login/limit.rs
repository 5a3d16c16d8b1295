//! The limits on how many sessions and devices one user may have.

use super::{Caller, NameMatch, cleanup::Chore, devices};
use crate::{
    realm::{Identity, LoginError, LoginFailure},
    session::{Kind, Record},
    support::{error::Error, secret::Key},
};
use std::{cmp::Reverse, collections::HashSet};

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

/// Applies the session limit to a login on the devices `own`. It fails if the login is refused, and
/// else returns the chores that make room for it.
pub(super) async fn make_room(
    caller: &Caller,
    user: &Identity,
    own: &[Key],
) -> Result<Vec<Chore>, LoginError> {
    let Some((limit, when_full)) = caller.engine().policy.session_limit else {
        return Ok(Vec::new());
    };
    let names = NameMatch::same_user(caller.realms(), user);
    let mut others =
        devices::records_of(caller.engine(), user.principal(), Kind::Session, &names).await?;
    others.sort_by_key(|(_, record)| Reverse(record.created_at()));
    let mut seen: HashSet<Key> = own.iter().copied().collect();
    others.retain(|(key, record)| seen.insert(device_of(*key, record)));
    if when_full == WhenFull::RefuseNewest && others.len() >= limit {
        return Err(LoginFailure::TooManySessions.into());
    }
    let surplus = others.into_iter().skip(limit.saturating_sub(1));
    Ok(surplus
        .map(|(key, record)| Chore::EndDevice(key, record, "the user has too many sessions"))
        .collect())
}

/// The chores that keep a user within the cap on devices, after a login on the device `own`.
///
/// Counting reads all of the user's records, so it is done only when the cap could have been
/// reached, and then makes room for a tenth of the cap.
pub(super) async fn cap_devices(
    caller: &Caller,
    user: &Identity,
    own: Key,
) -> Result<Vec<Chore>, Error> {
    let (engine, owner) = (caller.engine(), Key::of(caller.realms().full_name(user).as_bytes()));
    let cap =
        engine.policy.max_devices.max(engine.policy.session_limit.map_or(0, |(limit, _)| limit));
    let spend = |left: Option<moka::Entry<Key, usize>>| {
        left.map_or(0, |left| left.into_value().saturating_sub(1))
    };
    if engine.device_headroom.entry(owner).and_upsert_with(spend).into_value() > 0 {
        return Ok(Vec::new());
    }
    let mut others =
        devices::of_user(engine, user.principal(), &NameMatch::same_user(caller.realms(), user))
            .await?;
    let mut seen = HashSet::from([own]);
    others.retain(|info| seen.insert(device_of(info.key(), &info.record)));
    let kept = if others.len() < cap { others.len() } else { cap - 1 - cap / 10 };
    engine.device_headroom.insert(owner, (cap - kept).min(cap / 10 + 1));
    let surplus = others.into_iter().skip(kept);
    Ok(surplus
        .map(|info| Chore::EndDevice(info.key(), info.record, "the user has too many devices"))
        .collect())
}
