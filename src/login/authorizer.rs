//! The last word on roles and permissions.

use crate::{permission::Permission, realm::AccountState};

/// Decides role and permission checks in place of the plain lookup, for rules, guards and
/// handlers alike. It is never asked about an anonymous subject.
///
/// ```
/// use tower_keep::{Authorizer, Held};
///
/// struct AdminsHaveEveryRole;
///
/// impl Authorizer for AdminsHaveEveryRole {
///     fn has_role(&self, held: Held<'_>, role: &str) -> bool {
///         held.has_role(role) || held.has_role("admin")
///     }
/// }
/// ```
pub trait Authorizer: Send + Sync + 'static {
    /// Whether the user has `role`.
    fn has_role(&self, held: Held<'_>, role: &str) -> bool {
        held.has_role(role)
    }

    /// Whether the user may do `permission`.
    fn is_permitted(&self, held: Held<'_>, permission: &Permission) -> bool {
        held.is_permitted(permission)
    }
}

/// What the realms grant one user, as an [`Authorizer`] sees it.
#[derive(Clone, Copy, Debug)]
pub struct Held<'a>(pub(super) &'a AccountState);

impl<'a> Held<'a> {
    /// The user's name.
    pub fn principal(self) -> &'a str {
        self.0.identity.principal()
    }

    /// Whether a realm grants `role`.
    pub fn has_role(self, role: &str) -> bool {
        self.0.rights.has_role(role)
    }

    /// Whether a realm's grant implies `permission`.
    pub fn is_permitted(self, permission: &Permission) -> bool {
        self.0.rights.grant_for(&permission.wanted()).is_some()
    }
}
