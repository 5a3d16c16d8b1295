//! Acting as another user.

use super::{
    ActiveSession, Caller, Engine, EventKind, LoginLifetime, ResolvedUser, commit, principals,
};
use crate::{
    permission::Permission,
    realm::{AccountState, Identity, LoginFailure},
    session::{AuthenticationMethod, SessionUser},
    support::{
        error::{Error, ErrorKind},
        secret::Key,
    },
};
use std::{sync::Arc, time::Duration};

const FRESH_FOR: Duration = Duration::from_mins(15);
const DEEPEST: usize = 8;

/// Makes the caller act as `username`, in a session with a new id.
pub(crate) async fn start(caller: &Caller, username: &str) -> Result<ResolvedUser, Error> {
    let (_turn, engine) = (caller.changing.lock().await, caller.engine());
    caller.require_unlimited()?;
    let (session, stored) = logged_in_session(caller).ok_or_else(Error::login_needed)?;
    if !matches!(stored.method, AuthenticationMethod::Login(at) if engine.now() < at + FRESH_FOR) {
        let reason = "run-as needs a login within the last 15 minutes";
        return Err(Error::new(ErrorKind::Unauthenticated, reason));
    }
    let target = match caller.realms().look_up(username, None).await {
        Err(error) if error.failure() == LoginFailure::Aborted => return Err(error.into()),
        found => found.ok().flatten(),
    };
    // The permission is checked first, so that nobody without it learns which accounts exist.
    let principal = target.as_ref().map_or(username, Identity::principal);
    let forbidden = |reason: String| Err(Error::new(ErrorKind::Forbidden, reason));
    if !is_permitted(engine, &*caller.authenticator().account(&stored.identity).await?, principal) {
        return forbidden(format!("the permission `{}` is needed", permission_for(username)));
    }
    let mut stack = stored.acting_as.as_deref().cloned().unwrap_or_default();
    match target {
        None => return forbidden("there is no such account, or it is locked".into()),
        Some(_) if stack.len() == DEEPEST => {
            return forbidden(format!("run-as is {DEEPEST} deep; release first"));
        }
        Some(target) => {
            principals::add(engine, actors_key(target.principal()), stored.identity.principal())
                .await?;
            stack.push(target);
        }
    }
    let (user, new) = replace_stack(caller, &session, stored, stack).await?;
    engine.emit(caller.event(EventKind::RunAs).about(new.key, &new.record));
    Ok(user)
}

/// Where those who have acted as `target` are listed. Their sessions are filed under their own names, so a
/// review of `target` would not find them.
pub(super) fn actors_key(target: &str) -> Key {
    Key::derive("run-as", &Identity::owner_key(target).to_string())
}

/// Goes back one identity. `None` if the caller acts as nobody.
pub(crate) async fn release(caller: &Caller) -> Result<Option<ResolvedUser>, Error> {
    let _turn = caller.changing.lock().await;
    let Some((session, stored)) = logged_in_session(caller) else { return Ok(None) };
    let Some(mut stack) = stored.acting_as.as_deref().cloned() else { return Ok(None) };
    stack.pop();
    let (user, new) = replace_stack(caller, &session, stored, stack).await?;
    caller.engine().emit(caller.event(EventKind::RunAsRelease).about(new.key, &session.record));
    Ok(Some(user))
}

/// Whether `real` may act as `principal`.
pub(super) fn is_permitted(engine: &Engine, real: &AccountState, principal: &str) -> bool {
    engine.permits(real, &permission_for(principal).wanted())
}

fn permission_for(principal: &str) -> Permission {
    Permission::from_normal("runas").join(principal)
}

pub(super) fn logged_in_session(caller: &Caller) -> Option<(ActiveSession, SessionUser)> {
    let state = caller.state.lock();
    let session = state.session.clone().filter(|_| state.lifetime == LoginLifetime::Session)?;
    let stored = session.record.head.user.clone()?;
    Some((session, stored))
}

/// A record's user never changes, so another run-as stack takes another session.
async fn replace_stack(
    caller: &Caller,
    old: &ActiveSession,
    stored: SessionUser,
    stack: Vec<Identity>,
) -> Result<(ResolvedUser, ActiveSession), Error> {
    let acting_as = (!stack.is_empty()).then(|| Arc::new(stack));
    let stored = SessionUser {
        acting_as,
        token: stored.token,
        stamp: stored.stamp,
        second_factor: stored.second_factor,
        ..SessionUser::new(stored.identity, stored.method)
    };
    let real = caller.authenticator().account(&stored.identity).await?;
    commit::continue_as(caller, old, stored, real).await
}
