//! What sets a directory apart from other realms.
//!
//! A directory is another machine, which judges passwords itself. So it has a say only about the
//! users who came through it, and its outage keeps no other realm's users out.

use crate::support::{diagnostic::Report, error::BoxError, task::BoxFuture};
use serde::Serialize;

pub(crate) trait DirectoryRealm: Send + Sync {
    /// What the names that may open one entry have in common, for counting guesses.
    fn bare_name(&self, typed: &str) -> String;

    /// Without one, it may have users whom it cannot find again after their login.
    #[cfg(feature = "central-server")]
    fn has_system_account(&self) -> bool;

    /// Says how a user comes by their roles.
    fn describe<'a>(&'a self, typed: &'a str) -> BoxFuture<'a, Result<EntryReport, BoxError>>;

    /// Tries each server, and reports how that went.
    fn probe<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Report>;
}

/// Hears which entry a typed name has found, before the password is put to it.
pub(crate) trait EntryWatch: Send + Sync {
    /// `false` if the password must not be checked.
    #[cfg_attr(not(feature = "ldap"), allow(dead_code))]
    fn admits<'a>(&'a self, entry: &'a str, password: &'a str) -> BoxFuture<'a, bool>;

    /// The entry's own spelling of its name, once one has been found.
    fn entry(&self) -> Option<&str>;
}

/// What a directory has about one user.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct EntryReport {
    pub(crate) realm: String,
    /// `None` if none was found.
    pub(crate) entry: Option<String>,
    pub(crate) principal: Option<String>,
    pub(crate) groups: Vec<GroupReport>,
    pub(crate) roles: Vec<String>,
    /// Why something is missing.
    pub(crate) notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct GroupReport {
    pub(crate) group: String,
    pub(crate) roles: Vec<String>,
}

impl EntryReport {
    pub(crate) fn lines(&self) -> impl Iterator<Item = String> {
        let head = match (&self.entry, &self.principal) {
            (Some(entry), Some(principal)) => format!("{entry}, known as {principal}"),
            (Some(entry), None) => entry.clone(),
            (None, _) => "no entry".into(),
        };
        let groups = self.groups.iter().map(|GroupReport { group, roles }| match &roles[..] {
            [] => format!("  group {group}: no role is mapped to it"),
            roles => format!("  group {group}: {}", roles.join(", ")),
        });
        let roles = self.principal.as_ref().map(|_| match &self.roles[..] {
            [] => "  roles: none".into(),
            roles => format!("  roles: {}", roles.join(", ")),
        });
        let notes = self.notes.iter().map(|note| format!("  note: {note}"));
        [format!("directory {}: {head}", self.realm)]
            .into_iter()
            .chain(groups)
            .chain(roles)
            .chain(notes)
    }
}
