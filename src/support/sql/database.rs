//! One way to talk to three databases.

use crate::support::{clock::Timestamp, error::BoxError, secret::Key};
use sqlx::{AssertSqlSafe, Column, Row as _, ValueRef};
use std::{fmt, sync::Arc};

/// A pool of connections. It converts from each of sqlx's own pools.
#[derive(Clone)]
pub struct Database(pub(crate) Pool);

#[derive(Clone)]
pub(crate) enum Pool {
    #[cfg(feature = "postgres")]
    Postgres(sqlx::PgPool),
    #[cfg(feature = "mysql")]
    MySql(sqlx::MySqlPool),
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
}

/// It rolls back when it is dropped.
pub(crate) enum Transaction {
    #[cfg(feature = "postgres")]
    Postgres(sqlx::PgTransaction<'static>),
    #[cfg(feature = "mysql")]
    MySql(sqlx::MySqlTransaction<'static>),
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqliteTransaction<'static>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(dead_code, reason = "a build may leave out any of the databases")]
pub(crate) enum Dialect {
    Postgres,
    MySql,
    Sqlite,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Value {
    Null,
    Int(i64),
    /// Text, or what a binary column holds.
    Bytes(Vec<u8>),
}

pub(crate) struct Row {
    names: Arc<[String]>,
    values: Vec<Value>,
}

/// A read lock that is raised later would fail at once if another writer is there.
const SQLITE_BEGIN: &str = "BEGIN IMMEDIATE";

/// Runs `$body` on whichever database's value `$subject` holds.
macro_rules! each {
    ($kind:ident, $subject:expr, $own:ident => $body:expr) => {
        match $subject {
            #[cfg(feature = "postgres")]
            $kind::Postgres($own) => $body,
            #[cfg(feature = "mysql")]
            $kind::MySql($own) => $body,
            #[cfg(feature = "sqlite")]
            $kind::Sqlite($own) => $body,
        }
    };
}

macro_rules! query {
    ($sql:expr, $values:expr) => {
        $values.iter().fold(sqlx::query(AssertSqlSafe($sql)), |query, value| match value {
            Value::Null => query.bind(None::<String>),
            Value::Int(number) => query.bind(*number),
            Value::Bytes(bytes) => query.bind(String::from_utf8_lossy(bytes).into_owned()),
        })
    };
}

macro_rules! rows {
    ($rows:expr) => {{
        let rows = $rows;
        let names: Arc<[String]> = rows
            .iter()
            .take(1)
            .flat_map(|row| row.columns())
            .map(|column| column.name().to_ascii_lowercase())
            .collect();
        let convert = |row: usize, at: usize| -> Result<Value, sqlx::Error> {
            let row = &rows[row];
            if row.try_get_raw(at)?.is_null() {
                return Ok(Value::Null);
            }
            let text = row
                .try_get(at)
                .map(String::into_bytes)
                .or_else(|_| row.try_get(at))
                .map(Value::Bytes);
            let number = || {
                row.try_get(at)
                    .or_else(|_| row.try_get::<i32, _>(at).map(i64::from))
                    .or_else(|_| row.try_get::<i16, _>(at).map(i64::from))
            };
            let flag = || row.try_get::<bool, _>(at).map(i64::from);
            // The last resort takes PostgreSQL's enums and the like, which travel as text.
            text.or_else(|_| number().or_else(|_| flag()).map(Value::Int))
                .or_else(|_| row.try_get_unchecked(at).map(|text: String| text.into()))
        };
        let row = |row| {
            Ok(Row {
                values: (0..names.len())
                    .map(|at| convert(row, at))
                    .collect::<Result<_, sqlx::Error>>()?,
                names: names.clone(),
            })
        };
        (0..rows.len()).map(row).collect()
    }};
}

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

impl Run for &Database {
    async fn rows(self, sql: &str, values: &[Value]) -> sqlx::Result<Vec<Row>> {
        let sql = self.dialect().marks(sql);
        each!(Pool, &self.0, pool => rows!(query!(sql, values).fetch_all(pool).await?))
    }

    async fn execute(self, sql: &str, values: &[Value]) -> sqlx::Result<u64> {
        let sql = self.dialect().marks(sql);
        each!(Pool, &self.0, pool => Ok(query!(sql, values).execute(pool).await?.rows_affected()))
    }
}

impl Run for &mut Transaction {
    async fn rows(self, sql: &str, values: &[Value]) -> sqlx::Result<Vec<Row>> {
        let sql = self.dialect().marks(sql);
        each!(Transaction, self, own => rows!(query!(sql, values).fetch_all(&mut **own).await?))
    }

    async fn execute(self, sql: &str, values: &[Value]) -> sqlx::Result<u64> {
        let sql = self.dialect().marks(sql);
        each!(Transaction, self, own => Ok(query!(sql, values).execute(&mut **own).await?.rows_affected()))
    }
}

impl Database {
    /// A pool for `postgres://`, `mysql://` or `sqlite:`, which connects when it is first used.
    /// A SQLite file is created if it is missing. It must be called within tokio.
    pub fn from_url(url: &str) -> Result<Self, BoxError> {
        tokio::runtime::Handle::try_current()?;
        let scheme = url.split(':').next().unwrap_or_default();
        Ok(Self(match scheme {
            #[cfg(feature = "postgres")]
            "postgres" | "postgresql" => Pool::Postgres(sqlx::PgPool::connect_lazy(url)?),
            #[cfg(feature = "mysql")]
            "mysql" | "mariadb" => Pool::MySql(sqlx::MySqlPool::connect_lazy(url)?),
            #[cfg(feature = "sqlite")]
            "sqlite" => {
                let options =
                    url.parse::<sqlx::sqlite::SqliteConnectOptions>()?.create_if_missing(true);
                let mut pool = sqlx::sqlite::SqlitePoolOptions::new();
                // A database in memory lives only as long as its connection.
                if url.contains(":memory:") || url.contains("mode=memory") {
                    pool = pool
                        .max_connections(1)
                        .idle_timeout(None)
                        .max_lifetime(None)
                        .test_before_acquire(false);
                }
                Pool::Sqlite(pool.connect_lazy_with(options))
            }
            _ => {
                return Err("the URL must start with `postgres://`, `mysql://` or `sqlite:`, and \
                            the feature of that name must be on"
                    .into());
            }
        }))
    }

    pub(crate) fn dialect(&self) -> Dialect {
        match self.0 {
            #[cfg(feature = "postgres")]
            Pool::Postgres(_) => Dialect::Postgres,
            #[cfg(feature = "mysql")]
            Pool::MySql(_) => Dialect::MySql,
            #[cfg(feature = "sqlite")]
            Pool::Sqlite(_) => Dialect::Sqlite,
        }
    }

    pub(crate) async fn begin(&self) -> sqlx::Result<Transaction> {
        self.begin_with(match self.dialect() {
            Dialect::Postgres | Dialect::MySql => "BEGIN",
            Dialect::Sqlite => SQLITE_BEGIN,
        })
        .await
    }

    /// A transaction that fails rather than write a row which has changed since it read it.
    pub(crate) async fn begin_serializable(&self) -> sqlx::Result<Transaction> {
        self.begin_with(match self.dialect() {
            Dialect::Postgres => "BEGIN ISOLATION LEVEL SERIALIZABLE",
            Dialect::MySql => "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; BEGIN",
            Dialect::Sqlite => SQLITE_BEGIN,
        })
        .await
    }

    async fn begin_with(&self, statement: &'static str) -> sqlx::Result<Transaction> {
        let pool = self.0.clone();
        // In a task of its own: dropped halfway, it could leave a pooled connection in a transaction.
        let begin = tokio::spawn(async move {
            Ok(match pool {
                #[cfg(feature = "postgres")]
                Pool::Postgres(pool) => Transaction::Postgres(pool.begin_with(statement).await?),
                #[cfg(feature = "mysql")]
                Pool::MySql(pool) => Transaction::MySql(pool.begin_with(statement).await?),
                #[cfg(feature = "sqlite")]
                Pool::Sqlite(pool) => Transaction::Sqlite(pool.begin_with(statement).await?),
            })
        });
        begin.await.map_err(|_| sqlx::Error::WorkerCrashed)?
    }

    /// Connects once outside the pool, which would retry in silence and hide the cause.
    pub(crate) async fn probe(&self) -> Result<(), BoxError> {
        use sqlx::{ConnectOptions, Connection};
        let connect = async {
            each!(Pool, &self.0, pool => pool.connect_options().connect().await?.close().await)
        };
        let outcome = tokio::time::timeout(std::time::Duration::from_secs(10), connect).await;
        Ok(outcome
            .map_err(|_| "the database gave no answer within 10 seconds")?
            .map_err(|error| format!("the database cannot be reached: {error}"))?)
    }
}

impl Transaction {
    pub(crate) fn dialect(&self) -> Dialect {
        match self {
            #[cfg(feature = "postgres")]
            Self::Postgres(_) => Dialect::Postgres,
            #[cfg(feature = "mysql")]
            Self::MySql(_) => Dialect::MySql,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(_) => Dialect::Sqlite,
        }
    }

    pub(crate) async fn commit(self) -> sqlx::Result<()> {
        each!(Transaction, self, own => own.commit().await)
    }
}

impl Dialect {
    /// PostgreSQL numbers its marks. A `?` in quotes is none.
    fn marks(self, sql: &str) -> String {
        if self != Self::Postgres {
            return sql.to_owned();
        }
        let (mut out, mut count, mut quote) = (String::new(), 0, None);
        for c in sql.chars() {
            match (c, quote) {
                ('?', None) => {
                    count += 1;
                    out.push_str(&format!("${count}"));
                    continue;
                }
                ('\'' | '"', None) => quote = Some(c),
                _ if quote == Some(c) => quote = None,
                _ => {}
            }
            out.push(c);
        }
        out
    }
}

impl Row {
    pub(crate) fn bytes(&self, at: usize) -> Option<Vec<u8>> {
        match self.values.get(at)? {
            Value::Null => None,
            Value::Int(number) => Some(number.to_string().into_bytes()),
            Value::Bytes(bytes) => Some(bytes.clone()),
        }
    }

    /// Empty for NULL.
    pub(crate) fn text(&self, at: usize) -> String {
        String::from_utf8_lossy(&self.bytes(at).unwrap_or_default()).into_owned()
    }

    /// 0 for anything but a number.
    pub(crate) fn int(&self, at: usize) -> i64 {
        if let Some(Value::Int(number)) = self.values.get(at) { *number } else { 0 }
    }

    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|own| own == name)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Bytes(text.into_bytes())
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bytes(text.into())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Int(number)
    }
}

impl From<Key> for Value {
    fn from(key: Key) -> Self {
        key.to_string().into()
    }
}

impl From<Timestamp> for Value {
    fn from(at: Timestamp) -> Self {
        Self::Int(at.as_millis().cast_signed())
    }
}

#[cfg(feature = "postgres")]
impl From<sqlx::PgPool> for Database {
    fn from(pool: sqlx::PgPool) -> Self {
        Self(Pool::Postgres(pool))
    }
}

#[cfg(feature = "mysql")]
impl From<sqlx::MySqlPool> for Database {
    fn from(pool: sqlx::MySqlPool) -> Self {
        Self(Pool::MySql(pool))
    }
}

#[cfg(feature = "sqlite")]
impl From<sqlx::SqlitePool> for Database {
    fn from(pool: sqlx::SqlitePool) -> Self {
        Self(Pool::Sqlite(pool))
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.dialect()).finish()
    }
}
