//! What an import did, and what it left out.

/// The numbers of an import.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Imported {
    pub(super) users_added: usize,
    pub(super) users_kept: usize,
    pub(super) roles: usize,
}

impl Imported {
    /// Users who are new.
    pub fn users_added(&self) -> usize {
        self.users_added
    }

    /// Users who were there already, and keep their password.
    pub fn users_kept(&self) -> usize {
        self.users_kept
    }

    /// Entries of `[roles]`, without those that stay deleted.
    pub fn roles(&self) -> usize {
        self.roles
    }
}

/// What [`Directory::import_with`](super::Directory::import_with) did.
#[derive(Clone, Debug, Default)]
pub(crate) struct ImportReport {
    pub(crate) imported: Imported,
    /// What the file has and someone has taken away since, each in words such as "the user ann".
    pub(crate) left_out: Vec<String>,
}
