//! Who someone is, and which realms said so.

use crate::support::{secret::Key, text::fold_name};
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use std::sync::Arc;

/// A user, as sessions record them. Only [`super::Realms`] and a stored record make one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Identity {
    principal: SmolStr,
    pub(super) realms: Arc<[RealmPrincipal]>,
}

/// One realm that accepted the login, and its name for the user.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct RealmPrincipal {
    pub(super) realm: SmolStr,
    /// Only where it differs from the primary principal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) principal: Option<SmolStr>,
    pub(super) lookup: Lookup,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) claimed: Option<Arc<ClaimedGrants>>,
}

/// The grants that came with a login, as a token's do. No realm can be asked for them again.
#[derive(Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ClaimedGrants {
    pub(crate) roles: Vec<String>,
    pub(crate) permissions: Vec<String>,
}

/// How to ask the realm whether the account still exists.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Lookup {
    Principal,
    /// The realm finds the account by another name than the principal, such as an address.
    Username(SmolStr),
    /// The realm accepted a token and has no account to look up.
    Never,
}

impl Identity {
    pub(super) fn new(principal: &str, realms: Arc<[RealmPrincipal]>) -> Self {
        Self { principal: principal.into(), realms }
    }

    /// An identity that no realm has an account for. Only a lock can revoke it.
    pub(crate) fn without_realm(principal: &str) -> Self {
        Self::new(principal, Arc::new([]))
    }

    /// A user whom one realm finds by their principal.
    #[cfg(feature = "central-server")]
    pub(crate) fn named_in(realm: &str, principal: &str) -> Self {
        let entry = RealmPrincipal {
            realm: realm.into(),
            principal: None,
            lookup: Lookup::Principal,
            claimed: None,
        };
        Self::new(principal, Arc::new([entry]))
    }

    pub(crate) fn principal(&self) -> &str {
        &self.principal
    }

    /// The name of each realm that accepted the login, with its principal.
    pub(crate) fn principals(&self) -> impl Iterator<Item = (&str, &str)> {
        let own = |entry| self.principal_of(entry);
        self.realms.iter().map(move |entry| (entry.realm.as_str(), own(entry)))
    }

    /// What one realm knows the user as, and how to ask it for the account.
    pub(super) fn in_realm(&self, realm: &str) -> (&str, &Lookup) {
        match self.realms.iter().find(|entry| entry.realm == realm) {
            Some(entry) => (self.principal_of(entry), &entry.lookup),
            None => (&self.principal, &Lookup::Never),
        }
    }

    pub(super) fn came_through(&self, realm: &str) -> bool {
        self.realms.iter().any(|entry| entry.realm == realm)
    }

    /// Whether a realm's grants came with the login.
    pub(super) fn has_claims_of(&self, realm: &str) -> bool {
        self.realms.iter().any(|entry| entry.realm == realm && entry.claimed.is_some())
    }

    /// The name under which one realm has the user's login, as far as it is known.
    pub(crate) fn login_name(&self, realm: &str) -> &str {
        match self.in_realm(realm) {
            (_, Lookup::Username(name)) => name,
            (principal, _) => principal,
        }
    }

    /// [`Self::login_name`] in the first realm that accepted the login.
    pub(crate) fn first_login_name(&self) -> &str {
        self.realms.first().map_or(self.principal(), |entry| self.login_name(&entry.realm))
    }

    pub(super) fn principal_of<'a>(&'a self, entry: &'a RealmPrincipal) -> &'a str {
        entry.principal.as_deref().unwrap_or(&self.principal)
    }

    /// What a user's records and cached grants are filed under. All spellings of a name that a
    /// database might equate share it.
    pub(crate) fn owner_key(principal: &str) -> Key {
        Key::derive("user", &fold_name(principal))
    }
}
