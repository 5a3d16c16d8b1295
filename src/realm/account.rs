//! What a realm says about one user.

use crate::credentials::PasswordHash;

/// What a [`Realm`] knows about one user.
#[derive(Clone, Debug)]
pub struct Account {
    pub(crate) principal: String,
    pub(crate) password: Option<PasswordHash>,
    pub(crate) status: AccountStatus,
}

/// Whether an [`Account`] may be used. Anything but `Active`, in any realm, is a veto.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AccountStatus {
    /// It may.
    #[default]
    Active,
    /// Locked for now.
    Locked,
    /// Switched off.
    Disabled,
    /// Past its end date.
    Expired,
}

impl Account {
    /// `principal` is the name that the app will know the user by. If the lookup ignores case,
    /// pass the name as it is stored, not as it was typed.
    pub fn new(principal: impl Into<String>, password: PasswordHash) -> Self {
        Self { password: Some(password), ..Self::without_password(principal) }
    }

    /// An account that no stored password opens.
    pub fn without_password(principal: impl Into<String>) -> Self {
        Self { principal: principal.into(), password: None, status: AccountStatus::Active }
    }

    /// Sets whether the account may be used.
    #[must_use]
    pub fn status(mut self, status: AccountStatus) -> Self {
        self.status = status;
        self
    }
}

/// A user's roles and permissions, as a [`Realm`] reports them.
///
/// ```
/// let grants = tower_keep::Grants::new().roles(["clerk"]).permissions(["order:read,create"]);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Grants {
    pub(crate) roles: Vec<String>,
    pub(crate) permissions: Vec<String>,
}

impl Grants {
    /// No roles and no permissions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds roles. Their names are case-sensitive.
    #[must_use]
    pub fn roles(mut self, roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.roles.extend(roles.into_iter().map(Into::into));
        self
    }

    /// Adds [permissions](crate::Permission). One that does not parse is logged and left out.
    #[must_use]
    pub fn permissions(mut self, permissions: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.permissions.extend(permissions.into_iter().map(Into::into));
        self
    }
}
