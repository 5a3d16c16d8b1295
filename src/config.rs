//! A whole configuration, as builder calls and files leave it.

use crate::{
    login::Policy,
    realm::{DirectoryRealm, NamedRealm, Roles, Strategy},
    store::StoreChoice,
    subject::DynHook,
    support::diagnostic::Origin,
    web::{chain::WebSettings, response::CookieSettings},
};
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct Config {
    pub(crate) web: WebSettings,
    pub(crate) policy: Policy,
    pub(crate) hooks: Vec<Arc<dyn DynHook>>,
    pub(crate) realms: Vec<NamedRealm>,
    /// The directories that another realm asks in its turn.
    pub(crate) further_directories: Vec<Arc<dyn DirectoryRealm>>,
    pub(crate) strategy: Strategy,
    pub(crate) roles: Roles,
    pub(crate) store: Option<StoreChoice>,
    /// Where the idle limit was set.
    pub(crate) idle_origin: Origin,
    /// The session values that an app shares with the other apps of its central server.
    #[cfg(feature = "central-client")]
    pub(crate) shared_values: Vec<String>,
    /// The session and remember-me cookies as code set them, apart from any file.
    pub(crate) coded_cookies: [Option<CookieSettings>; 2],
}
