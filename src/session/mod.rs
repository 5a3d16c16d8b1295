//! Session records, the trait that stores them, and the cache in front of a store.

mod caching_store;
mod device;
mod id;
mod notice;
mod patch;
mod provider;
mod record;
mod store;
mod touches;

pub use caching_store::SessionCache;
pub use id::SessionId;
pub use notice::{Inbox, Notice};
pub use patch::{Outcome, Patch};
pub use record::{DamagedRecord, Kind, Record};
pub use store::{Listing, Page, SessionStore};

pub(crate) use caching_store::{CacheLookup, CachingStore, Touch};
pub(crate) use device::Device;
#[cfg(feature = "central-server")]
pub(crate) use notice::Message;
pub(crate) use provider::{ProviderHandover, ProviderSession};
pub(crate) use record::{AuthenticationMethod, Client, SessionUser};
pub(crate) use store::{BatchStore, DynStore, LocalStore, OpenStore};
