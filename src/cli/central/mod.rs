//! The commands of the central server.

mod app;
mod backup;
mod import;
mod roles;
mod serve;
mod user;

pub(crate) use app::App;
pub(crate) use backup::Backup;
pub(crate) use import::Import;
pub(crate) use roles::Assignment;
pub(crate) use serve::Serve;
pub(crate) use user::User;

use crate::{
    BoxError,
    central::{Commands, Directory},
    support::sql::Database,
};
use clap::Args;
use std::io::Write;

#[derive(Args)]
pub(crate) struct Data {
    /// The central server's database: postgres://, mysql:// or sqlite:
    #[arg(
        long,
        value_name = "URL",
        env = "KEEP_DATABASE",
        global = true,
        hide_env_values = true,
        default_value = "sqlite:keep.db"
    )]
    database: String,
}

impl Data {
    async fn existing(&self) -> Result<Database, BoxError> {
        let database = Database::from_url(&self.database)?;
        Commands::require_existing(&database).await.map(|()| database)
    }

    async fn open_or_create(&self) -> Result<Directory, BoxError> {
        let database = Database::from_url(&self.database)?;
        match Commands::require_existing(&database).await {
            Ok(()) => open_and_tell(database).await,
            Err(_) => Directory::open(database).await,
        }
    }

    async fn open(&self) -> Result<Directory, BoxError> {
        open_and_tell(self.existing().await?).await
    }
}

/// Even a command that only reads upgrades the tables, which an operator must not learn by chance.
async fn open_and_tell(database: Database) -> Result<Directory, BoxError> {
    let is_older =
        Directory::schema(database.clone()).await.is_ok_and(|pending| !pending.is_empty());
    let directory = Directory::open(database).await?;
    if is_older {
        let note = "note: the tables have been upgraded; replace each server of the earlier version, which cannot start on them";
        let _ = writeln!(std::io::stderr(), "{note}");
    }
    Ok(directory)
}

/// Runs a command's work, and closes the directory whatever comes of it.
async fn closing<T>(
    directory: Directory,
    work: impl AsyncFnOnce(&Directory) -> Result<T, BoxError>,
) -> Result<T, BoxError> {
    let outcome = work(&directory).await;
    // The work is committed, so a failure here loses nothing.
    let _ = directory.close().await;
    outcome
}
