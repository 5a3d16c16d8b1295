//! Keeps one device logged in under the account's new stamp, and ends all others.

use super::{
    ActiveSession, Caller, CookieUpdate, NameMatch,
    cleanup::{self, Chore},
    commit, review, revocation, run_as, stamp, token,
};
use crate::{
    session::{Kind, SessionUser},
    support::error::{Error, ErrorKind},
};
use std::time::Duration;

/// `second_factor` says whether the login counts as having had one from now on, if that changes.
pub(crate) async fn renew(caller: &Caller, second_factor: Option<bool>) -> Result<(), Error> {
    let (_turn, engine) = (caller.changing.lock().await, caller.engine());
    let user = caller.user().ok_or_else(Error::login_needed)?;
    user.require_unlimited()?;
    // The handler has changed the other user's password, and this would log out the real one's devices.
    if user.previous.is_some() {
        let reason = "no login is renewed during run-as; release it first, or call `evict_grants` for the other user";
        return Err(Error::new(ErrorKind::Forbidden, reason));
    }
    if user.account.is_made_up() {
        return Ok(());
    }
    let (identity, mut spared) = (user.real(), Vec::new());
    if let Some((old, stored)) = run_as::logged_in_session(caller) {
        let session = reissue(caller, &old, stored, second_factor).await;
        // The account may be gone, while the cache still has it.
        if session.as_ref().is_err_and(|error| error.kind() == ErrorKind::SessionEnded) {
            review::after_change(&caller.authenticator(), identity.principal()).await?;
        }
        let session = session?;
        spared.extend([session.key].into_iter().chain(session.record.token()));
    }
    // Sooner, this would have the device's parallel requests end its session.
    let evicted = engine.evict_grants(Some(identity.principal())).await;
    revocation::end_all(
        engine,
        identity.principal(),
        &NameMatch::same_user(caller.realms(), identity),
        &spared,
    )
    .await?;
    evicted
}

async fn reissue(
    caller: &Caller,
    old: &ActiveSession,
    stored: SessionUser,
    second_factor: Option<bool>,
) -> Result<ActiveSession, Error> {
    let engine = &caller.initial.engine;
    caller.check_can_set_id()?;
    let account = engine.grants.load_uncached(&caller.realms(), &stored.identity).await?;
    // A change of the factor is no change of the stamp, so another stamp is someone else's reset.
    if second_factor.is_some()
        && !stamp::holds(engine, old.key, &old.record, account.stamp()).await?
    {
        return Err(Error::session_ended());
    }
    let mut stored = SessionUser {
        second_factor: second_factor.unwrap_or(stored.second_factor),
        ..SessionUser::of(&account, stored.method)
    };
    let mut cookie = None;
    if let Some(key) = old.record.token()
        && let Some(before) = engine.store.read(key, Kind::Remember).await?
    {
        let had_one = before.head.user.as_ref().is_some_and(|user| user.second_factor);
        let (new, mut record) = token::new(caller, &account, second_factor.unwrap_or(had_one))?;
        record.head.deadline = before.head.deadline;
        engine.store.create(token::key_of(&new), &record).await?;
        (stored.token, cookie) = (Some(Box::new(token::key_of(&new))), Some(new));
    }
    match commit::continue_as(caller, old, stored, account).await {
        Ok((_, session)) => {
            caller.state.lock().cookies().remember = cookie.map(CookieUpdate::Set);
            Ok(session)
        }
        Err(error) => {
            let chores = cookie.iter().map(|cookie| Chore::Delete(token::key_of(cookie))).collect();
            cleanup::run(engine, chores, Duration::ZERO).await;
            Err(error)
        }
    }
}
