//! Whether the realms still stand by an identity.

use super::{Account, AppUser, Identity, LoginError, LoginFailure, Lookup, Realms};
use crate::{
    credentials::PasswordHash,
    support::{error::Error, secret::Key},
};

/// What the realms say of an account just now, whatever is cached.
pub(crate) struct AccountCheck {
    pub(crate) validity: Validity,
    pub(crate) stamp: Option<Stamp>,
    pub(crate) revision: Option<Key>,
    pub(crate) user: Option<AppUser>,
}

/// An account's stamp, with the password hash that it had beside it. Both are hashed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp {
    pub(crate) value: Key,
    pub(crate) password: Option<Key>,
    /// Whether a session without a stamp ends, and does not adopt this one.
    pub(crate) is_required: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Validity {
    Good,
    /// The account is locked or gone.
    Revoked(LoginFailure),
    /// The account is good, but the session is from before its stamp changed.
    NewStamp,
    /// The login was accepted by a realm that this app does not have.
    UnknownRealm,
}

impl Validity {
    /// The error that a login gets, unless the account may be used.
    pub(crate) fn require_good(self) -> Result<(), LoginError> {
        match self {
            Self::Good => Ok(()),
            Self::Revoked(failure) => Err(failure.into()),
            Self::NewStamp => Err(LoginFailure::WrongCredentials.into()),
            Self::UnknownRealm => Err(LoginFailure::UnknownAccount.into()),
        }
    }
}

impl AccountCheck {
    pub(crate) async fn of(realms: &Realms, identity: &Identity) -> Result<Self, Error> {
        let mut check = Self { validity: Validity::Good, stamp: None, revision: None, user: None };
        if identity.principals().any(|(name, _)| realms.named(name).is_none()) {
            return Ok(Self { validity: Validity::UnknownRealm, ..check });
        }
        for realm in realms.asked_about(identity) {
            let (principal, lookup) = identity.in_realm(&realm.name);
            let account = realms.account_again(realm, identity).await?;
            let veto = account.as_ref().and_then(|account| LoginFailure::of(account.status));
            let own = account.filter(|account| account.principal == principal);
            let gone = own.is_none() && (realm.has_ids || *lookup != Lookup::Never);
            if let Some(own) = own.filter(|_| identity.came_through(&realm.name)) {
                check.stamp = check.stamp.or(Stamp::of(&own));
                check.revision = check.revision.or(own.revision);
                check.user = check.user.or(own.user);
            }
            if let Some(failure) = veto.or(gone.then_some(LoginFailure::UnknownAccount)) {
                return Ok(Self { validity: Validity::Revoked(failure), ..check });
            }
        }
        Ok(check)
    }
}

impl Stamp {
    pub(crate) fn of(account: &Account) -> Option<Self> {
        Some(Self {
            value: account.stamp?,
            is_required: account.stamp_is_required,
            password: account.password.as_ref().map(Self::of_password),
        })
    }

    pub(crate) fn of_password(hash: &PasswordHash) -> Key {
        Key::of(&hash.fingerprint().concat())
    }
}
