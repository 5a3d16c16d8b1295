//! A connection that is borrowed from the pool, and that never holds up the pool once it is stuck.
//!
//! sqlx pings each connection that comes back, with no time limit. One that went silent in a
//! failover would so keep its place in the pool for as long as TCP takes to give up.

use super::{Database, Dialect, Row, Value, database::Pool, decode, errors, marks};
use sqlx::{AssertSqlSafe, pool::PoolConnection};
use std::{
    borrow::Cow,
    time::{Duration, Instant},
};

/// Something that statements can run on. They mark each value with `?`.
pub(crate) trait Run: Send + Sized {
    fn rows(
        self,
        sql: &str,
        values: &[Value],
    ) -> impl Future<Output = sqlx::Result<Vec<Row>>> + Send;

    /// The number of rows that it matched.
    fn execute(self, sql: &str, values: &[Value])
    -> impl Future<Output = sqlx::Result<u64>> + Send;

    fn row(
        self,
        sql: &str,
        values: &[Value],
    ) -> impl Future<Output = sqlx::Result<Option<Row>>> + Send {
        async { Ok(self.rows(sql, values).await?.into_iter().next()) }
    }
}

/// If it is dropped in a transaction, that is rolled back.
pub(crate) struct Connection {
    database: Database,
    /// `None` only once it is being dropped.
    link: Option<Link>,
    /// How often the pool had been emptied when this was borrowed.
    generation: u64,
    in_transaction: bool,
    /// When the statement that has not been answered yet was sent.
    busy_since: Option<Instant>,
}

enum Link {
    #[cfg(feature = "postgres")]
    Postgres(PoolConnection<sqlx::Postgres>),
    #[cfg(feature = "mysql")]
    MySql(PoolConnection<sqlx::MySql>),
    #[cfg(feature = "sqlite")]
    Sqlite(PoolConnection<sqlx::Sqlite>),
}

/// A call that is given up after this long was given up for its silence.
const SILENCE: Duration = Duration::from_millis(100);
const RETURN_WITHIN: Duration = Duration::from_secs(2);

macro_rules! query {
    ($sql:expr, $values:expr) => {
        $values.iter().fold(sqlx::query(AssertSqlSafe($sql)), |query, value| match value {
            Value::Null | Value::Unreadable(_) => query.bind(None::<String>),
            Value::Int(number) => query.bind(*number),
            Value::Bytes(bytes) => query.bind(String::from_utf8_lossy(bytes).into_owned()),
        })
    };
}

/// Sends one statement, and keeps track of whether it has been answered.
macro_rules! send {
    ($connection:expr, $own:ident => $call:expr) => {{
        let link = $connection.link.as_mut().ok_or(sqlx::Error::PoolClosed)?;
        $connection.busy_since = Some(Instant::now());
        let outcome = each!(Link, link, $own => $call);
        $connection.answered(outcome)
    }};
}

impl Connection {
    pub(super) async fn borrow(database: &Database) -> sqlx::Result<Self> {
        let (database, generation) = (database.clone(), database.generation());
        let busy_since = Some(Instant::now());
        let mut own = Self { database, link: None, generation, in_transaction: false, busy_since };
        own.link = Some(match &own.database.pool {
            #[cfg(feature = "postgres")]
            Pool::Postgres(pool) => {
                own.database.look_for_a_pooler(pool).await?;
                Link::Postgres(pool.acquire().await?)
            }
            #[cfg(feature = "mysql")]
            Pool::MySql(pool) => Link::MySql(pool.acquire().await?),
            #[cfg(feature = "sqlite")]
            Pool::Sqlite(pool) => Link::Sqlite(pool.acquire().await?),
        });
        own.busy_since = None;
        Ok(own)
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.database.dialect()
    }

