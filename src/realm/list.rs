//! The realms of one configuration, and the questions that go to all of them.

use super::{
    Account, Grants, Identity, LoginError, LoginFailure, NamedRealm, Validity,
    identity::{Lookup, RealmPrincipal},
};
use crate::support::{error::Error, task::within};
use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

/// How the answers of several realms make one login. A lock in any realm is always a veto.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// One realm must accept. Each that does adds its principal; the first is the primary one.
    #[default]
    AtLeastOneSuccessful,
    /// One realm must accept, and only the first that does counts.
    FirstSuccessful,
    /// Every realm must accept.
    AllSuccessful,
}

/// The realms of one loaded configuration.
pub(crate) struct Realms {
    pub(crate) list: Vec<NamedRealm>,
    /// For each realm, the entries of an identity that only this realm knows. Most sessions have
    /// one of these, and share it to save memory.
    usual: Vec<Arc<[RealmPrincipal]>>,
    pub(crate) strategy: Strategy,
    pub(crate) timeout: Duration,
    /// Tells grants cached before a reload from those after it.
    pub(super) generation: u64,
}

/// An account that a realm found or accepted.
pub(crate) struct Accepted<'a> {
    pub(crate) realm: &'a NamedRealm,
    pub(crate) account: Account,
    pub(crate) lookup: Lookup,
}

impl Realms {
    pub(crate) fn new(list: Vec<NamedRealm>, strategy: Strategy, timeout: Duration) -> Self {
        static GENERATIONS: AtomicU64 = AtomicU64::new(0);
        let usual = |own: &NamedRealm| {
            Arc::from([RealmPrincipal {
                realm: own.name.clone(),
                principal: None,
                lookup: Lookup::Principal,
            }])
        };
        let generation = GENERATIONS.fetch_add(1, Ordering::Relaxed);
        Self { usual: list.iter().map(usual).collect(), list, strategy, timeout, generation }
    }

    /// The identity of an account, with no credentials checked.
    pub(crate) async fn look_up(&self, username: &str) -> Result<Option<Identity>, LoginError> {
        let mut found = Vec::new();
        for realm in &self.list {
            if let Some(account) = self.account(realm, username).await? {
                LoginFailure::of(account.status).map_or(Ok(()), Err)?;
                found.push(Accepted::found(realm, account, username));
            }
        }
        if self.strategy == Strategy::FirstSuccessful {
            found.truncate(1);
        }
        Ok(self.identity(&found))
    }

    /// Ties an identity that a realm accepted by its own check to that realm's account, if it has
    /// one, so that deleting the account ends the session.
    pub(crate) async fn link_to_accounts(&self, identity: Identity) -> Result<Identity, Error> {
        let mut realms = identity.realms.to_vec();
        for entry in realms.iter_mut().filter(|entry| entry.lookup == Lookup::Never) {
            let principal = identity.principal_of(entry);
            if let Some(realm) = self.list.iter().find(|realm| realm.name == entry.realm)
                && self.account(realm, principal).await?.is_some_and(|a| a.principal == principal)
            {
                entry.lookup = Lookup::Principal;
            }
        }
        Ok(Identity::new(identity.principal(), self.share(realms)))
    }

    /// Whether two spellings open one account, as they do in a table that ignores case.
    pub(crate) async fn is_same_account(&self, first: &str, second: &str) -> Result<bool, Error> {
        for realm in &self.list {
            let (Some(first), Some(second)) =
                (self.account(realm, first).await?, self.account(realm, second).await?)
            else {
                continue;
            };
            let hashes = first.password.as_ref().zip(second.password.as_ref());
            if first.principal == second.principal
                || hashes.is_some_and(|(a, b)| a.fingerprint() == b.fingerprint())
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) async fn account(
        &self,
        realm: &NamedRealm,
        username: &str,
    ) -> Result<Option<Account>, Error> {
        Ok(realm.unless_nameless(
            within(self.timeout, "the realm", realm.realm.account(username)).await?,
        ))
    }

    pub(crate) fn identity(&self, accepted: &[Accepted<'_>]) -> Option<Identity> {
        let primary = &accepted.first()?.account.principal;
        let realms = accepted.iter().map(|Accepted { realm, account, lookup }| RealmPrincipal {
            realm: realm.name.clone(),
            principal: (account.principal != *primary).then(|| account.principal.as_str().into()),
            lookup: lookup.clone(),
        });
        Some(Identity::new(primary, self.share(realms.collect())))
    }

    fn share(&self, realms: Vec<RealmPrincipal>) -> Arc<[RealmPrincipal]> {
        let usual = self.usual.iter().find(|usual| usual[..] == realms[..]);
        usual.cloned().unwrap_or_else(|| realms.into())
    }

    /// Whether the realms still stand by an identity. They are asked, whatever is cached.
    pub(crate) async fn validity(&self, identity: &Identity) -> Result<Validity, Error> {
        if identity
            .realms
            .iter()
            .any(|entry| self.list.iter().all(|realm| realm.name != entry.realm))
        {
            return Ok(Validity::UnknownRealm);
        }
        for realm in &self.list {
            let (principal, lookup) = identity.in_realm(&realm.name);
            let username = if let Lookup::Username(name) = lookup { name } else { principal };
            let account = self.account(realm, username).await?;
            let veto = account.as_ref().and_then(|account| LoginFailure::of(account.status));
            let gone =
                *lookup != Lookup::Never && account.is_none_or(|own| own.principal != principal);
            if let Some(failure) = veto.or(gone.then_some(LoginFailure::UnknownAccount)) {
                return Ok(Validity::Revoked(failure));
            }
        }
        Ok(Validity::Good)
    }

    /// An identity's validity, and what the realms grant it if it is good.
    pub(super) async fn examine(&self, identity: &Identity) -> Result<(Validity, Grants), Error> {
        let (validity, mut all) = (self.validity(identity).await?, Grants::new());
        for realm in self.list.iter().filter(|_| validity == Validity::Good) {
            let grants = realm.realm.grants(identity.in_realm(&realm.name).0);
            let grants = within(self.timeout, "the realm", grants).await?;
            all = all.roles(grants.roles).permissions(grants.permissions);
        }
        Ok((validity, all))
    }
}

impl<'a> Accepted<'a> {
    pub(crate) fn found(realm: &'a NamedRealm, account: Account, username: &str) -> Self {
        let same = account.principal == username;
        Self {
            realm,
            account,
            lookup: if same { Lookup::Principal } else { Lookup::Username(username.into()) },
        }
    }
}
