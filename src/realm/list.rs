//! The realms of one configuration, and the questions that go to all of them.

use super::{
    Account, DirectoryRealm, Duty, Grants, Identity, LoginError, LoginFailure, NamedRealm,
    bearer_cache::BearerCache,
    identity::{Lookup, RealmPrincipal},
};
use crate::support::{
    error::{Error, ErrorKind},
    task::within,
};
use std::{
    borrow::Cow,
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

/// How the answers of several realms make one login. A lock in any realm is a veto, though one
/// with [ids](crate::Realm::account_of) speaks only for its own users.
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
    roles: Roles,
    /// Also those behind another realm, as on a central server.
    pub(crate) directories: Vec<Arc<dyn DirectoryRealm>>,
    pub(crate) bearers: BearerCache,
    /// Tells grants cached before a reload from those after it.
    pub(super) generation: u32,
}

/// The permissions that roles have, beside those that realms give.
#[derive(Default)]
pub(crate) struct Roles {
    pub(crate) in_every_realm: HashMap<String, Vec<String>>,
    /// The `[roles]` of files, for a role that a provider claims.
    pub(crate) if_claimed: HashMap<String, Vec<String>>,
}

/// An account that a realm found or accepted.
pub(crate) struct Accepted<'a> {
    pub(crate) realm: &'a NamedRealm,
    pub(crate) account: Account,
    pub(crate) lookup: Lookup,
}

impl Realms {
    pub(crate) fn new(
        list: Vec<NamedRealm>,
        strategy: Strategy,
        roles: Roles,
        directories: Vec<Arc<dyn DirectoryRealm>>,
        timeout: Duration,
    ) -> Self {
        static GENERATIONS: AtomicU32 = AtomicU32::new(0);
        let usual = |own: &NamedRealm| {
            Arc::from([RealmPrincipal {
                realm: own.name.clone(),
                principal: None,
                lookup: Lookup::Principal,
                claimed: None,
            }])
        };
        let generation = GENERATIONS.fetch_add(1, Ordering::Relaxed);
        Self {
            usual: list.iter().map(usual).collect(),
            list,
            strategy,
            roles,
            directories,
            bearers: BearerCache::new(),
            timeout,
            generation,
        }
    }

    pub(crate) fn named(&self, name: &str) -> Option<&NamedRealm> {
        self.list.iter().find(|realm| realm.name == name)
    }

    /// As [`Self::named`], for a name that the app gave.
    pub(crate) fn require(&self, name: &str) -> Result<&NamedRealm, Error> {
        self.named(name).ok_or_else(|| {
            let names: Vec<_> = self.list.iter().map(|realm| realm.name.as_str()).collect();
            Error::new(
                ErrorKind::Misuse,
                format!("no realm is named `{name}`; use one of {names:?}"),
            )
        })
    }

    /// The realms that take logins, or `only` one of them.
    pub(crate) fn for_logins(&self, only: Option<&str>) -> Result<Vec<&NamedRealm>, Error> {
        let realms =
            only.map_or(Ok(&self.list[..]), |name| self.require(name).map(std::slice::from_ref))?;
        Ok(realms.iter().filter(|realm| realm.duty != Duty::Grants).collect())
    }

    /// The realm with ids that a user belongs to. `None` for the users whom the other realms share.
    pub(crate) fn home(&self, identity: &Identity) -> Option<&NamedRealm> {
        self.named(identity.principals().next()?.0).filter(|realm| realm.has_ids)
    }

    /// Whether users can be of different kinds, such as members and the bearers of tokens.
    pub(crate) fn has_several_with_ids(&self) -> bool {
        self.list.iter().filter(|realm| realm.has_ids).count() > 1
    }

    /// The realms that have a say in a user's status and grants.
    pub(crate) fn concerned_with(&self, identity: &Identity) -> impl Iterator<Item = &NamedRealm> {
        let home = self.home(identity);
        let is_shared = |realm: &NamedRealm| {
            !realm.has_ids
                && (realm.directory.is_none()
                    || realm.duty == Duty::Grants
                    || identity.came_through(&realm.name))
        };
        self.list
            .iter()
            .filter(move |realm| home.map_or(is_shared(realm), |home| home.name == realm.name))
    }

    /// As [`Self::concerned_with`], without a directory that cannot find the user again.
    pub(super) fn asked_about(&self, identity: &Identity) -> impl Iterator<Item = &NamedRealm> {
        self.concerned_with(identity)
            .filter(|realm| realm.directory.is_none() || !identity.has_claims_of(&realm.name))
    }

