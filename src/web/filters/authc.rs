//! `authc`: lets pass whoever has logged in, and takes the POST to the login URL.
//!
//! Its arguments are `maxAge=10m`, which asks for a recent login, `mfa`, which asks for one with a
//! second factor, and `permissive`, which lets everyone pass.

use super::{
    AtLoginUrl, Check, FilterClass, FilterContext, FilterProperties, FilterProperty, FilterSetup,
    PendingWork, Requirement, Stop,
};
use crate::{
    login::LoginLifetime,
    realm::LoginFailure,
    support::{diagnostic::Report, error::Error, properties::Properties, task::BoxFuture},
    web::{
        request::{
            ClientKind,
            login_body::{self, BodyFormat, LoginFields, RequestBody},
        },
        response::{
            EntryPoint, LoginForm, plain::with_body, redirect::SafeRedirect,
            saved_request::ReturnTargets,
        },
    },
};
use bytes::Bytes;
use http::{Method, Response, StatusCode, header};
use std::{sync::Arc, time::Duration};
use zeroize::Zeroizing;

pub(crate) static AUTHC: FilterClass = FilterClass {
    name: Some("authc"),
    shiro_class: Some("web.filter.authc.FormAuthenticationFilter"),
    properties: &[
        ("successUrl", FilterProperty::Read),
        ("usernameParam", FilterProperty::Read),
        ("passwordParam", FilterProperty::Read),
        ("rememberMeParam", FilterProperty::Read),
        (
            "failureKeyAttribute",
            FilterProperty::Note("the login page gets the failure from `LoginForm`"),
        ),
    ],
    at_login_url: AtLoginUrl::TakesLogins,
    compile: |setup| Authc::compile(Some(FormLogin::new(setup.properties, setup.report)), setup),
};

/// `authc` that leaves the POST to the app.
pub(super) static PASS_THRU: FilterClass = FilterClass {
    shiro_class: Some("web.filter.authc.PassThruAuthenticationFilter"),
    properties: &[("successUrl", FilterProperty::Read)],
    compile: |setup| Authc::compile(None, setup),
    ..FilterClass::PLAIN
};

struct Authc {
    requirements: Vec<Requirement>,
    form: Option<FormLogin>,
}

/// Takes a login that is posted as a form or as JSON.
pub(crate) struct FormLogin {
    pub(super) fields: LoginFields,
}

/// Marks a request whose body has been read as a login, also for another layer further in.
#[derive(Clone, Copy)]
struct BodyTaken;

impl Authc {
    fn compile(
        form: Option<FormLogin>,
        setup: &mut FilterSetup<'_>,
    ) -> Result<Box<dyn Check>, String> {
        let (permissive, needs_factor) =
            (setup.take_word("permissive"), setup.take_word("mfa") | setup.take_word("MFA"));
        if permissive && needs_factor {
            return Err(
                "`permissive` would let everyone pass, so `mfa` would ask nothing; remove one"
                    .into(),
            );
        }
        // Any other `name=value` is a misspelt limit, which must not be dropped.
        let limits = setup.args.extract_if(.., |arg| arg.contains('=')).map(|arg| max_age(&arg));
        let max_age = limits.collect::<Result<Vec<_>, _>>()?.into_iter().min();
        if let Some(span) = max_age
            .filter(|span| !(Duration::from_secs(5)..=Duration::from_hours(7 * 24)).contains(span))
        {
            let help = "`s` is seconds, `m` minutes and `h` hours, but `M` is months";
            setup
                .warnings
                .push((format!("`maxAge` is {}", humantime::format_duration(span)), help.into()));
        }
        let requirements = [
            (!permissive).then_some(Requirement::Login { max_age }),
            needs_factor.then_some(Requirement::SecondFactor),
        ];
        Ok(Box::new(Self { requirements: requirements.into_iter().flatten().collect(), form }))
    }
}

fn max_age(arg: &str) -> Result<Duration, &'static str> {
    let value = arg.split_once('=').filter(|(name, _)| name.trim() == "maxAge");
    value
        .and_then(|(_, value)| humantime::parse_duration(value.trim()).ok())
        .ok_or("write a limit as `maxAge=10m`")
}

impl Check for Authc {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        if context.is_at_login() {
            return if self.form.is_some() { FormLogin::wait_if_posted(context) } else { Ok(()) };
        }
        for requirement in &self.requirements {
            context.test(requirement)??;
        }
        Ok(())
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        body: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            let Some(form) = &self.form else { return Ok(()) };
            form.log_in(context, body).await
        })
    }

    fn requirements(&self) -> Option<&[Requirement]> {
        Some(&self.requirements)
    }

    fn renders_app_denials(&self) -> bool {
        true
    }

    fn form_login(&self) -> Option<&FormLogin> {
        self.form.as_ref()
    }
}

impl FormLogin {
    pub(crate) fn new(properties: &FilterProperties, report: &mut Report) -> Self {
        let mut name = |property, default: &str| {
            properties.text(property, report).map_or_else(|| default.into(), |(name, _)| name)
        };
        let fields = LoginFields {
            username: name("usernameParam", "username"),
            password: name("passwordParam", "password"),
            remember: name("rememberMeParam", "rememberMe"),
        };
        Self { fields }
    }

