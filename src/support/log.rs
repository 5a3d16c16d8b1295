//! The targets that events are logged under.
//!
//! Users filter their logs by these names, so a name stays as it is when its code moves.

pub(crate) const AUTHENTICATION: &str = "tower_keep::realm::authenticate";
#[cfg(feature = "central-server")]
pub(crate) const CENTRAL: &str = "tower_keep::central::server";
pub(crate) const CONFIG: &str = "tower_keep::manager::recipe";
pub(crate) const DECISION: &str = "tower_keep::decision";
#[cfg(feature = "ldap")]
pub(crate) const DIRECTORY: &str = "tower_keep::ldap";
pub(crate) const EVENT: &str = "tower_keep::event";
pub(crate) const EXTRACTOR: &str = "tower_keep::web::extract";
pub(crate) const GRANTS: &str = "tower_keep::realm::grants_cache";
pub(crate) const GUARD: &str = "tower_keep::web::guard";
#[cfg(feature = "central-server")]
pub(crate) const IMPORT: &str = "tower_keep::central::server::data::import";
pub(crate) const LOGIN: &str = "tower_keep::subject::login";
pub(crate) const NOTICES: &str = "tower_keep::session::notice";
#[cfg(feature = "jwt")]
pub(crate) const PROVIDER: &str = "tower_keep::provider";
#[cfg(feature = "axum")]
pub(crate) const REQUEST: &str = "tower_keep::web::arrival";
pub(crate) const SESSION: &str = "tower_keep::subject::lifecycle";
#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub(crate) const SQL_REALM: &str = "tower_keep::sql::realm";
pub(crate) const STORE: &str = "tower_keep::session::keeper";
pub(crate) const SUBJECT: &str = "tower_keep::subject::scope";
pub(crate) const SWEEP: &str = "tower_keep::subject::engine";
pub(crate) const THROTTLE: &str = "tower_keep::subject::throttle";
