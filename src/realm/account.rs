//! What a realm says about one user.

use super::{AppUser, ClaimedGrants};
use crate::{
    credentials::PasswordHash,
    permission::Permission,
    support::{clock::Timestamp, secret::Key},
};
use std::sync::Arc;

/// What a [`Realm`](super::Realm) knows about one user.
#[derive(Clone, Debug)]
pub struct Account {
    pub(crate) principal: String,
    pub(crate) password: Option<PasswordHash>,
    pub(crate) status: AccountStatus,
    pub(crate) stamp: Option<Key>,
    /// Whether the stamp is known to have changed since sessions were made without one.
    pub(crate) stamp_is_required: bool,
    /// Where the stamp may miss a new password, this does not. It changes too often to end sessions,
    /// so it voids only one-time tokens.
    pub(crate) revision: Option<Key>,
    pub(crate) user: Option<AppUser>,
    pub(crate) limit: Option<Grants>,
    pub(crate) claimed: Option<Arc<ClaimedGrants>>,
    /// Until when the bearer token that opened it need not be checked again.
    pub(crate) good_until: Option<Timestamp>,
    /// The name that the user logs in under, where the realm itself has said it.
    pub(crate) login_name: Option<String>,
    /// Whether its realm could read it only with the user's password, and so cannot again.
    pub(crate) is_checked_only_once: bool,
    /// Whether a provider that is believed says that this login has had a second factor.
    pub(crate) has_second_factor: bool,
}

/// Whether an [`Account`] may be used. Anything but `Active` is a veto.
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
    /// Its password must be changed first, somewhere else.
    PasswordExpired,
    /// It is in order, but not allowed here.
    Refused,
}

impl Account {
    /// `principal` is the name that the app will know the user by. If the lookup ignores case,
    /// pass the name as it is stored, not as it was typed.
    pub fn new(principal: impl Into<String>, password: PasswordHash) -> Self {
        Self { password: Some(password), ..Self::without_password(principal) }
    }

    /// An account that no stored password opens.
    pub fn without_password(principal: impl Into<String>) -> Self {
        Self {
            principal: principal.into(),
            password: None,
            status: AccountStatus::Active,
            stamp: None,
            stamp_is_required: false,
            revision: None,
            user: None,
            limit: None,
            claimed: None,
            good_until: None,
            login_name: None,
            is_checked_only_once: false,
            has_second_factor: false,
        }
    }

    /// Sets whether the account may be used.
    #[must_use]
    pub fn status(mut self, status: AccountStatus) -> Self {
        self.status = status;
        self
    }

    /// Sets a value whose change ends all of the user's sessions, remember-me tokens and one-time
    /// tokens. Use a random column that changes with the password, or the password's hash. Stores see
    /// only a hash of it.
    #[must_use]
    pub fn stamp(mut self, stamp: impl AsRef<[u8]>) -> Self {
        self.stamp = Some(Key::of(&[b"stamp\0", stamp.as_ref()].concat()));
        self
    }

    /// Attaches the app's own value for this user, which handlers get as
    /// [`CurrentUser`](crate::CurrentUser). It is cached with the grants.
    #[must_use]
    pub fn user<T: Send + Sync + 'static>(mut self, user: T) -> Self {
        self.user = Some(AppUser::new(user));
        self
    }

    /// Sets the name that the user logs in under, where the principal is an id. Authenticator apps show it.
    #[must_use]
    pub fn login_name(mut self, name: impl Into<String>) -> Self {
        self.login_name = Some(name.into());
        self
    }

    /// Makes a login with this account [limited](crate::Subject::is_limited), as for an API key. It
    /// has only the roles and permissions that both its owner and `grants` have, and gets no session.
    #[must_use]
    pub fn limited_to(mut self, grants: Grants) -> Self {
        self.limit = Some(grants);
        self
    }

    /// What a directory's entry logs in under now. Where the entry is known by its DN, that is no such name.
    pub(crate) fn name_in_directory(&self) -> Option<&str> {
        self.login_name.as_deref().filter(|name| !name.contains('='))
    }
}

/// A user's roles and permissions, as a [`Realm`](super::Realm) reports them.
///
/// ```
/// let grants = tower_keep::Grants::new().roles(["clerk"]).permissions(["order:read,create"]);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Grants {
    pub(crate) roles: Vec<String>,
    pub(crate) permissions: Vec<String>,
    pub(crate) parsed: Vec<Permission>,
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

    /// Adds a permission that was built with [`Permission::join`]. Each joined word grants exactly
    /// itself, in its own letter case, so this is the way to grant by an id or a slug.
    ///
    /// ```
    /// # use tower_keep::{Grants, Permission};
    /// # let slug = "kiln";
    /// let grants = Grants::new().permission("org:read".parse::<Permission>()?.join(slug));
    /// # Ok::<(), tower_keep::InvalidPermission>(())
    /// ```
    #[must_use]
    pub fn permission(mut self, permission: Permission) -> Self {
        self.parsed.push(permission);
        self
    }

    pub(crate) fn and(mut self, more: Self) -> Self {
        self.parsed.extend(more.parsed);
        self.roles(more.roles).permissions(more.permissions)
    }
}
