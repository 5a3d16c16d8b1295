//! How handlers get hold of things.

use crate::{
    login::IdSource,
    subject::{Session, Subject, SubjectContext},
    support::{
        error::{Error, ErrorKind},
        log,
    },
    web::response::{LoginForm, redirect::add_id},
};
use axum_core::extract::FromRequestParts;
use http::{Extensions, request::Parts, uri::PathAndQuery};
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct RequestContext {
    pub(super) context: Arc<SubjectContext>,
    /// What the rules were picked by.
    pub(super) uri: PathAndQuery,
}

#[derive(Clone, Copy)]
pub(super) struct IdsInUrls;

pub(super) fn context_of<'a>(
    extensions: &'a Extensions,
    extractor: &str,
) -> Result<&'a Arc<SubjectContext>, Error> {
    extensions.get::<RequestContext>().map(|own| &own.context).ok_or_else(|| {
        let reason = format!(
            "`{extractor}` is used without the security layer; add `.layer(security.layer())` after \
             the routes and their guards"
        );
        // No layer is there to log it.
        tracing::error!(target: log::EXTRACTOR, "{reason}");
        Error::new(ErrorKind::Misuse, reason)
    })
}

impl<S: Sync> FromRequestParts<S> for Subject {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        Self::of(context_of(&parts.extensions, "Subject")?.clone()).await
    }
}

impl<S: Sync> FromRequestParts<S> for Session {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        Ok(Subject::of(context_of(&parts.extensions, "Session")?.clone()).await?.session())
    }
}

#[cfg(feature = "totp")]
impl<S: Sync> FromRequestParts<S> for crate::subject::Factors {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        Ok(Self::of(&Subject::of(context_of(&parts.extensions, "Factors")?.clone()).await?))
    }
}

impl<S: Sync> FromRequestParts<S> for LoginForm {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        context_of(&parts.extensions, "LoginForm")?;
        parts.extensions.get().cloned().ok_or_else(|| {
            Error::new(
                ErrorKind::Misuse,
                "`LoginForm` is used away from the login URL; name this path in \
                 `Builder::login_url`",
            )
        })
    }
}

/// Adds the session id to links, for clients that keep no cookies. It is an extractor.
///
/// It changes nothing unless [ids in URLs](crate::Builder::ids_in_urls) are on.
///
/// ```
/// async fn home(links: tower_keep::Links) -> String {
///     format!("Go on at {}", links.to("/orders?page=2"))
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Links(Option<Session>);

impl Links {
    /// `url` with `;JSESSIONID=`, if the session has not come by cookie or header. Only a path
    /// that starts with one slash is changed, so the id never goes to another host.
    pub fn to(&self, url: &str) -> String {
        let id = self.0.as_ref().and_then(Session::id);
        id.map_or_else(|| url.to_owned(), |id| add_id(url, &id))
    }
}

impl<S: Sync> FromRequestParts<S> for Links {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        let context = context_of(&parts.extensions, "Links")?;
        if parts.extensions.get::<IdsInUrls>().is_none() {
            return Ok(Self(None));
        }
        let session = Subject::of(context.clone()).await?.session();
        // Any cookie at all shows that the client keeps them.
        let cookieless = !parts.headers.contains_key(http::header::COOKIE);
        let wanted = match context.caller.session().map(|session| session.source) {
            Some(IdSource::Path | IdSource::Query) => true,
            Some(IdSource::Cookie | IdSource::Header) => false,
            Some(IdSource::Server) | None => cookieless,
        };
        Ok(Self(wanted.then_some(session)))
    }
}
