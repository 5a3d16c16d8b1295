//! Logging in with a [`Login`]: by form, JSON, Basic or bearer token, or from a handler.

use super::{
    ActiveSession, Authenticator, Caller, EventKind, LoginLifetime, ResolvedUser, SessionCreation,
    gate::FactorDue,
    hasher::HashCache,
    proof::{self, Verified},
    review,
    sequence::{LoginMethod, Proven, TokenUse},
    throttle::{AliasCount, Attempt, Guess},
};
use crate::{
    realm::{AccountState, KnownBearer, Login, LoginError, Realms, Validity},
    session::{AuthenticationMethod, ProviderHandover},
    support::task::Interest,
};
use std::sync::Arc;

pub(crate) struct Credentials {
    pub(crate) login: Arc<Login>,
    pub(crate) lifetime: LoginLifetime,
}

/// Logs a caller in for one request, if `token` has been verified before and nothing needs waiting for.
#[inline]
pub(crate) fn by_known_bearer(caller: &Caller, token: &[u8]) -> Option<()> {
    let (Authenticator { engine, realms }, now) = (&**caller.initial, caller.engine().now());
    let known = realms
        .list
        .iter()
        .any(|realm| realm.goes_by_claims)
        .then(|| realms.bearers.get(token, now))??;
    let is_good = |account: &Arc<AccountState>| {
        account.validity == Validity::Good && engine.grants.is_fresh(account, realms, now)
    };
    let account =
        known.account.load().upgrade().filter(is_good)?.for_login(None, known.user.clone());
    let state = &mut *Some(caller.state.lock())
        .filter(|state| state.resolved && state.session.is_none())?;
    (state.user, state.lifetime) = (
        Some(ResolvedUser {
            has_second_factor: known.has_second_factor,
            ..ResolvedUser::new(account, AuthenticationMethod::Login(now))
        }),
        LoginLifetime::Request,
    );
    Some(())
}

impl Credentials {
    /// A directory may know the user by another name, which the guess then counts against too.
    async fn ask_realms(
        &self,
        caller: &Caller,
        realms: &Realms,
        attempt: &Attempt,
    ) -> Result<Verified, LoginError> {
        let hash_cache = match self.lifetime {
            LoginLifetime::Request => HashCache::Use,
            LoginLifetime::Session => HashCache::Bypass,
        };
        let alias = (!realms.directories.is_empty()).then(|| Arc::new(AliasCount::beside(attempt)));
        if let Some(alias) = &alias {
            _ = self.login.watch.set(alias.clone());
        }
        let outcome =
            proof::authenticate(realms, &self.login, &caller.engine().hasher, hash_cache, attempt)
                .await;
        match alias {
            Some(alias) => Box::pin(alias.settle(outcome)).await,
            None => outcome,
        }
    }
}

impl LoginMethod for Credentials {
    type Proof = Verified;

    const EVENT: EventKind = EventKind::Login;

    fn username(&self) -> Option<&str> {
        self.login.watch.get().and_then(|watch| watch.entry()).or(self.login.username())
    }

    fn guess(&self) -> Option<Guess<'_>> {
        self.login
            .can_be_guessed()
            .then(|| Guess { username: self.login.username(), secret: self.login.password() })
    }

    fn provider(&self, _: &Verified) -> Option<ProviderHandover> {
        Some(self.login.provider()?.handover.clone())
    }

    async fn prove(
        &self,
        caller: &Caller,
        attempt: &Attempt,
    ) -> Result<Proven<Verified>, LoginError> {
        let (engine, realms) = (caller.engine(), caller.realms());
        let wants_session = self.lifetime == LoginLifetime::Session
            && caller.presented.creation == SessionCreation::Allowed;
        if wants_session && self.login.bearer().is_none() {
            engine.require_own_logins("logs people in; send them there with the rule `authc`")?;
        }
        let now = self.login.clock.get_or_init(|| engine.policy.clock.clone()).now();
        // A directory is not asked about a Basic call's password again while the user's grants are cached.
        let repeatable = self.login.username().zip(self.login.password());
        let repeatable = repeatable
            .filter(|_| self.lifetime == LoginLifetime::Request && !realms.directories.is_empty())
            .map(|(name, password)| {
                engine.hasher.fingerprint(&[b"basic", name.as_bytes(), password.as_bytes()])
            });
        let is_cached = |known: &Arc<KnownBearer>| {
            known
                .account
                .load()
                .upgrade()
                .is_some_and(|account| engine.grants.is_fresh(&account, &realms, now))
        };
        let known = match &repeatable {
            Some(key) => realms.bearers.get(key.as_bytes(), now).filter(is_cached),
            None => self.login.bearer().and_then(|token| realms.bearers.get(token.as_bytes(), now)),
        };
        let proof = match known {
            Some(known) => Ok(Verified::of_bearer(known)),
            None => self.ask_realms(caller, &realms, attempt).await,
        };
        if let Err(Some(principal)) =
            proof.as_ref().map_err(|error| self.login.username().filter(|_| error.is_veto()))
        {
            review::user(&caller.authenticator(), principal).await?;
        }
        let mut proof = proof?;
        let is_directory =
            |(name, _)| realms.named(name).is_some_and(|realm| realm.directory.is_some());
        let is_worth_it = || {
            proof.bearer.is_none()
                && proof.limit.is_none()
                && proof.identity.principals().any(is_directory)
        };
        if let Some(key) = repeatable.filter(|_| is_worth_it()) {
            let until = now + engine.policy.grants_life;
            proof.bearer = Some(realms.bearers.insert(
                key.as_bytes(),
                proof.identity.clone(),
                proof.user.clone(),
                false,
                until,
            ));
        }
        if let Some(known) = &proof.bearer {
            known
                .account
                .store(Arc::downgrade(&caller.authenticator().account(&proof.identity).await?));
        }
        let (identity, lifetime) = if wants_session && proof.limit.is_none() {
            (realms.link_to_accounts(proof.identity.clone()).await?, LoginLifetime::Session)
        } else if wants_session && self.login.password().is_some() {
            // A login page would report success, and the next page ask again.
            return Err(LoginError::limited());
        } else {
            (proof.identity.clone(), LoginLifetime::Request)
        };
        // Sessions with an old stamp must neither count against the limit nor outlast a reset.
        let could_follow_a_reset =
            !self.login.has_credentials() || engine.policy.session_limit.is_some();
        if proof.has_stamp && lifetime == LoginLifetime::Session && could_follow_a_reset {
            review::user(&caller.authenticator(), identity.principal()).await?;
        }
        let remember = self.login.remember
            && !proof.is_checked_only_once
            && !engine.remember_for.read().is_zero();
        let token = if remember { TokenUse::New } else { TokenUse::None };
        Ok(Proven {
            identity,
            method: AuthenticationMethod::Login(
                self.login
                    .provider()
                    .and_then(|proof| proof.authenticated_at)
                    .unwrap_or(engine.now()),
            ),
            lifetime,
            token,
            limit: proof.limit.clone(),
            user: proof.user.clone(),
            factor: if self.login.bearer().is_some() {
                FactorDue::No
            } else {
                FactorDue::IfTheyHaveOne
            },
            has_second_factor: proof.has_second_factor
                || self.login.provider().is_some_and(|own| own.account.has_second_factor),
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
