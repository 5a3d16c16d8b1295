//! The settings for writing responses.

use super::{
    CookieSettings, Denial, SameSite,
    redirect::{BaseUrl, SafeRedirect},
    saved_request::{self, ReturnResolver},
};
use crate::{
    login::Policy,
    support::diagnostic::{Origin, Report},
    web::request::cookies,
};
use bytes::Bytes;
use http::{HeaderValue, Response};
use std::sync::Arc;

pub(crate) type Renderer = dyn Fn(&Denial<'_>, Response<Bytes>) -> Response<Bytes> + Send + Sync;

#[derive(Clone)]
pub(crate) struct ResponseSettings {
    pub(crate) base_path: String,
    pub(crate) session_cookie: CookieSettings,
    pub(crate) remember_cookie: CookieSettings,
    pub(crate) insecure_cookies: bool,
    /// Whether a logged-in user's responses go without `Cache-Control: no-store`.
    pub(crate) allow_caching: bool,
    pub(crate) return_bases: Vec<BaseUrl>,
    pub(crate) return_resolver: Option<Arc<dyn ReturnResolver>>,
    pub(crate) renderer: Option<Arc<Renderer>>,
    /// A URL that a rule logs out at, for the page that says that a right is missing.
    pub(crate) logout_url: Option<SafeRedirect>,
    /// Where a half-done login gives its code, and where a user sets a factor up.
    pub(crate) code_url: Option<SafeRedirect>,
    pub(crate) factor_url: Option<SafeRedirect>,
    /// The start page of the central server, if the app has one. It ends in a slash.
    pub(crate) central_url: Option<String>,
}

impl ResponseSettings {
    /// Fills in what the cookies' settings leave open, and reports those that browsers would drop.
    pub(crate) fn complete_cookies(&mut self, policy: &Policy, report: &mut Report) {
        let Self { session_cookie, remember_cookie, base_path, insecure_cookies, .. } = self;
        remember_cookie.max_age = Some(policy.remember_for).filter(|life| !life.is_zero());
        remember_cookie.domain = remember_cookie.domain.take().or_else(|| {
            session_cookie.domain.clone().filter(|_| !remember_cookie.name.starts_with("__Host-"))
        });
        remember_cookie.path = remember_cookie.path.take().or_else(|| session_cookie.path.clone());
        for cookie in [&mut *session_cookie, &mut *remember_cookie] {
            let root = base_path.is_empty() || cookie.name.starts_with("__Host-");
            cookie.path.get_or_insert_with(|| if root { "/".into() } else { base_path.clone() });
            // Browsers would drop these without `Secure`, and take them with it from localhost.
            let prefixed = ["__host-", "__secure-"]
                .iter()
                .any(|own| cookie.name.to_ascii_lowercase().starts_with(own));
            cookie.secure = prefixed || !*insecure_cookies;
            if !cookie.secure && cookie.same_site == SameSite::None {
                cookie.same_site = SameSite::Lax;
                report.note(
                    &Origin::default(),
                    format!("`{}` is `SameSite=Lax` while cookies are insecure", cookie.name),
                );
            }
            if let Some(fix) = cookie.fault() {
                report
                    .error(
                        &Origin::default(),
                        format!("browsers would drop the cookie {:?}", cookie.name),
                    )
                    .with_help(fix);
            }
        }
        if session_cookie.name == remember_cookie.name {
            report
                .error(&Origin::default(), "the session and remember-me cookies have one name")
                .with_help("rename one");
        }
    }

    /// A `Set-Cookie` value for the saved request. Without `value`, one that removes it.
    pub(crate) fn saved_request_cookie(&self, value: Option<&str>) -> Option<HeaderValue> {
        let (name, max_age) = (cookies::SAVED_REQUEST.into(), Some(saved_request::LIFE));
        CookieSettings { name, max_age, ..self.session_cookie.clone() }.header(value)
    }
}

impl Default for ResponseSettings {
    fn default() -> Self {
        Self {
            base_path: String::new(),
            session_cookie: CookieSettings::named("JSESSIONID"),
            remember_cookie: CookieSettings::named("rememberMe"),
            insecure_cookies: false,
            allow_caching: false,
            return_bases: Vec::new(),
            return_resolver: None,
            renderer: None,
            logout_url: None,
            code_url: None,
            factor_url: None,
            central_url: None,
        }
    }
}
