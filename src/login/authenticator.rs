//! Asks the realms whether a known user may still come in.

use super::{ActiveSession, Engine, ResolvedUser, review, revocation, run_as, stamp};
use crate::{
    realm::{AccountState, Identity, LoginError, LoginFailure, Realms, Validity},
    session::{AuthenticationMethod, Record, SessionUser},
    support::{cache::Evict, error::Error, log, secret::Key},
};
use std::{sync::Arc, time::Duration};

const TIME_TO_RENEW: Duration = Duration::from_secs(30);

/// The engine with the realms of one configuration. A request keeps the one that it began with.
#[derive(Clone)]
pub(crate) struct Authenticator {
    pub(crate) engine: Arc<Engine>,
    pub(crate) realms: Arc<Realms>,
}

/// Keeps a reference count on a cache line of its own. It must stay behind its `Arc`: in a future it
/// would make each allocation an aligned one, and those fragment glibc's heap.
#[repr(align(128))]
pub(crate) struct SharedAuthenticator(Authenticator);

impl From<Authenticator> for Arc<SharedAuthenticator> {
    fn from(authenticator: Authenticator) -> Self {
        Self::new(SharedAuthenticator(authenticator))
    }
}

impl std::ops::Deref for SharedAuthenticator {
    type Target = Authenticator;

    #[inline]
    fn deref(&self) -> &Authenticator {
        &self.0
    }
}

impl Authenticator {
    /// The account's status and rights, from the cache if they are there.
    pub(crate) async fn account(&self, identity: &Identity) -> Result<Arc<AccountState>, Error> {
        self.engine.grants.get(&self.realms, identity).await
    }

    /// As [`Self::account`], but the realms are always asked.
    pub(super) async fn fresh_account(
        &self,
        identity: &Identity,
    ) -> Result<Arc<AccountState>, Error> {
        self.engine.grants.table.evict(Some(&Identity::owner_key(identity.principal())));
        self.account(identity).await
    }

    /// A user whom the realms know, with no credentials checked.
    pub(crate) async fn user_named(
        &self,
        username: &str,
        realm: Option<&str>,
    ) -> Result<ResolvedUser, LoginError> {
        let identity =
            self.realms.look_up(username, realm).await?.ok_or(LoginFailure::UnknownAccount)?;
        let account = self.account(&identity).await?;
        account.validity.require_good()?;
        Ok(ResolvedUser::new(account, AuthenticationMethod::Remembered))
    }

    /// The user of a session. If the account may no longer be used, all its sessions end.
    pub(crate) async fn user_of_session(
        &self,
        session: &ActiveSession,
    ) -> Result<Option<ResolvedUser>, Error> {
        let Some(stored) = &session.record.head.user else { return Ok(None) };
        let mut verdict = self.resolve_session(session, stored).await?;
        if let Err(Validity::Revoked(_) | Validity::NewStamp) = verdict {
            // A lock or a stamp may have changed since it was cached, and the session be newer than that.
            for identity in
                stored.acting_as.iter().flat_map(|stack| stack.iter()).chain([&stored.identity])
            {
                self.fresh_account(identity).await?;
            }
            verdict = self.resolve_session(session, stored).await?;
        }
        match verdict {
            Ok(user) => return Ok(Some(user)),
            // It is not ended, because it may be good for the app that made it.
            Err(Validity::UnknownRealm) => {
                tracing::warn!(target: log::SUBJECT, session = %session.key, "a session names a realm that this app lacks, and is ignored");
            }
            Err(Validity::NewStamp) => self.turn_away(session).await?,
            Err(_) => {
                review::user(self, stored.identity.principal()).await?;
                let reason = "the account is locked or gone, or may no longer run as another";
                revocation::end_device(&self.engine, session.key, &session.record, reason).await?;
            }
        }
        Ok(None)
    }

    /// A session with an old stamp is refused at once, but stays in the store for a moment. The request
    /// that has changed the stamp may be about to renew it.
    async fn turn_away(&self, session: &ActiveSession) -> Result<(), Error> {
        let engine = &self.engine;
        if engine.now() > engine.outdated.get_with(session.key, || engine.now()) + TIME_TO_RENEW {
            revocation::end_device(
                engine,
                session.key,
                &session.record,
                "the account has a new stamp",
            )
            .await?;
        }
        Ok(())
    }

    /// As [`Self::resolve`], with the check of the stamp.
    async fn resolve_session(
        &self,
        session: &ActiveSession,
        stored: &SessionUser,
    ) -> Result<Result<ResolvedUser, Validity>, Error> {
        let real = self.account(&stored.identity).await?;
        if real.validity == Validity::Good
            && !stamp::holds(&self.engine, session.key, &session.record, real.stamp()).await?
        {
            return Ok(Err(Validity::NewStamp));
        }
        let verdict = self.resolve(stored, real).await?;
        if let Ok(ResolvedUser { account, previous: None, .. }) = &verdict {
            stored.cached_account.0.store(Arc::downgrade(account));
        }
        Ok(verdict)
    }

    /// Whether a remember-me token is from before its account's stamp changed.
    pub(super) async fn is_outdated(&self, key: Key, token: &Record) -> Result<bool, Error> {
        let Some(identity) = token.identity() else { return Ok(true) };
        let holds = async |account: Arc<AccountState>| {
            stamp::holds(&self.engine, key, token, account.stamp()).await
        };
        Ok(!holds(self.account(identity).await?).await?
            && !holds(self.fresh_account(identity).await?).await?)
    }

    /// Checks a stored user and everyone whom they act as. The inner error says why one fails.
    pub(super) async fn resolve(
        &self,
        user: &SessionUser,
        real: Arc<AccountState>,
    ) -> Result<Result<ResolvedUser, Validity>, Error> {
        if real.validity != Validity::Good {
            return Ok(Err(real.validity));
        }
        let Some(stack) = &user.acting_as else {
            return Ok(Ok(ResolvedUser::of(real, user)));
        };
        let (mut top, mut previous) = (real.clone(), Vec::new());
        for identity in stack.iter() {
            previous.push(top.identity.clone());
            top = self.account(identity).await?;
            if top.validity != Validity::Good {
                return Ok(Err(top.validity));
            }
            if !run_as::is_permitted(&self.engine, &real, identity.principal()) {
                return Ok(Err(Validity::Revoked(LoginFailure::Refused)));
            }
        }
        Ok(Ok(ResolvedUser { previous: Some(Arc::new(previous)), ..ResolvedUser::of(top, user) }))
    }
}
