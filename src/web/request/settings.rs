//! The settings for reading requests.

use super::{Networks, PathPolicy};
use http::{HeaderName, header};

#[derive(Clone)]
pub(crate) struct RequestSettings {
    pub(crate) paths: PathPolicy,
    pub(crate) proxies: Networks,
    pub(crate) trusted_origins: Vec<String>,
    pub(crate) allow_preflight: bool,
    /// Whether the session id travels in a cookie.
    pub(crate) id_cookie: bool,
    pub(crate) id_header: Option<HeaderName>,
    pub(crate) ids_in_urls: bool,
    /// Whether handlers get tower-cookies' jar.
    pub(crate) cookie_jar: bool,
    /// Whether remember-me is on.
    pub(crate) recall: bool,
    /// The cookies' names. They are copied from the cookies' settings when the rules are compiled.
    pub(crate) session_cookie: String,
    pub(crate) remember_cookie: String,
}

impl Default for RequestSettings {
    fn default() -> Self {
        Self {
            paths: PathPolicy::default(),
            proxies: Networks::default(),
            trusted_origins: Vec::new(),
            allow_preflight: false,
            id_cookie: true,
            id_header: Some(header::AUTHORIZATION),
            ids_in_urls: false,
            cookie_jar: true,
            recall: true,
            session_cookie: String::new(),
            remember_cookie: String::new(),
        }
    }
}
