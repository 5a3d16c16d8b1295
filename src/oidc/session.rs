//! A handler's view of the login at a provider.

use super::{Client, refresh, tokens::Tokens};
use crate::{
    jwt::Claims,
    subject::Subject,
    support::error::{Error, ErrorKind},
};
use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
use http::request::Parts;
use std::{any::Any, fmt, sync::Arc};

/// The login at a provider that this session began with. It is an extractor, which answers 403 for a session
/// that began another way. During run-as, it is still the real user's.
///
/// ```
/// use tower_keep::{Error, oidc::ProviderLogin};
///
/// async fn calendar(login: ProviderLogin) -> Result<String, Error> {
///     let token = login.access_token().await?;
///     # let _ = token;
///     Ok(format!("The calendar of {:?}", login.claims().text("name")))
/// }
/// ```
#[derive(Clone)]
pub struct ProviderLogin {
    client: Client,
    subject: Subject,
    tokens: Arc<Tokens>,
}

impl ProviderLogin {
    /// `None` unless the subject's session began at a provider.
    pub fn of(subject: &Subject) -> Option<Self> {
        let (caller, session) = (&subject.context.caller, subject.context.caller.session()?);
        let realms = caller.realms();
        let realm: &dyn Any = &*realms.named(&session.record.provider()?.provider)?.realm;
        Some(Self {
            client: realm.downcast_ref::<Client>()?.clone(),
            subject: subject.clone(),
            tokens: Tokens::in_session(&session)?.into(),
        })
    }

    /// The provider's name.
    pub fn provider(&self) -> &str {
        &self.client.settings.rules.name
    }

    /// What the provider said of the user at the login.
    pub fn claims(&self) -> &Claims {
        &self.tokens.claims
    }

    /// The access token, for calls to the provider's APIs. It is refreshed if it is due, once for all requests
    /// and instances.
    ///
    /// If the provider refuses that, the session ends. If there is no refresh token, the error asks for a new
    /// login. If the provider is down, the old token is given for as long as it lasts.
    pub async fn access_token(&self) -> Result<String, Error> {
        refresh::access_token(self.client.clone(), &self.subject.context.caller, &self.tokens).await
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for ProviderLogin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Option<Self>, Error> {
        Ok(Self::of(&Subject::from_request_parts(parts, state).await?))
    }
}

impl<S: Sync> FromRequestParts<S> for ProviderLogin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Error> {
        let subject = Subject::from_request_parts(parts, state).await?;
        subject.principal().ok_or_else(Error::login_needed)?;
        Self::of(&subject)
            .ok_or_else(|| Error::new(ErrorKind::Forbidden, "a login at a provider is needed"))
    }
}

impl fmt::Debug for ProviderLogin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProviderLogin").field("provider", &self.provider()).finish_non_exhaustive()
    }
}
