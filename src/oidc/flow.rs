//! The two routes of a login: its start, and the provider's callback.
//!
//! Neither redirects after a failure, since that could loop. Each shows a page with the cause and a link.

use super::{
    Client,
    client::{query, with_parameters},
    pending::{self, Pending},
    user,
};
use crate::{
    jwt::{
        issuer::TENANT,
        token::{Rejection, invalid},
    },
    login::{EventKind, LoginLifetime},
    realm::{Login, LoginError, LoginFailure, Proof},
    support::{
        error::{Error, ErrorKind},
        log,
        task::{BoxFuture, detach},
        text::shorten,
    },
    web::{
        filters::{Check, FilterContext, PendingWork, RuleFlags, Stop, authc},
        request::{
            ClientKind,
            login_body::{self, RequestBody},
        },
        response::{
            SameSite,
            plain::{button_link, page, refresh_to, see_other, with_code},
            redirect::SafeRedirect,
            saved_request::ReturnTargets,
        },
    },
};
use bytes::Bytes;
use http::{HeaderValue, Method, Response, StatusCode, header};
use std::sync::Arc;

/// Marks a callback that this site itself has sent the browser to.
const SECOND_HOP: &str = "keep_hop";

#[derive(Clone)]
struct Flow {
    client: Client,
    start: SafeRedirect,
    callback: String,
}

pub(super) struct Start(Flow);

pub(super) struct Callback(Flow);

impl Flow {
    fn new(client: &Client, start: &SafeRedirect) -> Self {
        Self {
            client: client.clone(),
            start: start.clone(),
            callback: format!("{}/callback", start.as_str()),
        }
    }

    fn name(&self) -> &str {
        &self.client.settings.rules.name
    }

    fn redirect_uri(&self) -> String {
        format!("{}{}", self.client.origin, self.callback)
    }

    fn failure(&self, error: &Error, target: &str) -> Response<Bytes> {
        let (provider, reason) = (self.name(), error.to_string());
        if error.status().is_server_error() {
            tracing::error!(target: log::PROVIDER, provider, reason, "a login failed");
        } else {
            tracing::info!(target: log::PROVIDER, provider, reason, "a login was refused");
        }
        let again = if target.is_empty() {
            self.start.clone()
        } else {
            self.start.with_query("next", target)
        };
        let content = format!(
            "<p role=\"alert\">{}</p>{}",
            with_code(&error.sentence()),
            button_link(again.as_str(), "Try again")
        );
        // A 401 would need a challenge, and no header can answer this one.
        let status = if error.status() == StatusCode::UNAUTHORIZED {
            StatusCode::FORBIDDEN
        } else {
            error.status()
        };
        page(status, "The login did not work", &content)
    }
}

fn bad(reason: &'static str) -> Error {
    Error::new(ErrorKind::BadRequest, reason)
}

fn with_cookies(
    mut response: Response<Bytes>,
    cookies: impl IntoIterator<Item = HeaderValue>,
) -> Response<Bytes> {
    cookies
        .into_iter()
        .for_each(|cookie| _ = response.headers_mut().append(header::SET_COOKIE, cookie));
    response
}

impl Start {
    pub(super) fn new(client: &Client, start: &SafeRedirect) -> Self {
        Self(Flow::new(client, start))
    }

