//! The central server's tables.

mod apps;
mod audit;
#[cfg(feature = "cli")]
mod backup;
mod bulk;
#[cfg(feature = "cli")]
mod commands;
mod edit;
mod external;
mod factors;
mod import;
mod names;
mod outbox;
mod passwords;
mod roles;
mod schema;
mod users;

pub use apps::AppCredentials;
#[cfg(feature = "cli")]
pub(crate) use commands::{Commands, ListedUser};
#[cfg(feature = "cli")]
pub(crate) use import::ImportOptions;
pub use import::Imported;

pub(super) use apps::{AVAILABLE, App, AppChange};
pub(super) use audit::{Entry, SERVER, VISITOR};
pub(super) use edit::Edit;
pub(super) use external::ExternalAccount;
pub(super) use outbox::Effect;
pub(super) use passwords::{PasswordLink, check_password};
pub(super) use roles::{Assignment, Role, RoleChange};
pub(super) use users::{NewUser, User, UserChange};

use crate::{
    BoxError,
    support::{
        clock::Clock,
        log,
        sql::{Connection, Database, Row, Run, Value, file},
        text::fold_name,
    },
};
use schema::SCHEMA;
use serde::Deserialize;

/// The users, apps, roles and assignments of a central server.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), tower_keep::BoxError> {
/// use tower_keep::{SecurityManager, central::Directory, sql::Database};
///
/// let directory = Directory::open(Database::from_url("sqlite::memory:")?).await?;
/// let credentials = directory.add_app("shop", ["https://example.com/shop"]).await?;
/// let file = SecurityManager::builder().ini("[users]\nclerk = sample password, sales");
/// assert_eq!(directory.import("shop", file).await?.users_added(), 1);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Directory {
    pub(super) database: Database,
    pub(super) clock: Clock,
}

/// Why a change was not made.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    /// For the person who asked: the cause and the fix.
    #[error("{0}")]
    Refused(String),
    /// The form was made from data that has changed since. The text says how.
    #[error("{0}")]
    Stale(String),
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error(transparent)]
    Other(#[from] crate::Error),
}

impl Problem {
    pub(super) fn at(self, place: &str) -> Self {
        if let Self::Refused(reason) = self {
            Self::Refused(format!("{place}: {reason}"))
        } else {
            self
        }
    }
}

pub(super) fn refuse<T>(reason: impl Into<String>) -> Result<T, Problem> {
    Err(Problem::Refused(reason.into()))
}

/// What a list is to show.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Search {
    pub(super) q: String,
    /// Where the previous page ended.
    pub(super) after: String,
}

pub(crate) struct Listed<T> {
    pub(super) items: Vec<T>,
    pub(super) next: Option<String>,
}

pub(super) const PAGE: usize = 25;

impl Search {
    /// For `LIKE ? ESCAPE '!'` against a folded column.
    fn pattern(&self) -> Value {
        let literal = fold_name(&self.q).replace('!', "!!").replace('%', "!%").replace('_', "!_");
        format!("%{literal}%").into()
    }
}

impl<T> Listed<T> {
    /// From up to one row more than a page holds.
    fn of(rows: &[Row], item: impl Fn(&Row) -> T, cursor: impl Fn(&T) -> String) -> Self {
        let items: Vec<T> = rows.iter().take(PAGE).map(item).collect();
        Self { next: items.last().filter(|_| rows.len() > PAGE).map(cursor), items }
    }
}

/// A request's text as a value. No stored name holds a NUL, and PostgreSQL takes one for an error.
fn text(text: &str) -> Value {
    text.replace('\0', "\u{fffd}").into()
}

/// A change in the making. Changes take turns across all instances, and each is logged with it.
struct Change<'a> {
    directory: &'a Directory,
    work: Connection,
}

impl Directory {
    /// Makes or migrates the tables, whose names start with `keep_`. A SQLite file that everyone may
    /// read is left to its owner.
    pub async fn open(database: impl Into<Database>) -> Result<Self, BoxError> {
        let database = database.into();
        SCHEMA.migrate(&database).await?;
        schema::check_rights(&database).await?;
        if let Some(path) = file::path_of(&database)
            && let Err(error) = file::make_private(&path)
        {
            tracing::warn!(target: log::CENTRAL, %error, "everyone may read the database's file; have its owner run `chmod 600` on it");
        }
        Ok(Self { database, clock: Clock::default() })
    }

    /// Closes the database for this value and all its clones. A SQLite file is then whole without its
    /// journal.
    pub(crate) async fn close(&self) -> Result<(), BoxError> {
        Ok(self.database.close().await?)
    }

    /// The statements that [`Self::open`] would run on this database, for an administrator to run
    /// where the server's own user may not. It is empty if the tables are up to date.
    #[cfg(feature = "cli")]
    pub(crate) async fn schema(database: impl Into<Database>) -> Result<String, BoxError> {
        SCHEMA.script(&database.into()).await
    }

    async fn change(&self) -> Result<Change<'_>, Problem> {
        let mut work = self.database.begin().await?;
        work.execute(
            "UPDATE keep_versions SET version = 1 WHERE component = 'central' AND version = 1",
            &[],
        )
        .await?;
        Ok(Change { directory: self, work })
    }

    /// The key behind console passes, which all instances share.
    pub(super) async fn console_secret(&self) -> Result<String, Problem> {
        let mut change = self.change().await?;
        if let Some(row) =
            change.work.row("SELECT secret FROM keep_secrets WHERE name = 'console'", &[]).await?
        {
            return Ok(row.text(0));
        }
        let secret = crate::support::secret::token()?;
        change
            .run("INSERT INTO keep_secrets VALUES ('console', ?)", [secret.as_str().into()])
            .await?;
        change.work.commit().await?;
        Ok(secret)
    }

    /// Users, apps and roles.
    pub(super) async fn counts(&self) -> Result<[i64; 3], Problem> {
        let sql = "SELECT (SELECT COUNT(*) FROM keep_users), (SELECT COUNT(*) FROM keep_apps), \
                   (SELECT COUNT(*) FROM keep_roles)";
        Ok(self
            .database
            .row(sql, &[])
            .await?
            .map(|row| [0, 1, 2].map(|at| row.int(at)))
            .unwrap_or_default())
    }
}

impl Change<'_> {
    async fn run<const N: usize>(&mut self, sql: &str, values: [Value; N]) -> Result<u64, Problem> {
        Ok(self.work.execute(sql, &values).await?)
    }

    async fn log(&mut self, actor: &str, action: &str) -> Result<(), Problem> {
        audit::write(&mut self.work, self.directory.clock.now(), actor, action).await
    }

    async fn finish(mut self, actor: &str, action: &str) -> Result<(), Problem> {
        self.log(actor, action).await?;
        Ok(self.work.commit().await?)
    }
}
