//! Logging out.

use super::{
    Caller, CookieUpdate, EventKind, IdSource, LoginLifetime, commit, remember, revocation,
};
use crate::{session::Touch, support::error::Error};

/// Ends the caller's sessions and their remember-me tokens. It asks no realm, so that an outage
/// there cannot keep anyone logged in.
pub(crate) async fn log_out(caller: &Caller) -> Result<(), Error> {
    caller.require_unlimited()?;
    if caller.presented.ids.first().is_none_or(|(source, _)| *source != IdSource::Header) {
        caller.require_same_site()?;
    }
    let (_turn, engine) = (caller.changing.lock().await, caller.engine());
    let mut keys: Vec<_> = caller.session().iter().map(|session| session.key).collect();
    keys.extend(caller.presented.ids.iter().map(|(_, id)| id.key()));
    for key in keys {
        let Some(record) = engine.store.session(key, Touch::No).await? else { continue };
        commit::mark_ended(engine, key).await;
        revocation::end_device(engine, key, &record, "logout").await?;
        if record.principal().is_some() {
            engine.emit(caller.event(EventKind::Logout).about(key, &record));
        }
    }
    for (key, token) in remember::presented_tokens(caller).await? {
        revocation::end_device(engine, key, &token, "logout").await?;
        engine.emit(caller.event(EventKind::Logout).about(key, &token));
    }
    let mut state = caller.state.lock();
    (state.session, state.user, state.lifetime) = (None, None, LoginLifetime::Session);
    (state.resolved, state.logged_out) = (true, true);
    let cookies = state.cookies();
    let had_token = !caller.presented.remember.is_empty() || cookies.remember.is_some();
    (cookies.session, cookies.remember) =
        (Some(CookieUpdate::Clear), had_token.then_some(CookieUpdate::Clear));
    Ok(())
}