    async fn begin(
        &self,
        context: &FilterContext<'_>,
        target: &SafeRedirect,
    ) -> Result<Response<Bytes>, Error> {
        let (flow, settings, now) =
            (&self.0, &self.0.client.settings, context.caller().engine().now());
        if pending::is_looping(context) {
            let reason = "you have logged in three times in a row, and this site asks again; its session cookie may not reach the page, or the page needs a more recent login or token than the provider gives";
            return Ok(with_cookies(
                flow.failure(&bad(reason), target.as_str()),
                pending::forget_rounds(context),
            ));
        }
        // Someone who is known is here because a page asks for a recent login.
        let is_known = context.exchange.context.resolve().await?.is_some();
        // Someone who owes a code is starting again, and may want another account.
        #[cfg(feature = "totp")]
        let is_known = is_known || context.exchange.context.owes_code().await?;
        let is_fresh = is_known && flow.client.issuer.is_some();
        let endpoint =
            flow.client.endpoints(now).await?.authorize.ok_or_else(|| {
                Error::unavailable("discovery", "it has no `authorization_endpoint`")
            })?;
        let pending = Pending::new(flow.name(), now, is_fresh, target)?;
        let own = [
            flow.redirect_uri(),
            settings.scopes.join(" "),
            pending.state(),
            pending.challenge(),
            pending.nonce(),
        ];
        let mut pairs = vec![
            ("response_type", "code"),
            ("client_id", settings.client_id.as_str()),
            ("code_challenge_method", "S256"),
        ];
        pairs.extend(
            ["redirect_uri", "scope", "state", "code_challenge", "nonce"]
                .into_iter()
                .zip(own.iter().map(String::as_str)),
        );
        pairs.retain(|(name, value)| {
            !value.is_empty() && (*name != "nonce" || flow.client.issuer.is_some())
        });
        let anew = [("prompt", "login"), ("max_age", "0")].into_iter().filter(|_| is_fresh);
        let mut more: std::collections::BTreeMap<&str, &str> = settings
            .parameters
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .collect();
        more.extend(anew);
        pairs.extend(more);
        let url = with_parameters(&endpoint, &pairs).ok_or_else(|| {
            Error::unavailable(&endpoint, "with its parameters, it is longer than 3,000 bytes")
        })?;
        Ok(with_cookies(see_other(&url), pending.cookies(context)))
    }
}

impl Check for Start {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Err(Stop::Wait(PendingWork::Action("starts a login at the provider")))
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            let (request, flow) = (&context.exchange.request, &self.0);
            let target = authc::way_back(
                context,
                &ReturnTargets::of(|_| None, request.uri.query(), &context.parts.headers),
            )
            .await?;
            let (hints, again) = (&request.hints, flow.start.with_query("next", target.as_str()));
            let is_page_load = hints.kind == ClientKind::Page
                && !(hints.embedded || hints.prefetch || hints.scripted);
            Err(Stop::from(match hints.kind {
                ClientKind::Htmx => context.responder().send_on(&again),
                _ if is_page_load && matches!(request.method, Method::GET | Method::POST) => self
                    .begin(context, &target)
                    .await
                    .unwrap_or_else(|error| flow.failure(&error, target.as_str())),
                // Each start leaves a cookie, and a script could not follow it anyway.
                _ => {
                    let link = button_link(
                        again.as_str(),
                        &format!("Log in with {}", flow.client.settings.label),
                    );
                    let mut response = page(
                        StatusCode::UNAUTHORIZED,
                        "Log in",
                        &link.replacen("<a ", "<a target=\"_top\" data-turbo=\"false\" ", 1),
                    );
                    response
                        .headers_mut()
                        .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
                    response
                }
            }))
        })
    }
}

impl Callback {
    pub(super) fn new(client: &Client, start: &SafeRedirect) -> Self {
        Self(Flow::new(client, start))
    }

    /// A GET of this route, with what matters of the provider's answer.
    fn again(&self, answer: &[u8], more: Option<(&str, &str)>) -> Result<SafeRedirect, Error> {
        let pairs: Vec<_> = form_urlencoded::parse(answer)
            .filter(|(name, _)| ["code", "state", "iss", "error"].contains(&&**name))
            .collect();
        let pairs: Vec<_> =
            pairs.iter().map(|(name, value)| (&**name, &**value)).chain(more).collect();
        SafeRedirect::parse(&format!("{}?{}", self.0.callback, query(&pairs)), &[])
            .ok_or_else(|| bad("the provider's answer is longer than 3,000 bytes"))
    }

