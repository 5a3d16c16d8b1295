//! A realm over LDAP or Active Directory.

mod accounts;
pub(crate) mod active_directory;
mod connection;
pub(crate) mod dn;
mod entry;
pub(crate) mod groups;
mod inspect;
pub(crate) mod roles;
pub(crate) mod servers;
pub(crate) mod template;
pub(crate) mod users;

use super::{Account, DirectoryRealm, EntryReport, Grants, Login, NamedRealm, Realm};
use crate::support::{diagnostic::Report, error::BoxError, task::BoxFuture};
use accounts::Accounts;
use active_directory::Domain;
use groups::{GroupSearch, Groups};
use roles::{GroupName, RoleMap};
use servers::{Protection, ServerSettings};
use std::{fmt, sync::Arc};
use template::{DnTemplate, Filter};
use tokio::sync::OnceCell;
use users::{Naming, Users};

/// Logs people in against LDAP or Active Directory, and gives them roles by their groups.
///
/// ```
/// use tower_keep::{SecurityManager, ldap::LdapRealm};
///
/// # #[tokio::main] async fn main() -> Result<(), tower_keep::BuildError> {
/// # let password = "sample";
/// let staff = LdapRealm::active_directory("ldaps://dc1.corp.example ldaps://dc2.corp.example", "corp.example")
///     .system_account("reader@corp.example", password)
///     .group_roles("CN=Sales,OU=Groups,DC=corp,DC=example", ["clerk"]);
/// let security = SecurityManager::builder().realm(staff).role("clerk", ["order:*"]).build().await?;
/// # Ok(()) }
/// ```
///
/// Each constructor takes one URL, or several between spaces. The build checks the settings, and
/// connects to nothing.
#[derive(Clone)]
#[must_use]
pub struct LdapRealm {
    name: String,
    settings: Settings,
    accounts: Arc<OnceCell<Accounts>>,
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) servers: ServerSettings,
    pub(crate) users: Users,
    pub(crate) groups: Groups,
    pub(crate) roles: RoleMap,
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), String> {
        self.servers.check().and_then(|()| self.users.check()).and_then(|()| self.groups.check())
    }
}

impl LdapRealm {
    /// Binds as the DN that `template` makes of the login name, as in `uid={0},ou=people,dc=example,dc=com`.
    pub fn bind_as(urls: &str, template: &str) -> Self {
        Self::at(urls, Naming::template(template))
    }

    /// Finds the one entry under `base` that matches `filter`, as in `(uid={0})`, and binds as it.
    pub fn search(urls: &str, base: &str, filter: &str) -> Self {
        Self::at(
            urls,
            Naming::Search {
                base: DnTemplate(base.into()),
                scope: ldap3::Scope::Subtree,
                filter: Filter::new(filter),
            },
        )
    }

    /// Takes `name`, `name@domain` and `DOMAIN\name` for the users of a domain, such as `corp.example`.
    /// Nested groups and the primary group count.
    pub fn active_directory(urls: &str, domain: &str) -> Self {
        Self::at(
            urls,
            Naming::ActiveDirectory(Domain { name: Some(domain.into()), ..Domain::default() }),
        )
    }

    fn at(urls: &str, naming: Naming) -> Self {
        let groups = if matches!(naming, Naming::ActiveDirectory(_)) {
            Groups::Nested
        } else {
            Groups::MemberOf
        };
        let servers = ServerSettings { urls: urls.into(), ..ServerSettings::default() };
        Self::with(Settings {
            servers,
            users: Users::new(naming),
            groups,
            roles: RoleMap::default(),
        })
    }

    pub(crate) fn with(settings: Settings) -> Self {
        Self { name: "ldap".into(), settings, accounts: Arc::default() }
    }

    /// A clone that is changed must not share its connections.
    fn change(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        Self { accounts: Arc::default(), ..self }
    }

    /// Sets its [name](Realm::name), which is `ldap` by default.
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The account that searches, by its DN or as `name@domain`. It needs only to read.
    pub fn system_account(self, name: impl Into<String>, password: impl Into<String>) -> Self {
        self.change(|own| own.servers.system_account = Some((name.into(), password.into().into())))
    }

