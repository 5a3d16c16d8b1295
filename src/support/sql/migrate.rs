//! Brings tables up to date, safely when instances start together.

use super::{Connection, Database, Dialect, Run, errors};
use crate::support::error::BoxError;
use std::time::Duration;

/// The tables of one component.
pub(crate) struct Schema<'a> {
    pub(crate) prefix: &'a str,
    pub(crate) component: &'static str,
    /// A released step never changes. Each is statements separated by `;`, in which `{p}` is the
    /// prefix and other names in braces are column types. MySQL commits each statement by itself,
    /// so a step must be safe to repeat. A statement that starts with `{postgres}` is only for PostgreSQL.
    pub(crate) steps: &'a [&'a str],
}

const VERSIONS: &str = "CREATE TABLE IF NOT EXISTS {p}_versions (component {key} NOT NULL, version BIGINT NOT NULL, \
                        PRIMARY KEY (component, version))";

impl Schema<'_> {
    /// Runs the steps that the database has not seen.
    pub(crate) async fn migrate(&self, database: &Database) -> Result<(), BoxError> {
        database.ping().await?;
        #[cfg(feature = "sqlite")]
        if let Some(path) = super::file::path_of(database)
            && std::fs::metadata(&path).is_ok_and(|file| file.len() == 0)
        {
            // If it is someone else's, they have chosen who may read it.
            let _ = super::file::make_private(&path);
        }
        let flag = if self.component == "sessions" {
            String::new()
        } else {
            format!(" --{}", self.component)
        };
        self.run_pending(database).await.map_err(|error| match error.downcast_ref::<sqlx::Error>() {
            Some(denied) if errors::is_denied(denied) => format!(
                "{denied}; this user may not set up the tables, so have an administrator run what \
                 `keep schema --database URL{flag}` prints, and grant SELECT, INSERT, UPDATE and DELETE on them"
            )
            .into(),
            Some(other) => errors::explain(other).into(),
            None => error,
        })
    }

    /// The statements that [`Self::migrate`] would run, for an administrator.
    #[cfg(any(feature = "cli", feature = "totp"))]
    pub(crate) async fn script(&self, database: &Database) -> Result<String, BoxError> {
        database.ping().await?;
        let pending = self.pending(&mut database.begin().await?).await?;
        Ok(pending.iter().map(|statement| format!("{statement};\n")).collect())
    }

    async fn run_pending(&self, database: &Database) -> Result<(), BoxError> {
        if database.dialect() == Dialect::Sqlite {
            // Readers then never wait for a writer. The switch does not wait for locks by itself.
            for _ in 0..100 {
                if database.rows("PRAGMA journal_mode = WAL", &[]).await.is_ok() {
                    break;
                }
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
        let mut work = database.begin().await?;
        match database.dialect() {
            Dialect::Postgres => {
                _ = work.execute("SELECT pg_advisory_xact_lock(7236836554)", &[]).await?
            }
            Dialect::MySql => {
                let locked = work.row("SELECT GET_LOCK('tower_keep_migrations', 60)", &[]).await?;
                locked
                    .filter(|row| row.int(0) == 1)
                    .ok_or("another instance has been migrating for a minute")?;
            }
            Dialect::Sqlite => {}
        }
        let outcome = self.apply(&mut work).await;
        if database.dialect() == Dialect::MySql {
            work.rows("SELECT RELEASE_LOCK('tower_keep_migrations')", &[]).await?;
        }
        outcome
    }

    /// It commits, so that the next instance sees all of it as soon as the lock is free.
    async fn apply(&self, work: &mut Connection) -> Result<(), BoxError> {
        for statement in self.pending(work).await? {
            match work.script(&statement).await {
                // MySQL has no `IF NOT EXISTS` for indexes and columns.
                Err(error)
                    if work.dialect() == Dialect::MySql
                        && ["Duplicate key name", "Duplicate column name"]
                            .iter()
                            .any(|words| error.to_string().contains(words)) => {}
                outcome => _ = outcome?,
            }
        }
        Ok(work.commit().await?)
    }

    /// It is empty if the tables are up to date, so such an app needs no right to create any.
    async fn pending(&self, work: &mut Connection) -> Result<Vec<String>, BoxError> {
        let (Self { prefix, component, steps }, dialect) = (self, work.dialect());
        let exists = match dialect {
            // A table of this name further along the search path may be another app's.
            Dialect::Postgres => {
                "SELECT 1 FROM pg_class c WHERE c.oid = to_regclass(?) AND (c.relnamespace = \
                 to_regnamespace(quote_ident(current_schema())) OR has_table_privilege(c.oid, \
                 'SELECT') AND 2 = (SELECT COUNT(*) FROM pg_attribute WHERE attrelid = c.oid AND \
                 attname IN ('component', 'version')))"
            }
            Dialect::MySql => {
                "SELECT 1 FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = ?"
            }
            Dialect::Sqlite => "SELECT 1 FROM sqlite_master WHERE name = ?",
        };
        let (mut statements, mut done) = (Vec::new(), 0);
        if work.row(exists, &[format!("{prefix}_versions").into()]).await?.is_none() {
            statements.push(render(VERSIONS, prefix, dialect));
        } else {
            let latest = format!("SELECT MAX(version) FROM {prefix}_versions WHERE component = ?");
            done = work.row(&latest, &[(*component).into()]).await?.map_or(0, |row| row.int(0));
        }
        let pending = usize::try_from(done).ok().and_then(|done| steps.get(done..));
        let pending = pending.ok_or_else(|| format!("the {component} tables are at version {done}, from a later release; upgrade tower-keep"))?;
        for (version, step) in (done + 1..).zip(pending) {
            let own = step.split(';').map(str::trim).filter(|statement| !statement.is_empty());
            let own = own.filter_map(|statement| match statement.strip_prefix("{postgres}") {
                Some(rest) => (dialect == Dialect::Postgres).then_some(rest),
                None => Some(statement),
            });
            statements.extend(own.map(|statement| render(statement, prefix, dialect)));
            statements
                .push(format!("INSERT INTO {prefix}_versions VALUES ('{component}', {version})"));
        }
        Ok(statements)
    }
}

/// Keys and names compare byte by byte on every database, with no case folding and no padding.
fn render(statement: &str, prefix: &str, dialect: Dialect) -> String {
    let [key, name, text, serial] = match dialect {
        Dialect::Postgres => {
            ["TEXT COLLATE \"C\"", "TEXT COLLATE \"C\"", "TEXT", "BIGSERIAL PRIMARY KEY"]
        }
        Dialect::MySql => {
            ["VARBINARY(64)", "VARBINARY(1000)", "MEDIUMBLOB", "BIGINT PRIMARY KEY AUTO_INCREMENT"]
        }
        Dialect::Sqlite => ["TEXT", "TEXT", "TEXT", "INTEGER PRIMARY KEY AUTOINCREMENT"],
    };
    // MySQL's default engine may be one without transactions.
    let engine = if dialect == Dialect::MySql && statement.starts_with("CREATE TABLE") {
        " ENGINE = InnoDB"
    } else {
        ""
    };
    (statement.split_whitespace().collect::<Vec<_>>().join(" ") + engine)
        .replace("{p}", prefix)
        .replace("{key}", key)
        .replace("{name}", name)
        .replace("{text}", text)
        .replace("{serial}", serial)
}
