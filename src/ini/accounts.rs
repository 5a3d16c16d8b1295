//! `[users]` and `[roles]`.

use super::{
    flaws::is_class,
    graph::Graph,
    syntax::{Entry, Section},
    variables::expand,
};
use crate::{
    credentials::{BASE64, HashFormat, LONGEST_PASSWORD, PasswordHash, describes_itself},
    permission::Resolver,
    realm::memory::MemoryRealm,
    rules::chain,
    support::{
        diagnostic::{Origin, Report},
        text::{split_list, suggest},
    },
};
use base64::Engine;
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
    pub(crate) stored: Zeroizing<String>,
    /// `None` if no password can match.
    pub(crate) hash: Option<PasswordHash>,
    pub(crate) roles: Vec<String>,
    pub(crate) origin: Origin,
}

pub(crate) struct Role {
    pub(crate) name: String,
    pub(crate) permissions: Vec<String>,
    pub(crate) origin: Origin,
}

impl Accounts {
    pub(super) fn read(
        entries: &[Entry],
        graph: &Graph,
        format: &HashFormat,
        variables: &HashMap<String, String>,
        resolver: &Resolver,
        report: &mut Report,
    ) -> Self {
        let mut accounts = Self::default();
        for entry in entries {
            let outcome = match entry.section {
                Section::Users => match is_account(entry, graph, report) {
                    Ok(true) => {
                        user(entry, format, variables, report).map(|user| accounts.users.push(user))
                    }
                    outcome => outcome.map(drop),
                },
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
        for user in accounts.users.iter().filter(|user| user.has_unread_digest()) {
            report.warn(&user.origin, "this looks like a digest, but counts as plain text, so the digest itself logs in").with_help("assign its matcher to the realm, as in `iniRealm.credentialsMatcher = $matcher`");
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
            if !held.contains(role) && !role.contains('{') {
                let help = suggest(
                    role,
                    held.iter().copied().take(if report.is_crowded() { 0 } else { 200 }),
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
    let origin = entry.origin.hidden();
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

/// Whether a line under `[users]` is meant as an account. An error is for one that would open
/// with the name of a class or an object.
fn is_account(entry: &Entry, graph: &Graph, report: &mut Report) -> Result<bool, String> {
    let Entry { key, value, origin, .. } = entry;
    let setting = key
        .split_once('.')
        .and_then(|(name, path)| Some((graph.named(name)?, path.split('.').next()?)));
    let refers_to_an_object = key.contains('.')
        && value
            .strip_prefix('$')
            .is_some_and(|name| setting.is_some() || graph.named(name).is_some());
    if refers_to_an_object
        || value.starts_with(super::stock::PACKAGE)
        || key.starts_with("securityManager.")
    {
        return Err(
            "this looks like a line of `[main]`, but here it would make an account; move it".into(),
        );
    }
    if setting
        .is_some_and(|(object, name)| object.class.properties().iter().any(|(own, _)| *own == name))
    {
        report
            .warn(
                origin,
                "this is a line of `[main]`, so it makes no account here, though it does in Shiro",
            )
            .with_help("move it to `[main]`");
        return Ok(false);
    }
    let is_reference =
        value.strip_prefix('$').is_some_and(|name| name.chars().all(char::is_alphanumeric));
    let is_dotted = key.contains('.') && !key.contains('@');
    if setting.is_some()
        || key.starts_with('/')
        || (value.contains('.') && is_class(value))
        || (is_dotted
            && (is_reference
                || value.starts_with('/')
                || matches!(value.as_str(), "true" | "false")))
    {
        report
            .warn(
                origin,
                format!("this looks like a line of `[main]`, but makes the account `{key}`"),
            )
            .with_help(
                "move it to `[main]`; if the account is meant, give it a hash from `keep hash`",
            );
    }
    Ok(true)
}

impl User {
    /// Whether its password counts as plain text, but has the length and the alphabet of a digest.
    pub(crate) fn has_unread_digest(&self) -> bool {
        let text = self.stored.as_str();
        let bytes = hex::decode(text)
            .ok()
            .or_else(|| BASE64.decode(text).ok().filter(|_| text.ends_with('=')));
        self.hash.as_ref().is_some_and(PasswordHash::is_plain)
            && bytes.is_some_and(|bytes| matches!(bytes.len(), 16 | 20 | 32 | 48 | 64))
    }
}
