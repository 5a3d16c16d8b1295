//! Writes the redirects of one request.

use super::{
    EntryPoint, Exchange, ResponseSettings,
    plain::{empty, see_other},
    redirect::{LONGEST_TARGET, SafeRedirect, escape},
};
use crate::{
    login::IdSource,
    web::request::{ClientKind, RequestInfo, RequestSettings, url::split_origin},
};
use bytes::Bytes;
use http::{HeaderName, Method, Response, StatusCode, header};

pub(super) const HX_REDIRECT: HeaderName = HeaderName::from_static("hx-redirect");

/// All that it takes to answer one request.
#[derive(Clone, Copy)]
pub(crate) struct Responder<'a> {
    pub(crate) exchange: &'a Exchange,
    pub(crate) request_settings: &'a RequestSettings,
    pub(crate) settings: &'a ResponseSettings,
    /// The rule that the request is under, as it was written.
    pub(crate) rule: &'a str,
}

impl Responder<'_> {
    /// Whether a redirect to `url` would loop.
    pub(crate) fn is_at(&self, url: &SafeRedirect) -> bool {
        url.path().strip_prefix(self.settings.base_path.as_str())
            == Some(self.exchange.request.uri.path())
    }

    /// Adds the session id to `url` if the request's URL had one, and no cookie or header won.
    pub(crate) fn carry_id(&self, url: SafeRedirect) -> SafeRedirect {
        let caller = &self.exchange.context.caller;
        let presented = &caller.presented;
        let only_by_url =
            presented.has_url_id() && presented.ids.iter().all(|(source, _)| source.is_url());
        let by_url =
            |source: IdSource| source.is_url() || (source == IdSource::Server && only_by_url);
        url.with_id(
            caller.session().filter(|session| by_url(session.source)).map(|session| session.id),
        )
    }

    /// Sends a client on after a login or logout.
    pub(crate) fn send_on(&self, target: &SafeRedirect) -> Response<Bytes> {
        if self.exchange.request.hints.kind != ClientKind::Htmx {
            return see_other(target);
        }
        let mut response = empty(StatusCode::NO_CONTENT);
        response.headers_mut().insert(HX_REDIRECT, target.header());
        response
    }

    /// A redirect to the login page, which saves the request if it is one to come back to.
    pub(super) fn to_login(self, entry: &EntryPoint) -> Response<Bytes> {
        let (RequestInfo { method, uri, hints }, settings) =
            (&self.exchange.request, self.settings);
        let is_page =
            matches!(*method, Method::GET | Method::HEAD) && !uri.path().ends_with("/favicon.ico");
        let next = is_page
            .then(|| {
                SafeRedirect::of_request(uri, &settings.base_path, &settings.session_cookie.name)
            })
            .flatten();
        let next = next.filter(|_| !self.exchange.extras().is_some_and(|extras| extras.logs_out));
        let url = self.login_url(entry, next.clone());
        let mut response = see_other(&url);
        let saved =
            next.filter(|_| entry.login_url.is_local() && !hints.embedded && !hints.prefetch);
        let saved = saved
            .map(|next| escape(next.as_str()))
            .filter(|text| text.len() + url.as_str().len() <= LONGEST_TARGET);
        let cookie = saved.and_then(|text| settings.saved_request_cookie(Some(&text)));
        response.headers_mut().extend(cookie.map(|cookie| (header::SET_COOKIE, cookie)));
        response
    }

    /// Sends a half-done login on to its code. The way back goes into the cookie of the saved request.
    pub(crate) fn to_code_page(self, target: Option<&SafeRedirect>) -> Response<Bytes> {
        let mut response =
            self.send_on(&self.carry_id(self.settings.code_url.clone().unwrap_or_default()));
        let saved = target
            .map(|target| escape(target.as_str()))
            .filter(|text| text.len() <= LONGEST_TARGET);
        let cookie = saved.and_then(|text| self.settings.saved_request_cookie(Some(&text)));
        response.headers_mut().extend(cookie.map(|cookie| (header::SET_COOKIE, cookie)));
        response
    }

    /// The login URL for an htmx request, with the way back to the page that made it.
    pub(super) fn htmx_login_url(&self, entry: &EntryPoint) -> SafeRedirect {
        let page = || {
            let (_, path) =
                split_origin(self.exchange.extras()?.htmx_page.as_ref()?.to_str().ok()?)?;
            SafeRedirect::parse(path, &[])
        };
        self.login_url(entry, page())
    }

    fn login_url(&self, entry: &EntryPoint, next: Option<SafeRedirect>) -> SafeRedirect {
        let url = &entry.login_url;
        if url.is_local() {
            return self.carry_id(
                next.map_or_else(|| url.clone(), |next| url.with_query("next", next.as_str())),
            );
        }
        // A login page on another host knows neither this host nor this app's success URL.
        let (name, back) = next.map(|next| ("next", next)).unwrap_or_else(|| {
            let asked = self
                .exchange
                .request
                .query_value("backUrl")
                .and_then(|text| SafeRedirect::parse(&text, &[]));
            ("backUrl", asked.unwrap_or_else(|| entry.success_url.clone()))
        });
        let origin = self.exchange.extras().and_then(|extras| extras.origin.as_deref());
        let url = url.with_query(name, back.on(origin.unwrap_or_default()).as_str());
        // A central server sends known users straight back, unless it is told to ask again.
        if self.exchange.context.caller.user().is_some() {
            url.with_query("prompt", "login")
        } else {
            url
        }
    }
}