    async fn answer(
        &self,
        context: &FilterContext<'_>,
        body: &mut dyn RequestBody,
    ) -> Result<Response<Bytes>, Error> {
        let (flow, request) = (&self.0, &context.exchange.request);
        // Another site's POST comes without the pending login's cookie.
        if request.method == Method::POST {
            return Ok(see_other(
                &self.again(&login_body::read(&context.parts.headers, body).await?, None)?,
            ));
        }
        if request.method != Method::GET || request.hints.prefetch || request.hints.subresource {
            return Err(bad("only a page load ends a login"));
        }
        let pending = request
            .query_value("state")
            .and_then(|state| Pending::find(context, flow.name(), &state));
        let pending = pending.ok_or_else(|| bad("this browser has no such login under way; it may be finished, over 15 minutes old or begun under another host name, or its cookie is blocked"))?;
        // Until this site has sent the browser on, a `Strict` cookie neither comes nor would come back.
        if context.response_settings.session_cookie.same_site == SameSite::Strict
            && request.query_value(SECOND_HOP).is_none()
        {
            return Ok(refresh_to(&self.again(
                request.uri.query().unwrap_or_default().as_bytes(),
                Some((SECOND_HOP, "1")),
            )?));
        }
        let (removal, target) = (pending.removal(context), pending.target.clone());
        let response = match self.log_in(context, pending).await {
            Ok(response) => response,
            Err(error) => flow.failure(&error.into(), &target),
        };
        Ok(with_cookies(response, removal))
    }

    async fn log_in(
        &self,
        context: &FilterContext<'_>,
        pending: Pending,
    ) -> Result<Response<Bytes>, LoginError> {
        let (flow, caller) = (self.0.clone(), context.caller());
        let target = authc::way_back(
            context,
            &ReturnTargets { targets: vec![pending.target.clone()], app: None },
        )
        .await?;
        let [code, issuer, error] =
            ["code", "iss", "error"].map(|name| context.exchange.request.query_value(name));
        let clock = caller.engine().policy.clock.clone();
        let proof = detach(async move {
            require_own_issuer(&flow.client, issuer.as_deref(), clock.now()).await?;
            match (error, code) {
                (Some(error), _) if error == "access_denied" => {
                    invalid("the login was cancelled or refused at the provider")
                }
                (Some(error), _) => invalid(format!(
                    "the provider answered `{}`",
                    shorten(&error, 60).replace(|c: char| !c.is_ascii_alphanumeric(), "_")
                )),
                (None, Some(code)) => {
                    Box::pin(user::prove(
                        &flow.client,
                        &pending,
                        &code,
                        &flow.redirect_uri(),
                        &clock,
                    ))
                    .await
                }
                (None, None) => invalid("the provider's answer has no code"),
            }
        });
        let proof = proof.await.map_err(|rejection| match rejection {
            Rejection::Invalid(reason) => LoginError::refused(reason),
            Rejection::Outage(error) => error.into(),
        });
        let proof = proof.inspect_err(|error| {
            caller.engine().emit(caller.event(EventKind::LoginFailure(error.failure())))
        })?;
        let outcome = context
            .exchange
            .context
            .login(Arc::new(Login::new(Proof::Provider(proof.into()))), LoginLifetime::Session)
            .await;
        let response = match outcome.map_err(|error| (error.failure(), error)) {
            Ok(_) => authc::redirect_answer(context, target),
            Err((LoginFailure::CodeNeeded, _)) => {
                return Ok(context.responder().to_code_page(Some(&target)));
            }
            Err((LoginFailure::UnknownAccount, _)) => {
                return Err(LoginError::refused("this app has no account for you"));
            }
            Err((_, error)) => return Err(error),
        };
        Ok(with_cookies(response, pending::count_round(context)))
    }
}

/// With several providers, one could otherwise be handed a code of another's.
async fn require_own_issuer(
    client: &Client,
    named: Option<&str>,
    now: crate::support::clock::Timestamp,
) -> Result<(), Rejection> {
    let Some(issuer) = client.issuer.as_ref().filter(|issuer| !issuer.name.contains(TENANT)) else {
        return Ok(());
    };
    let fits = match named {
        Some(named) => named == issuer.name,
        None => {
            issuer.discovery(now).await?.authorization_response_iss_parameter_supported
                != Some(true)
        }
    };
    if fits { Ok(()) } else { invalid("the answer does not name this provider as its issuer") }
}

impl Check for Callback {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Err(Stop::Wait(PendingWork::Action("ends a login at the provider")))
    }

    /// `state` shows that the login is this browser's own.
    fn set_flags(&self, flags: &mut RuleFlags) {
        flags.allows_cross_site = true;
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        body: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            Err(self
                .answer(context, body)
                .await
                .unwrap_or_else(|error| self.0.failure(&error, ""))
                .into())
        })
    }
}
