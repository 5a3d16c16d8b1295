//! The steps that every login goes through, whichever way it comes in.
//!
//! [`prove`] runs the throttle, the app's hooks and the method's own proof. [`admit`] checks the
//! account and the session limit, stores the session, and then confirms that the proof still holds.

use super::{
    ActiveSession, Caller, CookieUpdate, EventKind, LoginLifetime, ResolvedUser,
    commit::{self, OldSession},
    limit,
    throttle::Guess,
};
use crate::{
    realm::{Identity, LoginError, LoginFailure, Validity},
    session::{AuthenticationMethod, SessionId, SessionUser},
    support::{error::Error, log, secret::Key},
};
use std::sync::Arc;

/// One way to log in.
pub(crate) trait LoginMethod: Sync {
    /// What the proof found, kept for the later steps.
    type Proof: Send + Sync;

    /// The event that a stored login raises.
    const EVENT: EventKind;

    /// What the throttle counts, if the proof can be guessed.
    fn guess(&self) -> Option<Guess<'_>>;

    /// Checks what the caller offers.
    fn prove(
        &self,
        caller: &Caller,
    ) -> impl Future<Output = Result<Proven<Self::Proof>, LoginError>> + Send;

    /// Ties the new session's user to a remember-me token, or to none. It returns a new token's cookie.
    fn link_token(
        &self,
        caller: &Caller,
        proof: &Self::Proof,
        user: &mut SessionUser,
    ) -> impl Future<Output = Result<Option<SessionId>, Error>> + Send;

    /// Checks that the proof has not been revoked meanwhile. It runs once the session is stored,
    /// so that a revocation either finds the session or is found here.
    fn confirm(
        &self,
        caller: &Caller,
        proof: &Self::Proof,
        session: &ActiveSession,
    ) -> impl Future<Output = Result<(), LoginError>> + Send;
}

/// Who the caller has been shown to be.
pub(crate) struct Proven<P> {
    pub(super) identity: Identity,
    pub(super) method: AuthenticationMethod,
    pub(super) lifetime: LoginLifetime,
    /// The remember-me token that the login came by. It outlives a login that fails.
    pub(super) token: Option<Key>,
    pub(super) proof: P,
}

/// The first half of a login. It changes nothing but the counts of failures.
pub(crate) async fn prove<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    hooks: impl Future<Output = Result<(), LoginError>>,
) -> Result<Proven<M::Proof>, LoginError> {
    let engine = caller.engine();
    let attempt =
        engine.throttle.admit(&engine.store, method.guess(), caller.presented.address).await?;
    hooks.await?;
    let outcome = method.prove(caller).await;
    match outcome.as_ref().map_err(LoginError::failure) {
        Ok(_) => attempt.succeed().await?,
        Err(LoginFailure::UnknownAccount | LoginFailure::WrongCredentials) => {
            attempt.fail().await?
        }
        Err(_) => {}
    }
    outcome
}

/// The second half of a login, after which the caller is the proven user.
pub(crate) async fn admit<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    proven: Proven<M::Proof>,
) -> Result<ResolvedUser, LoginError> {
    let _turn = caller.changing.lock().await;
    let user = match proven.lifetime {
        LoginLifetime::Request => for_this_request(caller, &proven).await?,
        LoginLifetime::Session => in_a_new_session(caller, method, &proven).await?,
    };
    let mut state = caller.state.lock();
    (state.user, state.lifetime) = (Some(user.clone()), proven.lifetime);
    Ok(user)
}

async fn for_this_request<P>(
    caller: &Caller,
    proven: &Proven<P>,
) -> Result<ResolvedUser, LoginError> {
    let mut account = caller.authenticator.account(&proven.identity).await?;
    if account.validity != Validity::Good {
        account = caller.authenticator.fresh_account(&proven.identity).await?;
    }
    account.require_good()?;
    let is_other = |principal: &str| principal != proven.identity.principal();
    caller.state.lock().session.take_if(|session| session.record.principal().is_some_and(is_other));
    Ok(ResolvedUser::new(account, proven.method))
}

async fn in_a_new_session<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    proven: &Proven<M::Proof>,
) -> Result<ResolvedUser, LoginError> {
    let (engine, identity) = (caller.engine(), &proven.identity);
    caller.check_can_set_id()?;
    // A remember-me token's proof has just asked the realms.
    let account = match proven.token {
        Some(_) => caller.authenticator.account(identity).await?,
        None => caller.authenticator.fresh_account(identity).await?,
    };
    account.require_good()?;
    let device = proven
        .token
        .or_else(|| caller.session().map(|session| limit::device_of(session.key, &session.record)));
    limit::check_room(caller, identity.principal(), device).await?;
    let again = caller.user().is_some_and(|user| user.real().principal() == identity.principal());

    let mut stored = SessionUser::new(identity.clone(), proven.method);
    stored.shortcut.0.store(Arc::downgrade(&account));
    let cookie = method.link_token(caller, &proven.proof, &mut stored).await?;
    let record = commit::new_record(caller, Some(stored));
    let session = commit::store_session(caller, record, OldSession::Optional).await?;

    let last_checks = async {
        method.confirm(caller, &proven.proof, &session).await?;
        limit::enforce(caller, &session).await
    };
    match last_checks.await {
        Ok(()) => {}
        // Taking the session back would turn an outage into a logout.
        Err(error) if again && error.failure() == LoginFailure::Aborted => {
            tracing::warn!(target: log::LOGIN, error = %Error::from(error), "a repeated login went without its last checks");
        }
        Err(error) => {
            commit::roll_back(caller, &session, "the login failed after all").await?;
            if let (Some(token), Some(_)) = (session.record.token(), cookie) {
                engine.store.delete(token).await?;
            }
            return Err(error);
        }
    }
    engine.emit(caller.event(M::EVENT).about(session.key, &session.record));
    if let Some(cookie) = cookie {
        caller.state.lock().cookies().remember = Some(CookieUpdate::Set(cookie));
    }
    Ok(ResolvedUser::new(account, proven.method))
}
