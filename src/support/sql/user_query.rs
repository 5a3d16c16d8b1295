//! A query that the app wrote, for tables whose types we do not know.

use super::{Connection, Database, Dialect, Row, Value, errors, marks};
use std::sync::Arc;
use tokio::sync::OnceCell;

/// Each of its values is given as text. MySQL and SQLite convert that to a column's type; for
/// PostgreSQL the casts are added here.
#[derive(Clone, Debug)]
pub(crate) struct UserQuery {
    sql: String,
    prepared: Arc<OnceCell<Prepared>>,
}

#[derive(Debug)]
struct Prepared {
    sql: String,
    /// For each value, the type that it is cast to, if any.
    casts: Vec<Option<String>>,
}

/// The types of the statement `keep_probe`'s values, or NULL where text will do. A cast to a type
/// with a length could cut a value short, so the only string type that gets one is an extension's,
/// such as `citext`.
const CASTS: &str = "SELECT CASE WHEN t.typcategory <> 'S' OR (t.typtype = 'b' AND t.oid >= 16384) \
    THEN format_type(t.oid, -1) END FROM pg_prepared_statements s, unnest(s.parameter_types) WITH \
    ORDINALITY AS p(type, n) JOIN pg_type t ON t.oid = p.type WHERE s.name = 'keep_probe' ORDER BY p.n";

impl UserQuery {
    pub(crate) fn new(sql: &str) -> Self {
        Self { sql: sql.into(), prepared: Arc::default() }
    }

    /// Has the server check the query, and gives the number of its values.
    pub(crate) async fn check(&self, database: &Database) -> sqlx::Result<usize> {
        Ok(self.prepared(database).await?.casts.len())
    }

    /// Runs the query with `value` for each of its marks. A value that the column cannot hold
    /// matches no row.
    pub(crate) async fn select(&self, database: &Database, value: &str) -> sqlx::Result<Vec<Row>> {
        let prepared = self.prepared(database).await?;
        let rows = database.alone(|mut connection| async move {
            let rows = prepared.select(&mut connection, value).await;
            (connection, rows)
        });
        match rows.await {
            Err(error) if errors::cannot_hold(&error, value) => Ok(Vec::new()),
            Err(error)
                if errors::is_bad_cast(&error) && prepared.casts.iter().any(Option::is_some) =>
            {
                Ok(Vec::new())
            }
            rows => rows,
        }
    }

    /// As [`Self::select`], in a transaction. [`Self::check`] must have come before that began.
    pub(crate) async fn select_in(
        &self,
        work: &mut Connection,
        value: &str,
    ) -> sqlx::Result<Vec<Row>> {
        self.prepared.get().ok_or(sqlx::Error::RowNotFound)?.select(work, value).await
    }

    /// Runs the statement in a transaction, with as many of `values` as it has marks.
    pub(crate) async fn execute_in(
        &self,
        work: &mut Connection,
        values: &[&str],
    ) -> sqlx::Result<u64> {
        let prepared = self.prepared.get().ok_or(sqlx::Error::RowNotFound)?;
        work.execute_as_written(&prepared.sql, &prepared.values(values.iter().copied())).await
    }

    async fn prepared(&self, database: &Database) -> sqlx::Result<&Prepared> {
        let prepare = self.prepared.get_or_try_init(async || {
            let pieces = marks::split(&self.sql, database.dialect());
            if database.dialect() == Dialect::Postgres {
                return with_casts(database, &pieces).await;
            }
            Connection::borrow(database).await?.prepare(&self.sql).await?;
            // SQLite also takes `?1`, `$1` and `:name`, and ignores values that it does not need.
            let least = usize::from(
                database.dialect() == Dialect::Sqlite && self.sql.contains(['$', ':', '@']),
            );
            Ok(Prepared { sql: self.sql.clone(), casts: vec![None; (pieces.len() - 1).max(least)] })
        });
        prepare.await
    }
}

async fn with_casts(database: &Database, pieces: &[String]) -> sqlx::Result<Prepared> {
    let plain = marks::join(pieces, |n| format!("${n}"));
    // One message is one transaction, so a pooler keeps all of it on one server connection.
    let probe = async |types: &str| {
        let script =
            format!("PREPARE keep_probe {types} AS {plain}\n; {CASTS}; DEALLOCATE keep_probe");
        Connection::borrow(database).await?.script(&script).await
    };
    let rows = match probe("").await {
        // PostgreSQL cannot tell the type of every value, as in `? IS NULL`.
        Err(sqlx::Error::Database(error))
            if matches!(error.code().as_deref(), Some("42P18" | "42P08" | "42725")) =>
        {
            probe(&format!("({})", vec!["text"; (pieces.len() - 1).max(1)].join(", "))).await?
        }
        rows => rows?,
    };
    let mut casts: Vec<_> =
        rows.iter().map(|row| Some(row.text(0)).filter(|name| !name.is_empty())).collect();
    if pieces.len() == 1 {
        // The query has PostgreSQL's own marks, which are left as they are.
        casts.fill(None);
    }
    let mark = |n: usize| {
        casts
            .get(n - 1)
            .and_then(Option::as_ref)
            .map_or_else(|| format!("${n}"), |cast| format!("CAST(${n} AS {cast})"))
    };
    Ok(Prepared { sql: marks::join(pieces, mark), casts })
}

impl Prepared {
    async fn select(&self, connection: &mut Connection, value: &str) -> sqlx::Result<Vec<Row>> {
        // No name holds a NUL, and PostgreSQL takes one for an error.
        if value.contains('\0') {
            return Ok(Vec::new());
        }
        connection.rows_as_written(&self.sql, &self.values(std::iter::repeat(value))).await
    }

    /// A value that is no number or UUID is NULL where one is wanted, so that `id = ? OR email = ?`
    /// still finds an address.
    fn values<'a>(&self, texts: impl Iterator<Item = &'a str>) -> Vec<Value> {
        let value = |(cast, text): (&Option<String>, &str)| {
            let fits = match cast.as_deref() {
                Some("smallint") => text.parse::<i16>().is_ok(),
                Some("integer") => text.parse::<i32>().is_ok(),
                Some("bigint") => text.parse::<i64>().is_ok(),
                Some("numeric") => text.parse::<f64>().is_ok(),
                Some("uuid") => {
                    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
                        && hex::decode(text.replace('-', "")).is_ok()
                }
                _ => true,
            };
            if fits { text.into() } else { Value::Null }
        };
        self.casts.iter().zip(texts).map(value).collect()
    }
}
