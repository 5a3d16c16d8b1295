//! Connections to PostgreSQL, MySQL and SQLite, and migrations of our own tables.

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

mod connection;
mod database;
mod decode;
pub(crate) mod errors;
#[cfg(feature = "sqlite")]
pub(crate) mod file;
mod marks;
mod migrate;
#[cfg(feature = "postgres")]
mod pooler;
mod row;
mod user_query;

pub use database::Database;

pub(crate) use connection::{Connection, Run};
pub(crate) use database::Dialect;
#[cfg(feature = "postgres")]
pub(crate) use database::Pool;
pub(crate) use migrate::Schema;
pub(crate) use row::{Row, Value};
pub(crate) use user_query::UserQuery;
