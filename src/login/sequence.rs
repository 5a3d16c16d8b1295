//! The steps that every login goes through, whichever way it comes in.
//!
//! 1. The app's hooks may refuse it.
//! 2. The throttle admits it, the method proves who is there, and a failure is counted.
//! 3. A user who has a second factor owes its code. The account must be good, and the session limit must leave room.
//! 4. The session is stored.
//! 5. The proof and the account are checked again, so that a revocation either finds the session
//!    or is found here. If they fail, the session is taken back.
//! 6. What the device had before is ended.

use super::{
    ActiveSession, Caller, EventKind, LoginLifetime, ResolvedUser,
    gate::{self, FactorDue},
    new_session, review,
    throttle::{Attempt, Guess},
};
use crate::{
    realm::{AccountState, AppUser, Grants, Identity, LoginError, LoginFailure, Validity},
    session::{AuthenticationMethod, ProviderHandover, SessionId},
    support::{task::Interest, text::shorten},
};
use std::sync::Arc;

/// One way to log in.
pub(crate) trait LoginMethod: Sync {
    /// What the proof found, kept for the later steps.
    type Proof: Send + Sync;

    /// The event that a stored login raises.
    const EVENT: EventKind;

    /// Whether a failure raises [`EventKind::LoginFailure`].
    const REPORTS_FAILURES: bool = true;

    /// The name that the caller gave, for the event of a failure.
    fn username(&self) -> Option<&str> {
        None
    }

    /// What the throttle counts, if the proof can be guessed.
    fn guess(&self) -> Option<Guess<'_>>;

    /// What the session is to keep of a login at a provider.
    fn provider(&self, _: &Self::Proof) -> Option<ProviderHandover> {
        None
    }

    /// Checks what the caller offers.
    fn prove(
        &self,
        caller: &Caller,
        attempt: &Attempt,
    ) -> impl Future<Output = Result<Proven<Self::Proof>, LoginError>> + Send;

    /// Checks that the proof has not been revoked while `session` was being stored.
    fn confirm(
        &self,
        caller: &Caller,
        proof: &Self::Proof,
        session: &ActiveSession,
    ) -> impl Future<Output = Result<(), LoginError>> + Send;

    /// Work that follows a stored login, and cannot fail it.
    fn finish(&self, _: &Caller, _: &Self::Proof, _: &Interest) -> impl Future<Output = ()> + Send {
        async {}
    }
}

/// Who the caller has been shown to be.
pub(crate) struct Proven<P> {
    pub(super) identity: Identity,
    pub(super) method: AuthenticationMethod,
    pub(super) lifetime: LoginLifetime,
    pub(super) token: TokenUse,
    /// What the credentials allow at most. Such a login lasts for one request.
    pub(super) limit: Option<Grants>,
    /// The app's value for a user whom no realm can look up.
    pub(super) user: Option<AppUser>,
    pub(super) factor: FactorDue,
    /// Whether the proof is a code, or a provider is believed that it has had one.
    pub(super) has_second_factor: bool,
    pub(super) proof: P,
}

/// What a login means for the device's remember-me token.
#[derive(Clone, Copy)]
pub(super) enum TokenUse {
    /// The device's token ends, and it gets no other.
    None,
    /// The device's token ends, and it gets a new one.
    New,
    /// The login came by the token, whose cookie is this from now on.
    Existing(SessionId),
}

/// Logs the caller in. The future must be run to its end, as [`detach`] does. Once `interest` is
/// lost, the login stops at the next point at which that leaves nothing behind.
pub(crate) async fn log_in<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    interest: &Interest,
    hooks: Option<impl Future<Output = Result<(), LoginError>>>,
) -> Result<ResolvedUser, LoginError> {
    run(caller, method, interest, hooks).await.inspect_err(|error| report(caller, method, error))
}

/// Raises the event of a failed login.
pub(crate) fn report<M: LoginMethod>(caller: &Caller, method: &M, error: &LoginError) {
    if M::REPORTS_FAILURES && error.failure() != LoginFailure::CodeNeeded {
        let mut event = caller.event(EventKind::LoginFailure(error.failure()));
        (event.principal, event.repeated) =
            (method.username().map(|name| shorten(name, 320)), error.repeated);
        caller.engine().emit(event);
    }
}

async fn run<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    interest: &Interest,
    hooks: Option<impl Future<Output = Result<(), LoginError>>>,
) -> Result<ResolvedUser, LoginError> {
    let (engine, address) = (&caller.initial.engine, caller.presented.address);
    let mut attempt = Attempt::new(engine, method.guess(), address, interest);
    if let Some(hooks) = hooks {
        // The attempt holds nothing yet, so a hook that hangs holds up no other login.
        attempt.check_counts().await?;
        interest.while_it_lasts(hooks).await??;
    }
    attempt.wait_for_turn().await?;
    let outcome = method.prove(caller, &attempt).await;
    let proven = attempt.settle(outcome).await?;

    let user = {
        let _turn = caller.changing.lock().await;
        interest.require()?;
        gate::pass(caller, method, &proven, interest).await?;
        let user = match proven.lifetime {
            LoginLifetime::Request => for_this_request(caller, &proven).await?,
            LoginLifetime::Session => {
                caller.check_can_set_id()?;
                let account = good_account(caller, &proven.identity).await?;
                new_session::start(caller, method, &proven, &account, interest).await?;
                ResolvedUser::new(account, proven.method)
            }
        };
        let user = ResolvedUser { has_second_factor: proven.has_second_factor, ..user };
        let mut state = caller.state.lock();
        (state.user, state.lifetime) = (Some(user.clone()), proven.lifetime);
        user
    };
    if proven.lifetime == LoginLifetime::Session {
        method.finish(caller, &proven.proof, interest).await;
    }
    Ok(user)
}

async fn for_this_request<P>(
    caller: &Caller,
    proven: &Proven<P>,
) -> Result<ResolvedUser, LoginError> {
    let mut account = caller.authenticator().account(&proven.identity).await?;
    // Credentials have just been put to the realms, but a token has not.
    if account.validity != Validity::Good || matches!(proven.token, TokenUse::Existing(_)) {
        account = good_account(caller, &proven.identity).await?;
    }
    let realms = caller.realms();
    let limit = proven.limit.clone().map(|grants| caller.engine().grants.limit(&realms, grants));
    caller.state.lock().session.take_if(|session| {
        limit.is_some() || session.record.values_belong_to_other_than(&realms, &proven.identity)
    });
    Ok(ResolvedUser::new(account.for_login(limit, proven.user.clone()), proven.method))
}

/// Asks the realms anew, so that a login always shows the latest roles.
async fn good_account(
    caller: &Caller,
    identity: &Identity,
) -> Result<Arc<AccountState>, LoginError> {
    let authenticator = caller.authenticator();
    let account = authenticator.fresh_account(identity).await?;
    if let Validity::Revoked(_) = account.validity {
        review::user(&authenticator, identity.principal()).await?;
    }
    account.validity.require_good()?;
    Ok(account)
}
