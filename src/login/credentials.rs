//! Logging in with a [`Login`]: by form, JSON, Basic or bearer token, or from a handler.

use super::{
    ActiveSession, Caller, EventKind, LoginLifetime, SessionCreation,
    hasher::HashCache,
    proof::{self, Verified},
    review,
    sequence::{LoginMethod, Proven, TokenUse},
    throttle::{Attempt, Guess},
};
use crate::{
    realm::{Login, LoginError},
    session::AuthenticationMethod,
    support::task::Interest,
};
use std::sync::Arc;

pub(crate) struct Credentials {
    pub(crate) login: Arc<Login>,
    pub(crate) lifetime: LoginLifetime,
}

impl LoginMethod for Credentials {
    type Proof = Verified;

    const EVENT: EventKind = EventKind::Login;

    fn username(&self) -> Option<&str> {
        self.login.username()
    }

    fn guess(&self) -> Option<Guess<'_>> {
        self.login
            .can_be_guessed()
            .then(|| Guess { username: self.login.username(), secret: self.login.password() })
    }

    async fn prove(
        &self,
        caller: &Caller,
        attempt: &Attempt,
    ) -> Result<Proven<Verified>, LoginError> {
        let (engine, realms) = (caller.engine(), caller.realms());
        let hash_cache = match self.lifetime {
            LoginLifetime::Request => HashCache::Use,
            LoginLifetime::Session => HashCache::Bypass,
        };
        let proof =
            proof::authenticate(&realms, &self.login, &engine.hasher, hash_cache, attempt).await;
        if let Err(Some(principal)) =
            proof.as_ref().map_err(|error| self.login.username().filter(|_| error.is_veto()))
        {
            review::user(&caller.authenticator(), principal).await?;
        }
        let proof = proof?;
        let (identity, lifetime) = match (self.lifetime, caller.presented.creation) {
            (LoginLifetime::Session, SessionCreation::Allowed) if proof.limit.is_none() => {
                (realms.link_to_accounts(proof.identity.clone()).await?, LoginLifetime::Session)
            }
            _ => (proof.identity.clone(), LoginLifetime::Request),
        };
        // Sessions with an old stamp must neither count against the limit nor outlast a reset.
        let could_follow_a_reset =
            !self.login.has_credentials() || engine.policy.session_limit.is_some();
        if proof.has_stamp && lifetime == LoginLifetime::Session && could_follow_a_reset {
            review::user(&caller.authenticator(), identity.principal()).await?;
        }
        let remember = self.login.remember && !engine.policy.remember_for.is_zero();
        let token = if remember { TokenUse::New } else { TokenUse::None };
        Ok(Proven {
            identity,
            method: AuthenticationMethod::Login(engine.now()),
            lifetime,
            token,
            limit: proof.limit.clone(),
            user: proof.user.clone(),
            proof,
        })
    }

    async fn confirm(
        &self,
        caller: &Caller,
        proof: &Verified,
        _: &ActiveSession,
    ) -> Result<(), LoginError> {
        proof::confirm(&caller.realms(), proof, &self.login, &caller.engine().hasher).await
    }

    async fn finish(&self, caller: &Caller, proof: &Verified, interest: &Interest) {
        proof::upgrade_hashes(&caller.authenticator(), proof, &self.login, interest).await;
    }
}
