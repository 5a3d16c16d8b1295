//! One request, from its arrival until its response leaves.

use super::{ResponseSettings, redirect::SafeRedirect};
use crate::{
    login::IdSource,
    realm::LoginError,
    subject::SubjectContext,
    web::request::{ClientKind, Peer, RequestInfo, RequestSettings, cross_site},
};
use bytes::Bytes;
use http::{HeaderValue, Response, request::Parts};
use std::{sync::Arc, time::Instant};

/// It is moved along with the response's future, so it is kept small.
pub(crate) struct Exchange {
    pub(crate) request: RequestInfo,
    pub(crate) context: Arc<SubjectContext>,
    extras: Option<Box<ResponseExtras>>,
}

/// What only a few responses need.
#[derive(Default)]
pub(crate) struct ResponseExtras {
    /// This app's own origin, if a login page is on another host.
    pub(crate) origin: Option<String>,
    /// The page that an htmx request was made from.
    pub(crate) htmx_page: Option<HeaderValue>,
    pub(crate) hsts: Option<HeaderValue>,
    /// Why the posted login failed, and the URL to redirect to if the app's page takes no POST.
    pub(crate) failed_login: Option<(LoginError, SafeRedirect)>,
    /// The built-in login page, to send if the app has no route at the login URL.
    pub(crate) fallback_page: Option<Box<Response<Bytes>>>,
    /// The request's rule logs out, so it is no page to come back to after a login.
    pub(crate) logs_out: bool,
    /// The response is for this client alone, even if nobody is logged in.
    pub(crate) private: bool,
    /// The request is a CORS preflight that was let past the rules.
    pub(crate) unchecked_preflight: bool,
    /// The browser may have a session cookie that it did not send, because another site asked.
    pub(crate) cookie_withheld: bool,
    /// The request's host, if it came with several remember-me cookies.
    pub(crate) host_of_duplicates: Option<String>,
    /// When the request arrived, if the session cookie has a `Max-Age` to keep up.
    pub(crate) arrived: Option<Instant>,
    /// The value of a cookie to name this browser by.
    pub(crate) browser_name: Option<String>,
    /// The request is only being explained, so it raises no event.
    pub(crate) dry_run: bool,
}

impl Exchange {
    #[inline]
    pub(crate) fn new(request: RequestInfo, context: Arc<SubjectContext>) -> Self {
        Self { request, context, extras: None }
    }

    pub(crate) fn extras(&self) -> Option<&ResponseExtras> {
        self.extras.as_deref()
    }

    pub(crate) fn extras_mut(&mut self) -> &mut ResponseExtras {
        self.extras.get_or_insert_default()
    }

    /// Notes what the response will need to know of the request's headers.
    #[inline]
    pub(crate) fn keep_for_response(
        &mut self,
        parts: &Parts,
        reading: &RequestSettings,
        settings: &ResponseSettings,
    ) {
        let (hints, presented) = (&self.request.hints, &self.context.caller.presented);
        let has_duplicates = presented.remember.len() > 1;
        let withheld = presented.ids.iter().all(|(source, _)| *source != IdSource::Cookie)
            && cross_site::is_third_party(parts, hints, reading)
            && settings.session_cookie.is_withheld_from(&self.request);
        if hints.kind == ClientKind::Htmx {
            self.extras_mut().htmx_page = parts.headers.get("hx-current-url").cloned();
        }
        if withheld {
            self.extras_mut().cookie_withheld = true;
        }
        if has_duplicates {
            let host = Peer::of(parts, &reading.proxies)
                .host_and_port()
                .filter(|(host, _)| host.len() <= 253);
            self.extras_mut().host_of_duplicates = host.map(|(host, _)| host.to_ascii_lowercase());
        }
        if settings.session_cookie.max_age.is_some() {
            self.extras_mut().arrived = Some(Instant::now());
        }
    }
}
