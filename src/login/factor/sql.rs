//! Second factors in a SQL table.

use super::FactorStore;
use crate::support::{
    error::BoxError,
    secret::Key,
    sql::{Database, Run, Schema},
    text::check_prefix,
};

const MIGRATIONS: [&str; 1] =
    ["CREATE TABLE IF NOT EXISTS {p}_factors (id {key} PRIMARY KEY, record {text} NOT NULL)"];

/// Keeps second factors in PostgreSQL, MySQL or SQLite. The manager's build makes and migrates its table.
#[derive(Clone, Debug)]
pub struct SqlFactors {
    database: Database,
    prefix: String,
}

impl SqlFactors {
    /// Uses the table `keep_factors`.
    pub fn new(database: impl Into<Database>) -> Self {
        Self { database: database.into(), prefix: "keep".into() }
    }

    /// Starts the table's name with this in place of `keep`. Apps with different users need different tables.
    #[must_use]
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// The statements that the build would run. It is empty if the table is up to date.
    pub(crate) async fn schema(&self) -> Result<String, BoxError> {
        self.tables()?.script(&self.database).await
    }

    /// Whether the table is there, and has a factor in it.
    pub(crate) async fn has_any(&self) -> Result<bool, BoxError> {
        Ok(self.schema().await?.is_empty() && !self.keys(None).await?.is_empty())
    }

    fn tables(&self) -> Result<Schema<'_>, String> {
        check_prefix(&self.prefix).map(|()| Schema {
            prefix: &self.prefix,
            component: "factors",
            steps: &MIGRATIONS,
        })
    }

    fn table(&self) -> Result<String, String> {
        check_prefix(&self.prefix).map(|()| format!("{}_factors", self.prefix))
    }
}

impl FactorStore for SqlFactors {
    async fn read(&self, key: Key) -> Result<Option<String>, BoxError> {
        let sql = format!("SELECT record FROM {} WHERE id = ?", self.table()?);
        Ok(self.database.row(&sql, &[key.into()]).await?.map(|row| row.text(0)))
    }

    async fn replace(
        &self,
        key: Key,
        old: Option<&str>,
        new: Option<&str>,
    ) -> Result<bool, BoxError> {
        let table = self.table()?;
        let (sql, values) = match (old, new) {
            (None, None) => return Ok(self.read(key).await?.is_none()),
            (None, Some(new)) => (
                format!("INSERT INTO {table} (id, record) VALUES (?, ?)"),
                vec![key.into(), new.into()],
            ),
            (Some(old), None) => (
                format!("DELETE FROM {table} WHERE id = ? AND record = ?"),
                vec![key.into(), old.into()],
            ),
            (Some(old), Some(new)) => (
                format!("UPDATE {table} SET record = ? WHERE id = ? AND record = ?"),
                vec![new.into(), key.into(), old.into()],
            ),
        };
        match self.database.execute(&sql, &values).await {
            // The codes are those of a deadlock, and of a conflict between serializable transactions.
            Err(sqlx::Error::Database(error))
                if error.is_unique_violation()
                    || error.code().is_some_and(|code| code == "40001" || code == "40P01") =>
            {
                Ok(false)
            }
            outcome => Ok(outcome? > 0),
        }
    }

    async fn keys(&self, after: Option<Key>) -> Result<Vec<Key>, BoxError> {
        let sql = format!("SELECT id FROM {} WHERE id > ? ORDER BY id LIMIT 500", self.table()?);
        let rows =
            self.database.rows(&sql, &[after.map(String::from).unwrap_or_default().into()]).await?;
        Ok(rows.iter().map(|row| row.text(0).parse()).collect::<Result<_, _>>()?)
    }

    async fn verify(&self) -> Result<(), BoxError> {
        self.tables()?.migrate(&self.database).await?;
        self.read(Key::MIN).await.map(drop)
    }
}