    /// Runs statements that have no values.
    pub(super) async fn script(&mut self, sql: &str) -> sqlx::Result<Vec<Row>> {
        send!(self, own => sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut **own).await.and_then(|rows| decode::rows(&rows)))
    }

    /// Has the server parse a statement, without running it.
    pub(super) async fn prepare(&mut self, sql: &str) -> sqlx::Result<()> {
        use sqlx::{Executor, SqlSafeStr};
        send!(self, own => (&mut **own).prepare(AssertSqlSafe(sql).into_sql_str()).await.map(drop))
    }

    pub(super) async fn begin(&mut self, statement: &str) -> sqlx::Result<()> {
        self.in_transaction = true;
        self.script(statement).await.map(drop)
    }

    pub(crate) async fn commit(&mut self) -> sqlx::Result<()> {
        self.script(&ending("COMMIT", self.dialect())).await?;
        self.in_transaction = false;
        Ok(())
    }

    /// As [`Run::rows`], for a statement that has the database's own marks.
    pub(super) async fn rows_as_written(
        &mut self,
        sql: &str,
        values: &[Value],
    ) -> sqlx::Result<Vec<Row>> {
        let named = !self.database.is_pooled();
        send!(self, own => query!(sql, values).persistent(named).fetch_all(&mut **own).await.and_then(|rows| decode::rows(&rows)))
    }

    pub(super) async fn execute_as_written(
        &mut self,
        sql: &str,
        values: &[Value],
    ) -> sqlx::Result<u64> {
        let named = !self.database.is_pooled();
        send!(self, own => query!(sql, values).persistent(named).execute(&mut **own).await.map(|done| done.rows_affected()))
    }

    /// PostgreSQL numbers its marks.
    fn with_own_marks<'a>(&self, sql: &'a str) -> Cow<'a, str> {
        match self.dialect() {
            Dialect::Postgres => {
                marks::join(&marks::split(sql, Dialect::Postgres), |n| format!("${n}")).into()
            }
            Dialect::MySql | Dialect::Sqlite => sql.into(),
        }
    }

    fn answered<T>(&mut self, outcome: sqlx::Result<T>) -> sqlx::Result<T> {
        self.busy_since = None;
        match &outcome {
            // The address may lead to a new primary by now.
            Err(error) if errors::is_read_only(error) => self.database.drop_connections(),
            Err(error) if errors::shows_a_pooler(error) => self.database.assume_a_pooler(),
            _ => {}
        }
        outcome
    }
}

impl Run for &mut Connection {
    async fn rows(self, sql: &str, values: &[Value]) -> sqlx::Result<Vec<Row>> {
        self.rows_as_written(&self.with_own_marks(sql), values).await
    }

    async fn execute(self, sql: &str, values: &[Value]) -> sqlx::Result<u64> {
        self.execute_as_written(&self.with_own_marks(sql), values).await
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // The pool's other connections are likely to be as silent as this one.
        if self.busy_since.is_some_and(|since| since.elapsed() > SILENCE) {
            self.database.drop_connections();
        }
        let (Some(mut link), Ok(runtime)) =
            (self.link.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        // A SQLite connection does not go silent, and a database in memory would end with it.
        let is_local = self.dialect() == Dialect::Sqlite;
        if !is_local && (self.busy_since.is_some() || self.generation != self.database.generation())
        {
            return each!(Link, link, own => drop(own.detach()));
        }
        let rollback = self.in_transaction.then(|| ending("ROLLBACK", self.dialect()));
        runtime.spawn(async move {
            let limit = if is_local { Duration::MAX } else { RETURN_WITHIN };
            if let Some(rollback) = rollback {
                let done = each!(Link, &mut link, own => {
                    let rollback = sqlx::raw_sql(AssertSqlSafe(rollback)).execute(&mut **own);
                    matches!(tokio::time::timeout(limit, rollback).await, Ok(Ok(_)))
                });
                if !done && !is_local {
                    return each!(Link, link, own => drop(own.detach()));
                }
            }
            each!(Link, &mut link, own => _ = tokio::time::timeout(limit, own.return_to_pool()).await);
        });
    }
}

/// MySQL's `completion_type` could make a plain one begin another transaction, or disconnect.
fn ending(verb: &str, dialect: Dialect) -> String {
    format!("{verb}{}", if dialect == Dialect::MySql { " AND NO CHAIN NO RELEASE" } else { "" })
}
