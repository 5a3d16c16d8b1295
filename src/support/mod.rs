//! Tools that every other module may use. Nothing here knows of users or sessions.

pub(crate) mod cache;
pub(crate) mod channel_health;
pub(crate) mod clock;
pub(crate) mod diagnostic;
pub(crate) mod error;
#[cfg(any(feature = "jwt", feature = "central-client"))]
pub(crate) mod http_client;
pub(crate) mod log;
pub(crate) mod properties;
#[cfg(any(feature = "oidc", feature = "totp"))]
pub(crate) mod seal;
pub(crate) mod secret;
#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub(crate) mod sql;
pub(crate) mod task;
pub(crate) mod text;
#[cfg(any(feature = "redis", feature = "jwt", feature = "ldap", feature = "central-client"))]
pub(crate) mod tls;