    /// What the names that may open one account have in common.
    pub(crate) fn bare_name(&self, typed: &str) -> String {
        self.directories.iter().fold(typed.into(), |name, directory| directory.bare_name(&name))
    }

    /// A text that two identities share only if they are one user, spelt the same.
    pub(crate) fn full_name<'a>(&self, identity: &'a Identity) -> Cow<'a, str> {
        let principal = identity.principal();
        self.home(identity)
            .map_or(principal.into(), |home| format!("{}\n{principal}", home.name).into())
    }

    /// The identity of an account that may be used, with no credentials checked.
    pub(crate) async fn look_up(
        &self,
        principal: &str,
        only: Option<&str>,
    ) -> Result<Option<Identity>, LoginError> {
        self.identity_if_usable(self.find(principal, only).await?)
    }

    /// The identity of accounts that were found, unless one of them may not have a session.
    pub(crate) fn identity_if_usable(
        &self,
        mut found: Vec<Accepted<'_>>,
    ) -> Result<Option<Identity>, LoginError> {
        found.iter().find_map(|own| LoginFailure::of(own.account.status)).map_or(Ok(()), Err)?;
        if found.iter().any(|own| own.account.limit.is_some()) {
            return Err(LoginError::limited());
        }
        if self.strategy == Strategy::FirstSuccessful {
            found.truncate(1);
        }
        Ok(self.identity(&found))
    }

    /// One user's accounts in all realms, or in `only` one. A realm without ids goes by the login name.
    pub(crate) async fn find(
        &self,
        principal: &str,
        only: Option<&str>,
    ) -> Result<Vec<Accepted<'_>>, Error> {
        let mut found = Vec::new();
        for realm in self.for_logins(only)? {
            let mut account = None;
            if realm.goes_by_principal() {
                account = self.account_of(realm, principal).await?;
            }
            if account.is_none() && (!realm.has_ids || realm.directory.is_some()) {
                account = self.account(realm, principal).await?;
            }
            found.extend(account.map(|account| {
                let name = account.login_name.clone();
                Accepted::found(realm, account, name.as_deref().unwrap_or(principal))
            }));
        }
        require_one(found, |realm| realm.has_ids)
    }

    /// As [`Self::find`], for a user whom the app vouches for. What a local user has shown says
    /// nothing about a directory's user of the same name.
    pub(crate) async fn find_vouched(
        &self,
        principal: &str,
        only: Option<&str>,
    ) -> Result<Vec<Accepted<'_>>, Error> {
        require_one(self.find(principal, only).await?, |realm| realm.directory.is_some())
    }

    /// Ties an identity that a realm accepted by its own check to that realm's account, if it has
    /// one, so that deleting the account ends the session.
    pub(crate) async fn link_to_accounts(&self, identity: Identity) -> Result<Identity, Error> {
        let mut realms = identity.realms.to_vec();
        for entry in realms.iter_mut().filter(|entry| entry.lookup == Lookup::Never) {
            let principal = identity.principal_of(entry);
            if let Some(realm) = self.named(&entry.realm).filter(|realm| !realm.goes_by_principal())
                && self.account(realm, principal).await?.is_some_and(|a| a.principal == principal)
            {
                entry.lookup = Lookup::Principal;
            }
        }
        Ok(Identity::new(identity.principal(), self.share(realms)))
    }

    /// Whether two spellings open one account, as they do in a table that ignores case. `None` if no realm has both.
    async fn compare_accounts(&self, first: &str, second: &str) -> Result<Option<bool>, Error> {
        let mut verdict = None;
        for realm in self.list.iter().filter(|realm| !realm.goes_by_principal()) {
            let (Some(first), Some(second)) =
                (self.account(realm, first).await?, self.account(realm, second).await?)
            else {
                continue;
            };
            let hashes = first.password.as_ref().zip(second.password.as_ref());
            if first.principal == second.principal
                || hashes.is_some_and(|(a, b)| a.fingerprint() == b.fingerprint())
            {
                return Ok(Some(true));
            }
            verdict = Some(false);
        }
        Ok(verdict)
    }

    pub(crate) async fn is_same_account(&self, first: &str, second: &str) -> Result<bool, Error> {
        Ok(self.compare_accounts(first, second).await? == Some(true))
    }

    /// Whether two spellings are known to open different accounts.
    #[cfg(feature = "totp")]
    pub(crate) async fn are_other_accounts(
        &self,
        first: &str,
        second: &str,
    ) -> Result<bool, Error> {
        Ok(self.compare_accounts(first, second).await? == Some(false))
    }

    /// The name that a user's own realm has for them beside their principal, if it says one.
    #[cfg(feature = "totp")]
    pub(crate) async fn login_name_of(&self, identity: &Identity) -> Result<Option<String>, Error> {
        let realm = identity.principals().next().and_then(|(name, _)| self.named(name));
        let Some(realm) = realm.filter(|realm| realm.goes_by_principal()) else { return Ok(None) };
        Ok(self.account_again(realm, identity).await?.and_then(|account| account.login_name))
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

    /// A table may take `07` or `7 ` for 7, so only the very id counts.
    async fn account_of(
        &self,
        realm: &NamedRealm,
        principal: &str,
    ) -> Result<Option<Account>, Error> {
        let account = within(self.timeout, "the realm", realm.realm.account_of(principal)).await?;
        Ok(realm.unless_nameless(account).filter(|account| account.principal == principal))
    }

    /// What one realm now has for a user who is known.
    pub(crate) async fn account_again(
        &self,
        realm: &NamedRealm,
        identity: &Identity,
    ) -> Result<Option<Account>, Error> {
        if realm.goes_by_principal() && (realm.has_ids || identity.came_through(&realm.name)) {
            return self.account_of(realm, identity.in_realm(&realm.name).0).await;
        }
        self.account(realm, identity.login_name(&realm.name)).await
    }

    /// The first account decides. One in a realm with ids is joined by no other.
    pub(crate) fn identity(&self, accepted: &[Accepted<'_>]) -> Option<Identity> {
        let (first, rest) = accepted.split_first()?;
        let primary = &first.account.principal;
        let others = rest.iter().filter(|other| !first.realm.has_ids && !other.realm.has_ids);
        let realms =
            [first].into_iter().chain(others).map(|Accepted { realm, account, lookup }| {
                RealmPrincipal {
                    realm: realm.name.clone(),
                    principal: (account.principal != *primary)
                        .then(|| account.principal.as_str().into()),
                    lookup: lookup.clone(),
                    claimed: account.claimed.clone(),
                }
            });
        Some(Identity::new(primary, self.share(realms.collect())))
    }

    fn share(&self, realms: Vec<RealmPrincipal>) -> Arc<[RealmPrincipal]> {
        let usual = self.usual.iter().find(|usual| usual[..] == realms[..]);
        usual.cloned().unwrap_or_else(|| realms.into())
    }

    /// What the realms grant a user.
    pub(super) async fn grants(&self, identity: &Identity) -> Result<Grants, Error> {
        let mut all = Grants::new();
        for realm in self.asked_about(identity).filter(|realm| realm.duty != Duty::Logins) {
            let grants = realm.realm.grants(identity.in_realm(&realm.name).0);
            all = all.and(within(self.timeout, "the realm", grants).await?);
        }
        for entry in identity.realms.iter() {
            let realm = self.named(&entry.realm);
            let is_directory = realm.is_some_and(|realm| realm.directory.is_some());
            let counts = !is_directory || realm.is_some_and(|realm| realm.duty != Duty::Logins);
            let Some(claimed) = entry.claimed.as_deref().filter(|_| counts) else { continue };
            let of_roles = claimed
                .roles
                .iter()
                .filter(|_| !is_directory)
                .filter_map(|role| self.roles.if_claimed.get(role))
                .flatten();
            all = all.roles(&claimed.roles).permissions(claimed.permissions.iter().chain(of_roles));
        }
        Ok(self.with_roles_permissions(all))
    }

    pub(super) fn with_roles_permissions(&self, mut grants: Grants) -> Grants {
        let of_roles =
            grants.roles.iter().filter_map(|role| self.roles.in_every_realm.get(role)).flatten();
        grants.permissions.extend(of_roles.cloned());
        grants
    }
}

/// Fails if an account in a realm that `stands_apart` is not the only one.
fn require_one(
    found: Vec<Accepted<'_>>,
    stands_apart: impl Fn(&NamedRealm) -> bool,
) -> Result<Vec<Accepted<'_>>, Error> {
    let [first, second, ..] = &found[..] else { return Ok(found) };
    if !found.iter().any(|own| stands_apart(own.realm)) {
        return Ok(found);
    }
    let (first, second) = (&first.realm.name, &second.realm.name);
    let reason = format!(
        "the realms `{first}` and `{second}` each have a user with this id; pick one with `in_realm`"
    );
    Err(Error::new(ErrorKind::Misuse, reason))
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
