//! One request, from its arrival until its response leaves.

use super::redirect::SafeRedirect;
use crate::{realm::LoginError, subject::SubjectContext, web::request::RequestInfo};
use bytes::Bytes;
use http::{HeaderValue, Response};
use std::sync::Arc;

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
}
