//! Logging in with a [`Login`]: by form, JSON, Basic or bearer token, or from a handler.

use super::{
    ActiveSession, Caller, EventKind, LoginLifetime, SessionCreation,
    hasher::HashCache,
    proof::{self, Verified},
    remember,
    sequence::{LoginMethod, Proven},
    throttle::Guess,
};
use crate::{
    realm::{Login, LoginError},
    session::{AuthenticationMethod, SessionId, SessionUser},
    support::error::Error,
};
use std::sync::Arc;

pub(crate) struct Credentials {
    pub(crate) login: Arc<Login>,
    pub(crate) lifetime: LoginLifetime,
}

impl Credentials {
    /// Raises the event of a failed login, if `outcome` is one.
    pub(crate) fn report<T>(
        &self,
        caller: &Caller,
        outcome: Result<T, LoginError>,
    ) -> Result<T, LoginError> {
        outcome.inspect_err(|error| {
            let mut event = caller.event(EventKind::LoginFailure(error.failure()));
            event.principal =
                self.login.username().map(|name| &name[..name.floor_char_boundary(320)]);
            caller.engine().emit(event);
        })
    }
}

impl LoginMethod for Credentials {
    type Proof = Verified;

    const EVENT: EventKind = EventKind::Login;

    fn guess(&self) -> Option<Guess<'_>> {
        self.login
            .can_be_guessed()
            .then(|| Guess { username: self.login.username(), lifetime: self.lifetime })
    }

    async fn prove(&self, caller: &Caller) -> Result<Proven<Verified>, LoginError> {
        let (engine, realms) = (caller.engine(), caller.realms());
        let hash_cache = match self.lifetime {
            LoginLifetime::Request => HashCache::Use,
            LoginLifetime::Session => HashCache::Bypass,
        };
        let proof = proof::authenticate(realms, &self.login, &engine.hasher, hash_cache).await?;
        let (identity, lifetime) = match (self.lifetime, caller.presented.creation) {
            (LoginLifetime::Session, SessionCreation::Allowed) => {
                (realms.link_to_accounts(proof.identity.clone()).await?, LoginLifetime::Session)
            }
            _ => (proof.identity.clone(), LoginLifetime::Request),
        };
        let method = AuthenticationMethod::Login(engine.now());
        Ok(Proven { identity, method, lifetime, token: None, proof })
    }

    async fn link_token(
        &self,
        caller: &Caller,
        _: &Verified,
        user: &mut SessionUser,
    ) -> Result<Option<SessionId>, Error> {
        remember::revoke_own_token(caller).await?;
        if !self.login.remember || caller.engine().policy.remember_for.is_zero() {
            return Ok(None);
        }
        remember::issue_token(caller, user).await.map(Some)
    }

    async fn confirm(
        &self,
        caller: &Caller,
        proof: &Verified,
        _: &ActiveSession,
    ) -> Result<(), LoginError> {
        proof::confirm(caller.realms(), proof, &self.login, &caller.engine().hasher).await
    }
}
