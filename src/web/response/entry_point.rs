//! Where a filter sends the people whom it turns away, logs in or logs out.

use super::redirect::SafeRedirect;
use crate::web::request::authorization::Scheme;
use http::HeaderValue;

/// One filter's URLs, with the defaults filled in and the base path added.
pub(crate) struct EntryPoint {
    pub(crate) login_url: SafeRedirect,
    /// The path under which this app serves `login_url`, if it does.
    pub(crate) login_path: Option<String>,
    pub(crate) success_url: SafeRedirect,
    pub(crate) unauthorized_url: Option<SafeRedirect>,
    pub(crate) after_logout: SafeRedirect,
    /// The `realm` in `WWW-Authenticate`.
    pub(crate) application_name: String,
    /// The scheme in `WWW-Authenticate`, where it is not the usual one.
    pub(crate) scheme: Option<String>,
}

impl EntryPoint {
    /// The value of `WWW-Authenticate`.
    pub(super) fn challenge(&self, scheme: Scheme, token_refused: bool) -> HeaderValue {
        let plain = |c: &char| matches!(c, ' '..='~') && !matches!(c, '"' | '\\');
        let realm: String = self.application_name.chars().filter(plain).collect();
        let more = match scheme {
            Scheme::Basic => ", charset=\"UTF-8\"",
            Scheme::Bearer if token_refused => ", error=\"invalid_token\"",
            Scheme::Bearer => "",
        };
        let text =
            format!("{} realm=\"{realm}\"{more}", self.scheme.as_deref().unwrap_or(scheme.name()));
        HeaderValue::try_from(text).unwrap_or_else(|_| HeaderValue::from_static(scheme.name()))
    }
}
