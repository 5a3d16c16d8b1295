//! `logout`: logs out, and then redirects a page or answers a program with 204.

use super::{
    AtLoginUrl, Check, FilterClass, FilterContext, FilterProperty, LoginProvider, PendingWork,
    RuleFlags, Stop,
};
use crate::{
    login::ActiveSession,
    session::Kind,
    support::{
        error::{Error, ErrorKind},
        task::BoxFuture,
    },
    web::{
        request::{ClientKind, login_body::RequestBody},
        response::plain::{empty, page},
    },
};
use http::{HeaderValue, Method, StatusCode, header};
use std::sync::Arc;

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
        let (hints, method) = (&context.exchange.request.hints, &context.parts.method);
        if hints.prefetch || hints.subresource {
            let reason = "a prefetch, an image or the like logs nobody out";
            return Err(Error::new(ErrorKind::CrossSite, reason).into());
        }
        // HEAD, OPTIONS and the other safe methods come from link checkers and preflights.
        let is_deliberate = method == Method::GET || !method.is_safe();
        if !is_deliberate || (self.post_only && method != Method::POST) {
            let allowed =
                HeaderValue::from_static(if self.post_only { "POST" } else { "GET, POST" });
            let mut response = empty(StatusCode::METHOD_NOT_ALLOWED);
            response.headers_mut().insert(header::ALLOW, allowed);
            return Err(response.into());
        }
        Err(Stop::Wait(PendingWork::Action("logs the user out")))
    }

    fn set_flags(&self, flags: &mut RuleFlags) {
        flags.logs_out = true;
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            let at_provider = provider_session(context).await?;
            context.exchange.context.logout().await?;
            let is_at_end = context.responder().is_at(&context.entry.after_logout);
            // A session that has timed out here may live on there, and the next page would log it back in.
            let only =
                context.rules.only_way_in().filter(|_| !is_at_end).map(|(provider, _)| provider);
            let (provider, session) = at_provider.unzip();
            if let (Some(provider), ClientKind::Page | ClientKind::Htmx) =
                (provider.as_ref().or(only), context.exchange.request.hints.kind)
            {
                return Err(provider.after_logout(context, session.as_ref()).await.into());
            }
            Err(Stop::from(match context.exchange.request.hints.kind {
                ClientKind::Page if is_at_end => {
                    page(StatusCode::OK, "Logged out", "<p>You are logged out.</p>")
                }
                ClientKind::Page | ClientKind::Htmx => {
                    context.responder().send_on(&context.entry.after_logout)
                }
                ClientKind::Api | ClientKind::Grpc => empty(StatusCode::NO_CONTENT),
            }))
        })
    }
}

/// It asks no realm, like the logout itself.
async fn provider_session(
    context: &FilterContext<'_>,
) -> Result<Option<(Arc<dyn LoginProvider>, ActiveSession)>, Error> {
    let (caller, providers) = (context.caller(), context.rules.providers());
    for &(source, id) in caller.presented.ids.iter().filter(|_| !providers.is_empty()) {
        let Some(record) = caller.engine().store.read(id.key(), Kind::Session).await? else {
            continue;
        };
        let name = record.provider().map(|own| own.provider.as_str());
        #[cfg(feature = "totp")]
        let pending = match record.principal() {
            None => crate::login::factor::pending::Pending::read(caller, id.key()).await?,
            Some(_) => None,
        };
        #[cfg(feature = "totp")]
        let name = name.or_else(|| pending.as_ref()?.provider());
        if let Some((provider, _)) =
            providers.iter().find(|(provider, _)| Some(provider.name()) == name)
        {
            return Ok(Some((
                provider.clone(),
                ActiveSession { id, key: id.key(), source, record: record.into() },
            )));
        }
    }
    Ok(None)
}
