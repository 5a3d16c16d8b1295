//! What the server and its apps agree on. `docs/central.md` describes the API.

use serde::{Deserialize, Serialize};

/// The realm's name on both sides, since sessions record it.
pub(super) const REALM: &str = "central";
pub(super) const API: &str = "/api/v1";

/// A user, as one app may know them.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct UserGrants {
    pub(super) principal: String,
    pub(super) locked: bool,
    pub(super) roles: Vec<String>,
    pub(super) permissions: Vec<String>,
    /// Only if it is asked for, and only from version 0.2 on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) id: Option<String>,
}

/// The names of the session and remember-me cookies, unless a server's settings have others.
pub(super) const COOKIES: [&str; 2] = ["JSESSIONID", "rememberMe"];

/// What the server tells an app of itself.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Greeting {
    pub(super) name: String,
    /// Only if they are not [`COOKIES`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) cookies: Option<[String; 2]>,
}
