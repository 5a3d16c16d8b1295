//! The builder's settings for a shiro.ini.

use super::{Builder, named_realm};
use crate::{Filter, Realm};
use crate::{ini::Source, manager::build::Step};
use std::{path::PathBuf, sync::Arc};

/// Reading Apache Shiro's configuration. Bindings count wherever they come in the order.
impl Builder {
    /// Reads a shiro.ini, at the build and at each [reload](crate::SecurityManager::reload).
    pub fn ini_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.steps.push(Step::Ini(Source::File(path.into())));
        self
    }

    /// Reads the content of a shiro.ini. This is also how code sets a filter's property.
    ///
    /// ```
    /// let builder = tower_keep::SecurityManager::builder()
    ///     .ini("[main]\nip.authorizedIps = 10.0.0.0/8")
    ///     .login_url("/login")
    ///     .rule("/metrics", "ip");
    /// ```
    pub fn ini(mut self, content: impl AsRef<[u8]>) -> Self {
        self.0.steps.push(Step::Ini(Source::Text(content.as_ref().into())));
        self
    }

    /// Gives `${name}` a value, which ranks before the environment's.
    pub fn ini_variable(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.0.bindings.variables.insert(name.into(), value.into());
        self
    }

    /// Puts a Rust realm in the place of a Java class.
    pub fn bind_realm(mut self, class: impl Into<String>, realm: impl Realm) -> Self {
        self.0.bindings.realms.insert(class.into(), named_realm(realm));
        self
    }

    /// Puts a Rust filter in the place of a Java class.
    pub fn bind_filter(mut self, class: impl Into<String>, filter: impl Filter) -> Self {
        self.0.bindings.filters.insert(class.into(), Arc::new(filter));
        self
    }

    /// Says that the app does without a Java class, such as a listener or a session DAO. It
    /// cannot then stand for a realm or a filter in a rule. A realm whose credentials matcher is
    /// ignored reads only hashes that describe themselves.
    pub fn ignore_class(mut self, class: impl Into<String>) -> Self {
        self.0.bindings.ignored.insert(class.into());
        self
    }

    /// For the `keep` command: does without a database, and without these classes or else without all
    /// that are not bound.
    #[cfg(feature = "cli")]
    pub(crate) fn stand_in_for(mut self, classes: Option<&[String]>) -> Self {
        use crate::ini::StandIns;
        self.0.bindings.stand_ins = classes
            .map_or(StandIns::All, |classes| StandIns::Named(classes.iter().cloned().collect()));
        self
    }

    /// For the `keep` command: stands in for no directory, and tries each one's servers at the build.
    #[cfg(feature = "cli")]
    pub(crate) fn probe_directories(mut self) -> Self {
        self.0.bindings.probes_directories = true;
        self
    }

    /// For the `keep` command: the classes that it does without.
    #[cfg(feature = "cli")]
    pub(crate) async fn own_classes(self) -> Vec<String> {
        let files = self.0.check().await.into_iter().flat_map(|checked| checked.files);
        files.flat_map(|file| file.stand_ins).collect()
    }

    /// For the `keep` command: the name, the line and the roles of each account that the files hold.
    #[cfg(feature = "cli")]
    pub(crate) async fn ini_accounts(self) -> Vec<(String, Option<usize>, Vec<String>)> {
        let files = self.0.check().await.into_iter().flat_map(|checked| checked.files);
        files
            .flat_map(|file| {
                [file.accounts]
                    .into_iter()
                    .chain(file.other_accounts.into_iter().map(|(_, own)| own))
            })
            .flat_map(|accounts| accounts.users)
            .map(|user| (user.name, user.origin.line, user.roles))
            .collect()
    }

    /// The pool that a file's `JdbcRealm` uses, whatever its `dataSource` says.
    #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
    pub fn database(mut self, database: impl Into<crate::support::sql::Database>) -> Self {
        self.0.bindings.database = Some(Ok(database.into()));
        self
    }

    /// As [`Self::database`], by URL. It must be called within tokio.
    #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
    pub fn database_url(mut self, url: &str) -> Self {
        let database = crate::support::sql::Database::from_url(url);
        self.0.bindings.database =
            Some(database.map_err(|error| format!("the database cannot be opened: {error}")));
        self
    }
}
