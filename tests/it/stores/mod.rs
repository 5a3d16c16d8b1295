//! Each store, alone and shared by two instances.

mod cache;
mod formats;
mod memory;
#[cfg(feature = "redis")]
pub(crate) mod outages;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "redis")]
mod redis_cluster;
pub(crate) mod scenarios;
#[cfg(all(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub(crate) mod sql;
#[cfg(feature = "cli")]
mod sql_settings;
#[cfg(feature = "cli")]
mod users_tables;