    /// Turns each `ldap://` connection into TLS before anything is sent. A server that refuses is not used.
    pub fn start_tls(self) -> Self {
        self.change(|own| own.servers.protection = Protection::StartTls)
    }

    /// Lets passwords go to another machine over `ldap://` without TLS, which the build refuses otherwise.
    pub fn allow_plain_text(self) -> Self {
        self.change(|own| {
            if own.servers.protection != Protection::StartTls {
                own.servers.protection = Protection::PlainText;
            }
        })
    }

    /// Trusts the certificates in this PEM text, in place of the system's.
    pub fn ca_certificates(self, pem: impl Into<Vec<u8>>) -> Self {
        self.change(|own| own.servers.authorities = Some(pem.into()))
    }

    /// Takes the principal from this attribute, and not from the login name's. With `entryUUID` or
    /// `objectGUID`, a user stays the same through a rename, and nobody inherits an old name's data.
    pub fn principal_attribute(self, attribute: impl Into<String>) -> Self {
        self.change(|own| own.users.principal_attribute = Some(attribute.into()))
    }

    /// Searches for a user's groups under `base`, in place of reading `memberOf`. In `filter`, `{dn}` is
    /// the user's DN and `{0}` their login name, as in `(member={dn})` or `(memberUid={0})`.
    pub fn search_groups(self, base: &str, filter: &str) -> Self {
        self.change(|own| own.groups = Groups::Search(GroupSearch::new(base, filter)))
    }

    /// Gives roles to the members of a group, which is named by its DN, or by its `cn` wherever it lies.
    /// Other groups give nothing.
    pub fn group_roles(
        self,
        group: &str,
        roles: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.change(|own| {
            own.roles
                .by_group
                .push((GroupName::of(group), roles.into_iter().map(Into::into).collect()))
        })
    }

    /// Lets in only those whose groups give them one of these roles. By default every entry may log in.
    pub fn require_any_role(self, roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.change(|own| own.roles.required.extend(roles.into_iter().map(Into::into)))
    }

    pub(crate) fn into_named(self) -> NamedRealm {
        NamedRealm {
            has_ids: true,
            directory: Some(Arc::new(self.clone())),
            ..NamedRealm::read_only(self)
        }
    }

    async fn accounts(&self) -> Result<&Accounts, BoxError> {
        let make = || async {
            let settings = self.settings.clone();
            Ok(tokio::task::spawn_blocking(|| Accounts::new(settings)).await??)
        };
        self.accounts.get_or_try_init(make).await
    }
}

impl Realm for LdapRealm {
    fn name(&self) -> &str {
        &self.name
    }

    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.accounts().await?.by_name(username).await?)
    }

    async fn account_of(&self, principal: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.accounts().await?.by_principal(principal).await?)
    }

    async fn grants(&self, principal: &str) -> Result<Grants, BoxError> {
        let found = self.accounts().await?.grants(principal).await?.unwrap_or_default();
        Ok(Grants::new().roles(found.roles).permissions(found.permissions))
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        let Some((name, password)) = login.username().zip(login.password()) else {
            return Ok(None);
        };
        Ok(self
            .accounts()
            .await?
            .authenticate(name, password, login.watch.get().map(|watch| &**watch))
            .await?)
    }

    async fn verify(&self) -> Result<(), BoxError> {
        self.accounts().await.map(drop)
    }
}

impl DirectoryRealm for LdapRealm {
    fn bare_name(&self, typed: &str) -> String {
        self.settings.users.bare_name(typed)
    }

    #[cfg(feature = "central-server")]
    fn has_system_account(&self) -> bool {
        self.settings.servers.system_account.is_some()
    }

    fn describe<'a>(&'a self, typed: &'a str) -> BoxFuture<'a, Result<EntryReport, BoxError>> {
        Box::pin(async move { Ok(inspect::describe(self.accounts().await?, typed).await?) })
    }

    fn probe<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Report> {
        Box::pin(async move {
            // The build reports what is wrong with the settings.
            let Ok(accounts) = self.accounts().await else { return Report::default() };
            inspect::probe(accounts, name).await
        })
    }
}

impl fmt::Debug for LdapRealm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LdapRealm").field("name", &self.name).finish_non_exhaustive()
    }
}
