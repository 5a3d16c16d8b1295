//! One way to talk to three databases.

use super::{Connection, Row, Run, Value, errors};
use crate::support::error::BoxError;
use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

/// A pool of connections. It converts from each of sqlx's own pools.
#[derive(Clone)]
pub struct Database {
    pub(crate) pool: Pool,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    /// How often all connections have been dropped.
    generation: AtomicU64,
    #[cfg(feature = "postgres")]
    looked_for_a_pooler: tokio::sync::OnceCell<()>,
    pooled: AtomicBool,
}

#[derive(Clone)]
pub(crate) enum Pool {
    #[cfg(feature = "postgres")]
    Postgres(sqlx::PgPool),
    #[cfg(feature = "mysql")]
    MySql(sqlx::MySqlPool),
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(dead_code, reason = "a build may leave out any of the databases")]
pub(crate) enum Dialect {
    Postgres,
    MySql,
    Sqlite,
}

impl Database {
    /// A pool for `postgres://`, `mysql://` or `sqlite:`, which connects when it is first used.
    /// A SQLite file is created if it is missing. It must be called within tokio.
    pub fn from_url(url: &str) -> Result<Self, BoxError> {
        tokio::runtime::Handle::try_current()?;
        let scheme = url.split(':').next().unwrap_or_default();
        Ok(Self::over(match scheme {
            #[cfg(feature = "postgres")]
            "postgres" | "postgresql" => {
                // PgBouncer refuses this parameter, and we read no floats as text.
                let options =
                    url.parse::<sqlx::postgres::PgConnectOptions>()?.extra_float_digits(None);
                Pool::Postgres(sqlx::PgPool::connect_lazy_with(options))
            }
            #[cfg(feature = "mysql")]
            "mysql" | "mariadb" => {
                let pool = sqlx::mysql::MySqlPoolOptions::new().after_connect(|connection, _| {
                    Box::pin(async move {
                        sqlx::Executor::execute(connection, MYSQL_SESSION).await.map(drop)
                    })
                });
                Pool::MySql(pool.connect_lazy(url)?)
            }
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

    /// Connects once, to find out whether the database can be reached.
    pub(crate) async fn ping(&self) -> Result<(), BoxError> {
        Ok(self.probe().await.map_err(|error| {
            format!("the database cannot be reached: {}", errors::explain(&error))
        })?)
    }

    /// Closes the pool. A SQLite file then holds everything, and can be copied without its journal.
    #[cfg(feature = "central-server")]
    pub(crate) async fn close(&self) -> sqlx::Result<()> {
        use sqlx::{ConnectOptions, Connection};
        let closed = async { each!(Pool, &self.pool, pool => pool.close().await) };
        let _ = tokio::time::timeout(Duration::from_secs(5), closed).await;
        #[allow(irrefutable_let_patterns, reason = "it may be the only database in a build")]
        if let Pool::Sqlite(pool) = &self.pool
            && super::file::path_of(self).is_some_and(|path| path.exists())
        {
            let mut last = pool.connect_options().connect().await?;
            sqlx::raw_sql("PRAGMA wal_checkpoint(TRUNCATE)").execute(&mut last).await?;
            last.close().await?;
        }
        Ok(())
    }

    fn over(pool: Pool) -> Self {
        Self { pool, state: Arc::default() }
    }

    pub(crate) fn dialect(&self) -> Dialect {
        match self.pool {
            #[cfg(feature = "postgres")]
            Pool::Postgres(_) => Dialect::Postgres,
            #[cfg(feature = "mysql")]
            Pool::MySql(_) => Dialect::MySql,
            #[cfg(feature = "sqlite")]
            Pool::Sqlite(_) => Dialect::Sqlite,
        }
    }

    /// Begins a transaction. It names its isolation level, so that no default of the server's
    /// changes what its statements see.
    pub(crate) async fn begin(&self) -> sqlx::Result<Connection> {
        self.begin_with(match self.dialect() {
            Dialect::Postgres => "BEGIN ISOLATION LEVEL READ COMMITTED",
            Dialect::MySql => "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION",
            Dialect::Sqlite => SQLITE_BEGIN,
        })
        .await
    }

    /// A connection for several reads that need no transaction, and so hold up no writer.
    #[cfg(feature = "central-server")]
    pub(crate) async fn connection(&self) -> sqlx::Result<Connection> {
        Ok(self.start().await?.0)
    }

    /// A transaction that fails rather than write a row which has changed since it read it.
    pub(crate) async fn begin_serializable(&self) -> sqlx::Result<Connection> {
        self.begin_with(match self.dialect() {
            Dialect::Postgres => "BEGIN ISOLATION LEVEL SERIALIZABLE",
            Dialect::MySql => "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; START TRANSACTION",
            Dialect::Sqlite => SQLITE_BEGIN,
        })
        .await
    }

    async fn begin_with(&self, statement: &str) -> sqlx::Result<Connection> {
        let mut connection = Connection::borrow(self).await?;
        connection.begin(statement).await?;
        Ok(connection)
    }

    /// A connection for one statement, and whether it is in a transaction. Behind a pooler, only a
    /// transaction keeps the steps of a statement on one server connection.
    async fn start(&self) -> sqlx::Result<(Connection, bool)> {
        let mut connection = Connection::borrow(self).await?;
        let pooled = self.is_pooled();
        if pooled {
            connection.begin("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
        }
        Ok((connection, pooled))
    }

    /// Runs one statement by itself. One that had no effect, for a reason that may have passed, is
    /// run again.
    pub(super) async fn alone<T, F>(&self, statement: impl Fn(Connection) -> F) -> sqlx::Result<T>
    where
        F: Future<Output = (Connection, sqlx::Result<T>)>,
    {
        let mut tries = 0;
        loop {
            let (connection, in_transaction) = self.start().await?;
            let (mut connection, outcome) = statement(connection).await;
            tries += 1;
            match outcome {
                Ok(done) if in_transaction => return connection.commit().await.map(|()| done),
                Err(error) if errors::is_conflict(&error) && tries < 20 => {}
                Err(error)
                    if (errors::is_read_only(&error) || errors::shows_a_pooler(&error))
                        && tries < 2 => {}
                outcome => return outcome,
            }
        }
    }

    /// Connects once outside the pool, which would retry in silence and hide the cause.
    pub(crate) async fn probe(&self) -> sqlx::Result<()> {
        use sqlx::{ConnectOptions, Connection};
        let connect = async {
            each!(Pool, &self.pool, pool => pool.connect_options().connect().await?.close().await)
        };
        let silent =
            std::io::Error::new(std::io::ErrorKind::TimedOut, "no answer within 10 seconds");
        tokio::time::timeout(Duration::from_secs(10), connect).await.unwrap_or(Err(silent.into()))
    }

    /// Whether PostgreSQL is behind a pooler in transaction mode. It is known after the first statement.
    pub(crate) fn is_pooled(&self) -> bool {
        self.state.pooled.load(SeqCst)
    }

    #[cfg(feature = "postgres")]
    pub(super) async fn look_for_a_pooler(&self, pool: &sqlx::PgPool) -> sqlx::Result<()> {
        let look = self.state.looked_for_a_pooler.get_or_try_init(async || {
            let mut connection = pool.acquire().await?.detach();
            let found = super::pooler::is_in_transaction_mode(&mut connection, pool).await?;
            self.state.pooled.fetch_or(found, SeqCst);
            sqlx::Connection::close(connection).await
        });
        look.await.copied()
    }

    pub(super) fn assume_a_pooler(&self) {
        self.state.pooled.store(true, SeqCst);
        self.drop_connections();
    }

    pub(super) fn generation(&self) -> u64 {
        self.state.generation.load(SeqCst)
    }

    /// Closes the idle connections now, and those in use when they come back.
    pub(super) fn drop_connections(&self) {
        if self.dialect() != Dialect::Sqlite && tokio::runtime::Handle::try_current().is_ok() {
            self.state.generation.fetch_add(1, SeqCst);
            each!(Pool, &self.pool, pool => (0..pool.num_idle()).filter_map(|_| pool.try_acquire()).for_each(|idle| drop(idle.detach())));
        }
    }
}

/// Undoes the server defaults that would lose our writes, cut results short, or turn text into NULL.
#[cfg(feature = "mysql")]
const MYSQL_SESSION: &str = "SET autocommit = 1, sql_select_limit = 18446744073709551615, \
    sql_mode = REPLACE(@@sql_mode, 'EMPTY_STRING_IS_NULL', 'NO_ENGINE_SUBSTITUTION')";

/// A read lock that is raised later would fail at once if another writer is there.
const SQLITE_BEGIN: &str = "BEGIN IMMEDIATE";

impl Run for &Database {
    async fn rows(self, sql: &str, values: &[Value]) -> sqlx::Result<Vec<Row>> {
        self.alone(|mut connection| async move {
            let rows = connection.rows(sql, values).await;
            (connection, rows)
        })
        .await
    }

    async fn execute(self, sql: &str, values: &[Value]) -> sqlx::Result<u64> {
        self.alone(|mut connection| async move {
            let matched = connection.execute(sql, values).await;
            (connection, matched)
        })
        .await
    }
}

#[cfg(feature = "postgres")]
impl From<sqlx::PgPool> for Database {
    fn from(pool: sqlx::PgPool) -> Self {
        Self::over(Pool::Postgres(pool))
    }
}

#[cfg(feature = "mysql")]
impl From<sqlx::MySqlPool> for Database {
    fn from(pool: sqlx::MySqlPool) -> Self {
        Self::over(Pool::MySql(pool))
    }
}

#[cfg(feature = "sqlite")]
impl From<sqlx::SqlitePool> for Database {
    fn from(pool: sqlx::SqlitePool) -> Self {
        Self::over(Pool::Sqlite(pool))
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.dialect()).finish()
    }
}
