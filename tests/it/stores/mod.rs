//! Each store, alone and shared by two instances.

mod cache;
mod formats;
mod memory;
#[cfg(feature = "redis")]
pub(crate) mod outages;
#[cfg(feature = "redis")]
mod redis;
pub(crate) mod scenarios;
#[cfg(all(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub(crate) mod sql;
