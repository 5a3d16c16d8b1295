//! One login and one rights console for many apps.
//!
//! The server (feature `central-server`) keeps users, apps, roles and sessions. An app (feature
//! `central-client`) joins with `Builder::central`.

#[cfg(feature = "central-client")]
mod client;
#[cfg(feature = "central-server")]
mod server;
mod user;
mod wire;

#[cfg(feature = "central-server")]
pub use server::{AppCredentials, Directory, Imported, Server};
#[cfg(feature = "cli")]
pub(crate) use server::{Commands, ImportOptions, ListedUser};
pub use user::User;
