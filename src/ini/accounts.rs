//! `[users]` and `[roles]`.

use super::{
    syntax::{Entry, Section},
    variables::expand,
};
use crate::{
    credentials::{HashFormat, LONGEST_PASSWORD, PasswordHash, describes_itself},
    permission::Resolver,
    realm::memory::MemoryRealm,
    rules::chain,
    support::{
        diagnostic::{Origin, Report},
        text::{split_list, suggest},
    },
};
use std::collections::{BTreeSet, HashMap};
use zeroize::Zeroizing;

#[derive(Default)]
pub(crate) struct Accounts {
    pub(crate) users: Vec<User>,
    pub(crate) roles: Vec<Role>,
}

pub(crate) struct User {
    pub(crate) name: String,
    /// As the file has it.
    #[cfg_attr(not(feature = "central-server"), allow(dead_code))]
    pub(crate) stored: Zeroizing<String>,
    /// `None` if no password can match.
    pub(crate) hash: Option<PasswordHash>,
    pub(crate) roles: Vec<String>,
    pub(crate) origin: Origin,
}

pub(crate) struct Role {
    pub(crate) name: String,
    pub(crate) permissions: Vec<String>,
    origin: Origin,
}

impl Accounts {
    pub(super) fn read(
        entries: &[Entry],
        format: &HashFormat,
        variables: &HashMap<String, String>,
        resolver: &Resolver,
        report: &mut Report,
    ) -> Self {
        let mut accounts = Self::default();
        for entry in entries {
            let outcome = match entry.section {
                Section::Users => {
                    user(entry, format, variables, report).map(|user| accounts.users.push(user))
                }
                Section::Roles => {
                    role(entry, resolver, report).map(|role| accounts.roles.push(role))
                }
                _ => Ok(()),
            };
            if let Err(error) = outcome {
                report.error(&entry.origin, error);
            }
        }
        let mut names = BTreeSet::new();
        for user in accounts.users.iter().filter(|user| !names.insert(&user.name)) {
            report
                .error(&user.origin, format!("the user `{}` is given twice", user.name))
                .with_help("keep one");
        }
        let mut plain = accounts
            .users
            .iter()
            .filter(|user| user.hash.as_ref().is_some_and(PasswordHash::is_plain));
        if let Some(first) = plain.next() {
            let others = match plain.count() {
                0 => String::new(),
                more => format!(", like {more} more"),
            };
            let warning =
                report.warn(&first.origin, format!("this password is plain text{others}"));
            warning.with_help("`keep hash` prints a value to put in its place");
        }
        accounts
    }

    pub(super) fn realm(&self) -> MemoryRealm {
        let with_users = self.users.iter().fold(MemoryRealm::new(), |realm, user| {
            realm.user(
                &user.name,
                user.hash.clone().unwrap_or_else(PasswordHash::decoy),
                user.roles.iter().map(String::as_str),
            )
        });
        self.roles.iter().fold(with_users, |realm, role| {
            realm.role(&role.name, role.permissions.iter().map(String::as_str))
        })
    }

    /// Only meaningful if no other realm can grant a role.
    pub(super) fn report_unheld_roles(&self, entries: &[Entry], report: &mut Report) {
        let held: BTreeSet<&str> =
            self.users.iter().flat_map(|user| &user.roles).map(String::as_str).collect();
        let mut check = |role: &str, origin| {
            if !held.contains(role) {
                let help = suggest(
                    role,
                    held.iter().copied().take(200),
                    "give it to someone in `[users]`, or remove it",
                );
                report.warn(origin, format!("nobody has the role `{role}`")).with_help(help);
            }
        };
        self.roles.iter().for_each(|role| check(&role.name, &role.origin));
        for entry in entries.iter().filter(|entry| entry.section == Section::Urls) {
            let calls = chain::parse(&entry.value).unwrap_or_default();
            let asked =
                calls.iter().filter(|call| matches!(call.name.as_str(), "roles" | "anyRole"));
            asked.flat_map(|call| &call.args).for_each(|role| check(role, &entry.origin));
        }
    }
}

fn user(
    entry: &Entry,
    format: &HashFormat,
    variables: &HashMap<String, String>,
    report: &mut Report,
) -> Result<User, String> {
    let is_reference = entry.key.contains('.')
        && !entry.key.contains('@')
        && entry
            .value
            .strip_prefix('$')
            .is_some_and(|name| name.chars().all(char::is_alphanumeric));
    if is_reference
        || entry.value.starts_with(super::classes::PACKAGE)
        || entry.key.starts_with("securityManager.")
    {
        return Err(
            "this looks like a line of `[main]`, but here it would make an account; move it".into(),
        );
    }
    // Split first, so that a comma or quote in a variable's value is plain text.
    let items = split_list(&entry.value).map_err(|error| error.to_string())?;
    let mut items = items.iter().map(|item| expand(item, variables));
    let stored = Zeroizing::new(items.next().transpose()?.unwrap_or_default());
    let roles = items.filter(|role| role.as_deref() != Ok("")).collect::<Result<_, _>>()?;
    if stored.is_empty() || stored.len() > LONGEST_PASSWORD {
        return Err(format!(
            "a password is 1 to {LONGEST_PASSWORD} bytes long; write `name = password, role, …`"
        ));
    }
    let hash = match format.read(&stored, "") {
        Ok(hash) => Some(hash),
        Err(error) if describes_itself(&stored) => return Err(error.to_string()),
        Err(error) => {
            let warning = report.warn(
                &entry.origin,
                format!("`{}` cannot log in, as in Shiro: {error}", entry.key),
            );
            warning.with_help("`keep hash` prints a value that every matcher takes");
            None
        }
    };
    Ok(User {
        name: expand(&entry.key, variables)?,
        stored,
        hash,
        roles,
        origin: entry.origin.clone(),
    })
}

fn role(entry: &Entry, resolver: &Resolver, report: &mut Report) -> Result<Role, String> {
    let mut permissions = split_list(&entry.value).map_err(|error| error.to_string())?;
    permissions.retain(|permission| !permission.is_empty());
    permissions
        .iter()
        .try_for_each(|text| resolver.parse(text).map(drop))
        .map_err(|error| error.to_string())?;
    // It may be an account under a missing `[users]`, so its text is not shown.
    let origin = Origin { text: None, ..entry.origin.clone() };
    let was_one = |pair: &[String]| {
        pair[0].contains(':') && !pair[1].contains(':') && entry.value.contains(&pair.join(","))
    };
    if permissions.windows(2).any(was_one) {
        let warning = report.warn(&origin, "a comma without quotes starts another permission");
        warning
            .with_help("write `\"doc:read,edit\"` for one, or put a space after the comma for two");
    }
    Ok(Role { name: entry.key.clone(), permissions, origin })
}
