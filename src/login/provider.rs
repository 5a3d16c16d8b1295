//! Ties a session to a provider's own, so that a logout there can end it.

use super::{ActiveSession, Engine, principals};
use crate::{
    session::{Outcome, Patch, ProviderHandover, ProviderSession},
    support::error::{Error, ErrorKind},
};

/// Notes under the provider's names who is logging in.
pub(super) async fn note_user(
    engine: &Engine,
    handover: &ProviderHandover,
    principal: &str,
) -> Result<(), Error> {
    for key in [handover.session.user].into_iter().chain(handover.session.session) {
        principals::add(engine, key, principal).await?;
    }
    Ok(())
}

/// Gives a new session its tokens, and notes whose it is.
pub(super) async fn attach(
    engine: &Engine,
    handover: &ProviderHandover,
    session: &ActiveSession,
) -> Result<(), Error> {
    note_user(engine, handover, session.record.principal().unwrap_or_default()).await?;
    let tokens =
        Patch::at(engine.now()).set(ProviderSession::TOKENS, Some(handover.sealed_tokens.clone()));
    match engine.store.patch(session.key, &tokens).await? {
        Outcome::Applied => Ok(()),
        Outcome::TooLarge => Err(Error::new(
            ErrorKind::TooLarge,
            "the provider's tokens and claims are longer than 45 KiB; ask for fewer",
        )),
        Outcome::Missing | Outcome::Conflict => Err(Error::session_ended()),
    }
}

/// Ends the sessions that `is_meant` picks, among those of the users that the marker `key` leads to and of
/// `likely_user`. A store may have dropped the marker to make room.
#[cfg(feature = "oidc")]
pub(crate) async fn end_sessions(
    engine: &Engine,
    key: crate::support::secret::Key,
    likely_user: Option<String>,
    is_meant: impl Fn(&ProviderSession) -> bool,
) -> Result<(), Error> {
    use super::{EventKind, commit, revocation};
    let mut principals = principals::listed(engine, key).await?;
    principals.extend(likely_user);
    for principal in &principals {
        engine.store.delete(revocation::half_logins_key(principal)).await?;
        let owner = crate::realm::Identity::owner_key(principal);
        // A session that changes its id meanwhile is on the next round's list.
        for _ in 0..8 {
            let mut sessions = engine.store.owned(owner, crate::session::Kind::Session).await?;
            sessions.retain(|(_, record)| record.provider().is_some_and(&is_meant));
            if sessions.is_empty() {
                break;
            }
            for (key, record) in sessions {
                commit::mark_ended(engine, key).await;
                if revocation::end_device(engine, key, &record, "a logout at the provider").await? {
                    engine.emit(
                        engine
                            .event(EventKind::Logout)
                            .about(key, &record)
                            .because("at the provider"),
                    );
                }
            }
        }
    }
    Ok(())
}
