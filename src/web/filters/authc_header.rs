//! `authcBasic` and `authcBearer`: log in from the `Authorization` header, for one request.
//!
//! Their arguments are the methods to guard, and `permissive`, which lets pass a request that has
//! no credentials.

use super::{
    AtLoginUrl, Check, FilterClass, FilterContext, FilterProperty, FilterSetup, PendingWork, Stop,
};
use crate::{
    login::{LoginLifetime, require_login},
    rules::parse_methods,
    support::{
        error::{Error, ErrorKind},
        task::BoxFuture,
    },
    web::request::{authorization::Scheme, login_body::RequestBody},
};
use http::Method;
use std::sync::Arc;

pub(crate) static BASIC: FilterClass = FilterClass {
    name: Some("authcBasic"),
    shiro_class: Some("web.filter.authc.BasicHttpAuthenticationFilter"),
    properties: PROPERTIES,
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

const PROPERTIES: &[(&str, FilterProperty)] = &[
    ("successUrl", FilterProperty::Read),
    ("applicationName", FilterProperty::Read),
    ("allowPreFlightRequests", FilterProperty::Read),
];

struct HeaderLogin {
    scheme: Scheme,
    permissive: bool,
    /// Empty for all methods.
    methods: Vec<String>,
}

impl HeaderLogin {
    fn compile(scheme: Scheme, setup: &mut FilterSetup<'_>) -> Result<Box<dyn Check>, String> {
        let permissive = setup.take_word("permissive");
        let methods = parse_methods(setup.take_args().iter().map(String::as_str))?;
        Ok(Box::new(Self { scheme, permissive, methods }))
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
        let engine = context.caller().engine();
        let Err(error) = context.with_user(|user| require_login(engine, user, None))? else {
            return Ok(());
        };
        if self.scheme.credentials(&context.parts.headers).is_some() {
            return Err(Stop::Wait(PendingWork::Action("tries a login")));
        }
        if self.permissive { Ok(()) } else { Err(error.into()) }
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            let malformed = || {
                Error::new(ErrorKind::Unauthenticated, "the `Authorization` header is malformed")
            };
            let credentials = self.scheme.credentials(&context.parts.headers);
            let login =
                credentials.and_then(|text| self.scheme.login(text)).ok_or_else(malformed)?;
            let outcome =
                context.exchange.context.login(Arc::new(login), LoginLifetime::Request).await;
            outcome.map(drop).map_err(|error| Stop::Deny(error.into()))
        })
    }

    fn renders_app_denials(&self) -> bool {
        true
    }

    fn scheme(&self) -> Option<Scheme> {
        Some(self.scheme)
    }
}