    /// Stops for [`Self::log_in`] if the request is a POST whose login has not been tried yet.
    pub(super) fn wait_if_posted(context: &FilterContext<'_>) -> Result<(), Stop> {
        let tried = context.parts.extensions.get::<BodyTaken>().is_some();
        if context.parts.method == Method::POST && !tried {
            return Err(Stop::Wait(PendingWork::Action("tries a login")));
        }
        Ok(())
    }

    /// `Ok` if the login failed, and the request goes on to the login page.
    pub(super) async fn log_in(
        &self,
        context: &mut FilterContext<'_>,
        body: &mut dyn RequestBody,
    ) -> Result<(), Stop> {
        let (format, bytes) = take_body(context, body).await?;
        let login = Arc::new(format.parse(&bytes, &self.fields)?);
        context.parts.extensions.insert(BodyTaken);
        let target = match format {
            BodyFormat::Form => Some(return_target(context, |name| login.field(name)).await?),
            BodyFormat::Json => None,
        };
        let outcome = context.exchange.context.login(login.clone(), LoginLifetime::Session).await;
        match (outcome, target) {
            (Ok(_), None) => Err(token_answer(context).into()),
            (Ok(_), Some(target)) => Err(redirect_answer(context, target).into()),
            (Err(error), Some(target)) if error.failure() == LoginFailure::CodeNeeded => {
                Err(context.responder().to_code_page(Some(&target)).into())
            }
            (Err(error), Some(_)) if error.failure() != LoginFailure::Aborted => {
                let failed = Some((&*login, error.clone()));
                let form =
                    LoginForm::new(&context.exchange.request, &context.entry.login_url, failed);
                let again = form.action.with_query("error", error.failure().code());
                context.exchange.extras_mut().failed_login = Some((error, again));
                context.parts.extensions.insert(form);
                Ok(())
            }
            (Err(error), _) => Err(Stop::Deny(error.into())),
        }
    }
}

/// Reads what this site has posted. The app gets the request with its body used up.
pub(super) async fn take_body(
    context: &mut FilterContext<'_>,
    body: &mut dyn RequestBody,
) -> Result<(BodyFormat, Zeroizing<Vec<u8>>), Error> {
    context.caller().require_same_site()?;
    let format = BodyFormat::of(&context.parts.headers)?;
    if format == BodyFormat::Json {
        context.exchange.request.hints.kind = ClientKind::Api;
    }
    let bytes = login_body::read(&context.parts.headers, body).await?;
    context.parts.headers.remove(header::CONTENT_LENGTH);
    Ok((format, bytes))
}

/// Where a form login leads if it succeeds.
pub(super) async fn return_target<'a>(
    context: &FilterContext<'_>,
    field: impl Fn(&str) -> Option<&'a str>,
) -> Result<SafeRedirect, Error> {
    let query = context.exchange.request.uri.query();
    way_back(context, &ReturnTargets::of(field, query, &context.parts.headers)).await
}

pub(crate) async fn way_back(
    context: &FilterContext<'_>,
    wanted: &ReturnTargets,
) -> Result<SafeRedirect, Error> {
    if let Some(resolver) = &context.response_settings.return_resolver
        && let Some(target) = resolver.target(wanted).await?
    {
        return Ok(target);
    }
    Ok(first_safe(context, context.entry, wanted))
}

/// The first target that is safe to follow, or else the success URL.
pub(super) fn first_safe(
    context: &FilterContext<'_>,
    entry: &EntryPoint,
    wanted: &ReturnTargets,
) -> SafeRedirect {
    let mut safe = wanted
        .targets
        .iter()
        .filter_map(|text| SafeRedirect::parse(text, &context.response_settings.return_bases));
    let starts_a_login = |path: &str| {
        let mut starts = context.rules.providers().iter().map(|(_, start)| start.path());
        path == entry.login_url.path()
            || context.response_settings.code_url.as_ref().is_some_and(|url| url.path() == path)
            || starts.any(|start| format!("{path}/").starts_with(&format!("{start}/")))
    };
    let target =
        safe.find(|target| !starts_a_login(target.path()) && !context.rules.logs_out(target));
    target.unwrap_or_else(|| entry.success_url.clone())
}

pub(crate) fn redirect_answer(
    context: &FilterContext<'_>,
    target: SafeRedirect,
) -> Response<Bytes> {
    let responder = context.responder();
    let mut response = responder.send_on(&responder.carry_id(target));
    if context.exchange.request.hints.has_saved_request {
        let removal = context.response_settings.saved_request_cookie(None);
        response.headers_mut().extend(removal.map(|cookie| (header::SET_COOKIE, cookie)));
    }
    response
}

pub(super) fn token_answer(context: &FilterContext<'_>) -> Response<Bytes> {
    let settings = context.request_settings;
    // Where only the cookie counts, a token would do nothing but defeat `HttpOnly`.
    let session =
        context.caller().session().filter(|_| settings.id_header.is_some() || settings.ids_in_urls);
    let body = serde_json::json!({"token": session.as_ref().map(|session| session.id.expose())});
    with_body(StatusCode::OK, "application/json", body.to_string())
}
