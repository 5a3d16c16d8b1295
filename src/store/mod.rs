//! Where sessions are kept. An app only picks a store; the other types are for writing a new one.

mod choice;
mod memory;
#[cfg(any(feature = "redis", feature = "sqlite", feature = "mysql", feature = "postgres"))]
mod probe;
#[cfg(feature = "redis")]
mod redis;
#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
mod sql;

pub use crate::session::{
    DamagedRecord, Inbox, Kind, Listing, Notice, Outcome, Page, Patch, Record, SessionStore,
};
pub use memory::MemoryStore;
#[cfg(feature = "redis")]
pub use redis::RedisStore;
#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub use sql::SqlStore;

pub(crate) use choice::StoreChoice;
