//! Connections to PostgreSQL, MySQL and SQLite, and migrations of our own tables.

mod database;
mod migrate;

pub use database::Database;

#[cfg(feature = "postgres")]
pub(crate) use database::Pool;
pub(crate) use database::{Dialect, Row, Run, Transaction, Value};
pub(crate) use migrate::migrate;
