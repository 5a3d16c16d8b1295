//! `keep schema`.

use crate::cli::output::Output;
use crate::{
    BoxError, central::Directory, login::factor::sql::SqlFactors, store::SqlStore,
    support::sql::Database,
};
use clap::Args;
use serde_json::json;

#[derive(Args)]
pub(crate) struct Schema {
    /// The database, as a user who may at least read it: postgres://, mysql:// or sqlite:
    #[arg(long, value_name = "URL", env = "KEEP_DATABASE", hide_env_values = true)]
    database: String,
    /// What the names of the session tables start with
    #[arg(long, default_value = "keep")]
    prefix: String,
    /// Add the tables of the central server
    #[arg(long, conflicts_with = "prefix")]
    central: bool,
    /// Add the table of second factors
    #[arg(long)]
    factors: bool,
}

impl Schema {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        let database = Database::from_url(&self.database)?;
        let mut sql = SqlStore::schema(database.clone(), &self.prefix).await?;
        if self.central {
            sql += &Directory::schema(database.clone()).await?;
        }
        if self.factors {
            sql += &SqlFactors::new(database).prefix(self.prefix).schema().await?;
        }
        let text = if sql.is_empty() { "-- The tables are up to date." } else { sql.trim_end() };
        output.say(format_args!("{text}"), json!({"sql": sql}));
        Ok(())
    }
}
