//! An offer of a better password hash.

use std::fmt;

/// What [`Realm::replace_password`](crate::Realm::replace_password) is given.
pub struct PasswordUpgrade<'a> {
    pub(crate) username: &'a str,
    pub(crate) principal: &'a str,
    pub(crate) old_hash: &'a str,
    pub(crate) new_hash: &'a str,
}

impl<'a> PasswordUpgrade<'a> {
    /// The name that the account was found by.
    pub fn username(&self) -> &'a str {
        self.username
    }

    /// The account's principal.
    pub fn principal(&self) -> &'a str {
        self.principal
    }

    /// The text that the account's [`PasswordHash`](crate::credentials::PasswordHash) was read from.
    pub fn old_hash(&self) -> &'a str {
        self.old_hash
    }

    /// An argon2id hash of the same password, of about 100 characters.
    pub fn new_hash(&self) -> &'a str {
        self.new_hash
    }
}

impl fmt::Debug for PasswordUpgrade<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PasswordUpgrade")
            .field("principal", &self.principal)
            .finish_non_exhaustive()
    }
}
