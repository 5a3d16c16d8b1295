//! The settings of our cookies, and their `Set-Cookie` headers.

use crate::web::request::RequestInfo;
use http::HeaderValue;
use std::time::Duration;
use tower_cookies::cookie::{self, time};

/// The name and scope of the session or remember-me cookie. It is always `HttpOnly`, and `Secure`
/// unless [`Builder::insecure_cookies`](crate::Builder::insecure_cookies) is set.
///
/// ```
/// use tower_keep::{CookieSettings, SameSite, SecurityManager};
///
/// let cookie = CookieSettings::named("__Host-sid").same_site(SameSite::Strict);
/// let builder = SecurityManager::builder().session_cookie(cookie);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CookieSettings {
    pub(crate) name: String,
    pub(crate) path: Option<String>,
    pub(crate) domain: Option<String>,
    pub(crate) same_site: SameSite,
    pub(crate) max_age: Option<Duration>,
    pub(crate) secure: bool,
}

/// When a browser sends a cookie with requests that another site starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SameSite {
    /// Never.
    Strict,
    /// When a link is followed.
    #[default]
    Lax,
    /// Always. Browsers accept this only with `Secure`.
    None,
}

impl CookieSettings {
    /// `SameSite=Lax`, for this host, under the base path.
    pub fn named(name: impl Into<String>) -> Self {
        let (name, same_site) = (name.into(), SameSite::Lax);
        Self { name, path: None, domain: None, same_site, max_age: None, secure: true }
    }

    /// Sets `Path`.
    #[must_use]
    pub fn path(mut self, path: impl Into<String>) -> Self {
        self.path = Some(path.into());
        self
    }

    /// Sets `Domain`, which shares the cookie with every host under it.
    #[must_use]
    pub fn domain(mut self, domain: impl Into<String>) -> Self {
        self.domain = Some(domain.into());
        self
    }

    /// Sets `SameSite`.
    #[must_use]
    pub fn same_site(mut self, same_site: SameSite) -> Self {
        self.same_site = same_site;
        self
    }

    /// Sets `Max-Age`, so that the cookie outlasts the browser's run. It is sent again while the
    /// session is in use. The server's limits stay.
    #[must_use]
    pub fn max_age(mut self, max_age: Duration) -> Self {
        self.max_age = Some(max_age);
        self
    }

    /// Why a browser would drop this cookie, and the fix.
    pub(crate) fn fault(&self) -> Option<&'static str> {
        let made_of = |text: &str, others: &str| {
            !text.is_empty()
                && text.chars().all(|c| c.is_ascii_alphanumeric() || others.contains(c))
        };
        let prefixed = |prefix| self.name.to_ascii_lowercase().starts_with(prefix);
        let bad_path = |path: &str| !path.starts_with('/') || !made_of(path, "/-_.~%$@+");
        Some(if !made_of(&self.name, "-_.!#$*+^|~") {
            "use only letters, digits, `-`, `_` and `.` in its name"
        } else if self.path.as_deref().is_some_and(bad_path) {
            "start its path with a slash, and escape spaces and punctuation"
        } else if self.domain.as_deref().is_some_and(|domain| !made_of(domain, "-.")) {
            "give its domain as a bare host name, with no scheme or port"
        } else if prefixed("__host-")
            && (self.domain.is_some() || self.path.as_deref() != Some("/"))
        {
            "a `__Host-` cookie takes the path `/` and no domain"
        } else if self.max_age.is_some_and(|age| age.as_secs() == 0) {
            "give it a `Max-Age` of a second or more"
        } else {
            return None;
        })
    }

    /// Whether a browser keeps this cookie back from a request that another site starts.
    pub(crate) fn is_withheld_from(&self, request: &RequestInfo) -> bool {
        match self.same_site {
            SameSite::Strict => true,
            SameSite::Lax => !request.method.is_safe() || request.hints.embedded,
            SameSite::None => false,
        }
    }

    /// This cookie as it would be under each other domain that reaches `host`.
    pub(super) fn in_other_domains(&self, host: &str) -> impl Iterator<Item = Self> {
        let parents = host
            .match_indices('.')
            .map(|(at, _)| &host[at + 1..])
            .filter(|parent| parent.contains('.'));
        let domains = [None, Some(host)].into_iter().chain(parents.rev().take(3).map(Some));
        let own =
            self.domain.as_deref().map(|own| own.trim_start_matches('.').to_ascii_lowercase());
        let others = domains.filter(move |domain| *domain != own.as_deref());
        others
            .map(|domain| Self { domain: domain.map(Into::into), ..self.clone() })
            .filter(|other| other.fault().is_none())
    }

    /// A `Set-Cookie` value. Without `value`, one that removes the cookie.
    pub(crate) fn header(&self, value: Option<&str>) -> Option<HeaderValue> {
        let mut cookie = cookie::Cookie::new(self.name.as_str(), value.unwrap_or_default());
        cookie.set_http_only(true);
        cookie.set_secure(self.secure);
        cookie.set_path(self.path.as_deref().unwrap_or("/"));
        cookie.set_same_site(match self.same_site {
            SameSite::Strict => cookie::SameSite::Strict,
            SameSite::Lax => cookie::SameSite::Lax,
            SameSite::None => cookie::SameSite::None,
        });
        if let Some(domain) = &self.domain {
            cookie.set_domain(domain.as_str());
        }
        let max_age = if value.is_some() { self.max_age } else { Some(Duration::ZERO) };
        cookie.set_max_age(
            max_age.map(|age| time::Duration::try_from(age).unwrap_or(time::Duration::MAX)),
        );
        let mut header = HeaderValue::try_from(cookie.to_string()).ok()?;
        header.set_sensitive(true);
        Some(header)
    }
}
