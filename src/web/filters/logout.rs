//! `logout`: logs out, and then redirects a page or answers a program with 204.

use super::{AtLoginUrl, Check, FilterClass, FilterContext, FilterProperty, PendingWork, Stop};
use crate::{
    support::{
        error::{Error, ErrorKind},
        task::BoxFuture,
    },
    web::{
        request::{ClientKind, login_body::RequestBody},
        response::plain::empty,
    },
};
use http::{HeaderValue, Method, StatusCode, header};

pub(crate) static LOGOUT: FilterClass = FilterClass {
    name: Some("logout"),
    shiro_class: Some("web.filter.authc.LogoutFilter"),
    properties: &[("redirectUrl", FilterProperty::Read), ("postOnlyLogout", FilterProperty::Read)],
    at_login_url: AtLoginUrl::Blocks,
    compile: |setup| Ok(Box::new(Logout { post_only: setup.flag("postOnlyLogout") })),
};

struct Logout {
    post_only: bool,
}

impl Check for Logout {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        if context.exchange.request.hints.prefetch {
            return Err(Error::new(ErrorKind::CrossSite, "a prefetch logs nobody out").into());
        }
        if self.post_only && context.parts.method != Method::POST {
            let mut response = empty(StatusCode::METHOD_NOT_ALLOWED);
            response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("POST"));
            return Err(response.into());
        }
        Err(Stop::Wait(PendingWork::Action("logs the user out")))
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            context.exchange.context.logout().await?;
            Err(Stop::from(match context.exchange.request.hints.kind {
                ClientKind::Page | ClientKind::Htmx => {
                    context.responder().send_on(&context.entry.after_logout)
                }
                ClientKind::Api | ClientKind::Grpc => empty(StatusCode::NO_CONTENT),
            }))
        })
    }
}
