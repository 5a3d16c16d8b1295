//! Brings tables up to date, safely when instances start together.

use super::{Database, Dialect, Run, Transaction};
use crate::support::error::BoxError;
use std::time::Duration;

/// Runs those of `steps` that the database has not seen. A released step never changes.
///
/// A step is statements separated by `;`. In them, `{p}` is the prefix, and other names in braces
/// are column types. MySQL commits each statement by itself, so a step must be safe to repeat.
pub(crate) async fn migrate(
    database: &Database,
    prefix: &str,
    component: &str,
    steps: &[&str],
) -> Result<(), BoxError> {
    database.probe().await?;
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
    let outcome = apply(&mut work, prefix, component, steps).await;
    if database.dialect() == Dialect::MySql {
        work.rows("SELECT RELEASE_LOCK('tower_keep_migrations')", &[]).await?;
    }
    outcome?;
    Ok(work.commit().await?)
}

async fn apply(
    work: &mut Transaction,
    prefix: &str,
    component: &str,
    steps: &[&str],
) -> Result<(), BoxError> {
    let dialect = work.dialect();
    let exists = match dialect {
        Dialect::Postgres => "SELECT 1 WHERE to_regclass(?) IS NOT NULL",
        Dialect::MySql => {
            "SELECT 1 FROM information_schema.tables WHERE table_schema = DATABASE() AND \
             table_name = ?"
        }
        Dialect::Sqlite => "SELECT 1 FROM sqlite_master WHERE name = ?",
    };
    // Asked first, so that an app whose tables are up to date needs no right to create any.
    if work.row(exists, &[format!("{prefix}_versions").into()]).await?.is_none() {
        let create = "CREATE TABLE {p}_versions (component {key} NOT NULL, version BIGINT NOT \
                      NULL, PRIMARY KEY (component, version))";
        work.execute(&render(create, prefix, dialect), &[]).await?;
    }
    let latest = format!("SELECT MAX(version) FROM {prefix}_versions WHERE component = ?");
    let done = work.row(&latest, &[component.into()]).await?.map_or(0, |row| row.int(0));
    let pending = usize::try_from(done).ok().and_then(|done| steps.get(done..));
    let pending = pending.ok_or_else(|| {
        format!(
            "the {component} tables are at version {done}, from a later release; upgrade \
             tower-keep"
        )
    })?;
    for (version, step) in (done + 1..).zip(pending) {
        for statement in step.split(';').map(str::trim).filter(|statement| !statement.is_empty()) {
            match work.execute(&render(statement, prefix, dialect), &[]).await {
                // MySQL has no `CREATE INDEX IF NOT EXISTS`.
                Err(error)
                    if dialect == Dialect::MySql
                        && error.to_string().contains("Duplicate key name") => {}
                outcome => _ = outcome?,
            }
        }
        work.execute(
            &format!("INSERT INTO {prefix}_versions VALUES (?, ?)"),
            &[component.into(), version.into()],
        )
        .await?;
        if dialect == Dialect::MySql {
            // The next instance must see it as soon as the lock is free.
            work.execute("COMMIT", &[]).await?;
        }
    }
    Ok(())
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
    statement
        .replace("{p}", prefix)
        .replace("{key}", key)
        .replace("{name}", name)
        .replace("{text}", text)
        .replace("{serial}", serial)
}
