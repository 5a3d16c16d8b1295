//! A realm held in memory.

use super::{Account, Grants, Realm};
use crate::{credentials::PasswordHash, support::error::BoxError};
use std::collections::HashMap;

/// Fixed users and roles, as the `[users]` and `[roles]` of a shiro.ini give them.
///
/// ```
/// use tower_keep::{MemoryRealm, credentials::PasswordHash};
///
/// let realm = MemoryRealm::new()
///     .user("clerk", PasswordHash::plain("sample password"), ["sales"])
///     .role("sales", ["order:read,create"]);
/// ```
#[derive(Clone, Debug, Default)]
pub struct MemoryRealm {
    users: HashMap<String, (Account, Vec<String>)>,
    roles: HashMap<String, Vec<String>>,
}

impl MemoryRealm {
    /// A realm with no users.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a user, or replaces the one of that name.
    #[must_use]
    pub fn user<'a>(
        mut self,
        name: &str,
        password: PasswordHash,
        roles: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        let roles = roles.into_iter().map(str::to_owned).collect();
        self.users.insert(name.to_owned(), (Account::new(name, password), roles));
        self
    }

    /// Adds permissions to a role.
    #[must_use]
    pub fn role<'a>(mut self, name: &str, permissions: impl IntoIterator<Item = &'a str>) -> Self {
        let held = self.roles.entry(name.to_owned()).or_default();
        held.extend(permissions.into_iter().map(str::to_owned));
        self
    }
}

impl Realm for MemoryRealm {
    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.users.get(username).map(|(account, _)| account.clone()))
    }

    async fn grants(&self, principal: &str) -> Result<Grants, BoxError> {
        let roles = self.users.get(principal).map_or(&[][..], |(_, roles)| roles);
        let permissions = roles.iter().filter_map(|role| self.roles.get(role)).flatten();
        Ok(Grants::new().roles(roles).permissions(permissions))
    }
}
