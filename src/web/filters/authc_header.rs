//! `authcBasic` and `authcBearer`: log in from the `Authorization` header, for one request.
//!
//! Their arguments are the methods to guard, and `permissive`, which lets pass a request that has
//! no credentials. `authcBearer` has the properties `header` and `scheme`, for an API key that is
//! sent another way.

use super::{
    AtLoginUrl, Check, FilterClass, FilterContext, FilterProperty, FilterSetup, PendingWork, Stop,
};
use crate::{
    login::{LoginLifetime, ResolvedUser},
    realm::LoginFailure,
    rules::parse_methods,
    support::{
        error::{Error, ErrorKind},
        properties::Properties,
        task::BoxFuture,
    },
    web::request::{
        authorization::{Scheme, strip_scheme},
        login_body::RequestBody,
    },
};
use http::{HeaderMap, HeaderName, Method, header::AUTHORIZATION};
use std::sync::Arc;

pub(crate) static BASIC: FilterClass = FilterClass {
    name: Some("authcBasic"),
    shiro_class: Some("web.filter.authc.BasicHttpAuthenticationFilter"),
    properties: PROPERTIES.split_at(5).0,
    at_login_url: AtLoginUrl::TakesLogins,
    compile: |setup| HeaderLogin::compile(Scheme::Basic, setup),
};

pub(super) static BEARER: FilterClass = FilterClass {
    name: Some("authcBearer"),
    shiro_class: Some("web.filter.authc.BearerHttpAuthenticationFilter"),
    properties: PROPERTIES,
    at_login_url: AtLoginUrl::TakesLogins,
    compile: |setup| HeaderLogin::compile(Scheme::Bearer, setup),
};

/// The last two are only those of `authcBearer`.
const PROPERTIES: &[(&str, FilterProperty)] = &[
    ("successUrl", FilterProperty::Read),
    ("applicationName", FilterProperty::Read),
    ("allowPreFlightRequests", FilterProperty::Read),
    ("authcScheme", FilterProperty::Read),
    ("authzScheme", FilterProperty::Read),
    ("header", FilterProperty::Read),
    ("scheme", FilterProperty::Read),
];

struct HeaderLogin {
    scheme: Scheme,
    header: HeaderName,
    /// The word before the credentials, if there is one.
    prefix: Option<String>,
    permissive: bool,
    /// Empty for all methods.
    methods: Vec<String>,
}

impl HeaderLogin {
    fn compile(scheme: Scheme, setup: &mut FilterSetup<'_>) -> Result<Box<dyn Check>, String> {
        let mut word = |property| {
            let (text, origin) = setup.properties.text(property, setup.report)?;
            // A scheme is made of the same characters as a header's name.
            let name = HeaderName::try_from(&text).map_err(|_| {
                setup.report.error(
                    origin,
                    format!("`{property}` is one word, such as `Token` or `X-Api-Key`"),
                )
            });
            Some((text, name.ok()?))
        };
        word("authcScheme");
        let (header, prefix) = (
            word("header").map_or(AUTHORIZATION, |(_, name)| name),
            word("scheme").or_else(|| word("authzScheme")).map(|(text, _)| text),
        );
        let prefix = prefix.or_else(|| (header == AUTHORIZATION).then(|| scheme.name().into()));
        let permissive = setup.take_word("permissive");
        let methods = parse_methods(setup.take_args().iter().map(String::as_str))?;
        Ok(Box::new(Self { scheme, header, prefix, permissive, methods }))
    }

    fn credentials<'a>(&self, headers: &'a HeaderMap) -> Option<&'a [u8]> {
        let value = headers.get(&self.header)?.as_bytes();
        self.prefix.as_ref().map_or(Some(value.trim_ascii()), |prefix| strip_scheme(value, prefix))
    }

    /// `Authorization: Bearer` may also carry a session id, or a token that is meant for the app.
    fn is_only_for_keys(&self) -> bool {
        self.header != AUTHORIZATION
            || self
                .prefix
                .as_ref()
                .is_some_and(|prefix| !prefix.eq_ignore_ascii_case(self.scheme.name()))
    }

    fn guards(&self, method: &Method) -> bool {
        self.methods.is_empty()
            || self.methods.iter().any(|own| own.eq_ignore_ascii_case(method.as_str()))
    }
}

impl Check for HeaderLogin {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        if !self.guards(&context.parts.method) {
            return Ok(());
        }
        let logged_in = context.with_user(is_logged_in)?;
        // A key wins over the cookie, or a limited one would act with all the rights of the cookie's user.
        let is_another_login = |key: &[u8]| {
            let state = context.caller().state.lock();
            let is_session_id =
                state.session.as_ref().is_some_and(|session| session.key.is_hash_of(key));
            self.scheme == Scheme::Bearer
                && state.lifetime == LoginLifetime::Session
                && !is_session_id
        };
        if let Some(key) = self
            .credentials(&context.parts.headers)
            .filter(|key| !logged_in || is_another_login(key))
        {
            let is_known = self.scheme == Scheme::Bearer
                && context.exchange.context.login_by_known_bearer(key);
            return if is_known {
                Ok(())
            } else {
                Err(Stop::Wait(PendingWork::Action("tries a login")))
            };
        }
        if self.scheme == Scheme::Basic
            && context.reasons.is_some()
            && context.with_user(|user| user.is_some_and(|user| user.has_second_factor))?
        {
            let note = "only with their session's cookie, since Basic cannot carry the code of this user's second factor";
            context.reasons.iter_mut().for_each(|reasons| reasons.push(note.into()));
        }
        if logged_in || self.permissive { Ok(()) } else { Err(Error::login_needed().into()) }
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            let malformed = || {
                Error::new(
                    ErrorKind::Unauthenticated,
                    format!(
                        "the `{}` header is malformed",
                        if self.header == AUTHORIZATION {
                            "Authorization"
                        } else {
                            self.header.as_str()
                        }
                    ),
                )
            };
            let cookie_will_do = !self.is_only_for_keys() && context.with_user(is_logged_in)?;
            let Some(login) =
                self.credentials(&context.parts.headers).and_then(|text| self.scheme.login(text))
            else {
                return if cookie_will_do { Ok(()) } else { Err(malformed().into()) };
            };
            match context.exchange.context.login(Arc::new(login), LoginLifetime::Request).await {
                Err(error)
                    if cookie_will_do
                        && matches!(
                            error.failure(),
                            LoginFailure::WrongCredentials | LoginFailure::Refused
                        ) =>
                {
                    Ok(())
                }
                outcome => outcome.map(drop).map_err(|error| Stop::Deny(error.into())),
            }
        })
    }

    fn renders_app_denials(&self) -> bool {
        true
    }

    fn scheme(&self) -> Option<Scheme> {
        Some(self.scheme)
    }
}

fn is_logged_in(user: Option<&ResolvedUser>) -> bool {
    user.and_then(ResolvedUser::logged_in_at).is_some()
}
