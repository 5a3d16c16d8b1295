//! Turns an error into the answer that this client can use.

use super::{
    EntryPoint, Responder,
    plain::{html_text, page, see_other, with_body, with_code},
    redirect::escape,
    responder::HX_REDIRECT,
};
use crate::{
    login::EventKind,
    realm::LoginError,
    support::{
        error::{Error, ErrorKind, WayOn},
        log,
        text::shorten,
    },
    web::request::{ClientKind, authorization::Scheme},
};
use axum_core::response::IntoResponse;
use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};

/// A refusal, as a [renderer](crate::Builder::render_denials) sees it.
#[derive(Debug)]
pub struct Denial<'a> {
    error: &'a Error,
    rule: &'a str,
    path: &'a str,
    kind: ClientKind,
}

impl Denial<'_> {
    /// Why. The text of one that leads to a 5xx is for logs only.
    pub fn error(&self) -> &Error {
        self.error
    }

    /// The rule that the request fell under, as it was written.
    pub fn rule(&self) -> &str {
        self.rule
    }

    /// The request's path.
    pub fn path(&self) -> &str {
        self.path
    }

    /// Whether a person is looking, and not a program.
    pub fn is_page(&self) -> bool {
        self.kind == ClientKind::Page
    }
}

/// The filter whose URLs apply to a denial, and the scheme that it asks credentials in, if any.
#[derive(Clone, Copy)]
pub(crate) struct DeniedBy<'a> {
    pub(crate) entry: &'a EntryPoint,
    pub(crate) scheme: Option<Scheme>,
}

/// Marks a response as a finished denial, which the layer of another manager must leave alone.
#[derive(Clone, Copy)]
pub(super) struct Rendered;

/// Logs a denial and writes its answer.
pub(crate) fn deny(
    responder: Responder<'_>,
    error: Error,
    DeniedBy { entry, scheme }: DeniedBy<'_>,
) -> Response<Bytes> {
    report(responder, &error);
    let request = &responder.exchange.request;
    let kind = request.hints.kind;
    let has_login_page = scheme.is_none() && !responder.is_at(&entry.login_url);
    let mut response = match (kind, error.status()) {
        (ClientKind::Grpc, _) => as_grpc(&error),
        (ClientKind::Page | ClientKind::Htmx, _) if error.way_on() == WayOn::GiveCode => {
            responder.to_code_page(None)
        }
        // Where only the cookie counts, the id has no place in a body.
        _ if error.way_on() == WayOn::GiveCode => {
            let session = responder
                .exchange
                .context
                .caller
                .session()
                .filter(|_| !responder.request_settings.id_cookie);
            as_problem(&error, session.as_ref().map(|session| session.id.expose()))
        }
        (ClientKind::Page, StatusCode::UNAUTHORIZED) if has_login_page => responder.to_login(entry),
        (ClientKind::Page, _) => match &entry.unauthorized_url {
            _ if error.way_on() == WayOn::SetUpFactor => {
                as_page(&error, &(factor_link(responder) + &ways_on(responder, entry)))
            }
            Some(url) if error.kind() == ErrorKind::Forbidden && !responder.is_at(url) => {
                see_other(&responder.carry_id(url.clone()))
            }
            _ if error.kind() == ErrorKind::Forbidden => {
                as_page(&error, &ways_on(responder, entry))
            }
            _ => as_page(&error, ""),
        },
        _ => as_problem(&error, None),
    };
    if response.status() == StatusCode::UNAUTHORIZED {
        let headers = response.headers_mut();
        headers.insert(
            header::WWW_AUTHENTICATE,
            entry.challenge(scheme.unwrap_or(Scheme::Bearer), request.hints.has_bearer),
        );
        if kind == ClientKind::Htmx && has_login_page {
            headers.insert(HX_REDIRECT, responder.htmx_login_url(entry).header());
        }
    }
    response.headers_mut().extend(error.retry_after_header());
    if let Some(render) = responder.settings.renderer.as_ref().filter(|_| kind != ClientKind::Grpc)
    {
        let denial = Denial { error: &error, rule: responder.rule, path: request.uri.path(), kind };
        response = render(&denial, response);
    }
    response.extensions_mut().insert(error);
    response.extensions_mut().insert(Rendered);
    response
}

fn report(Responder { exchange, rule, .. }: Responder<'_>, error: &Error) {
    let (request, caller) = (&exchange.request, &exchange.context.caller);
    // A path that was refused for its semicolon may hold an id.
    let path =
        &crate::login::one_time::masked(request.uri.path().split(';').next().unwrap_or_default());
    let (method, reason) = (request.method.as_str(), error.to_string());
    if error.status().is_server_error() {
        tracing::error!(target: log::DECISION, method, path, rule, reason, "failed");
    } else if request.is_preflight() {
        let help = "this is a CORS preflight: put `CorsLayer` outside this layer, or call \
                    `Builder::allow_preflight`";
        tracing::warn!(target: log::DECISION, method, path, rule, reason, help, "denied");
    } else {
        tracing::info!(target: log::DECISION, method, path, rule, reason, "denied");
    }
    if caller.engine().policy.listeners.is_empty()
        || exchange.extras().is_some_and(|extras| extras.dry_run)
    {
        return;
    }
    let (user, reason) = (caller.user(), format!("{method} {path}: {reason}"));
    let mut event = caller.event(EventKind::Denial).because(&reason);
    event.principal = user.as_ref().map(|user| user.real().principal());
    event.acting_as = user
        .as_ref()
        .filter(|user| user.previous.is_some())
        .map(|user| user.account.identity.principal());
    event.session = caller.session().map(|session| session.key);
    caller.engine().emit(event);
}

/// `token` is the id of a half-done login.
fn as_problem(error: &Error, token: Option<&str>) -> Response<Bytes> {
    let status = error.status();
    let mut body = serde_json::json!({"title": status.canonical_reason(), "status": status.as_u16(), "detail": error.detail()});
    if error.way_on() == WayOn::GiveCode {
        body["second_factor"] = serde_json::json!(["totp"]);
    }
    if let Some(token) = token {
        body["token"] = token.into();
    }
    with_body(status, "application/problem+json", body.to_string())
}

fn factor_link(responder: Responder<'_>) -> String {
    let at_the_server =
        responder.settings.central_url.as_ref().map(|url| format!("{url}account/factor"));
    let url = responder
        .settings
        .factor_url
        .clone()
        .map(|url| responder.carry_id(url).as_str().to_owned())
        .or(at_the_server);
    url.map(|url| format!("<p><a href=\"{}\">Set up your second factor</a></p>", html_text(&url)))
        .unwrap_or_default()
}

/// What someone who lacks a right can do next, as HTML.
fn ways_on(responder: Responder<'_>, entry: &EntryPoint) -> String {
    let (exchange, settings) = (responder.exchange, responder.settings);
    let link = |url: &str, text: &str| format!("<p><a href=\"{}\">{text}</a></p>", html_text(url));
    let mut html = match &settings.central_url {
        Some(url) => link(url, "Go to your apps"),
        None if responder.is_at(&entry.success_url) => String::new(),
        None => link(entry.success_url.as_str(), "Go to the start page"),
    };
    // A central server takes a logout only from its own origin.
    let at_the_server = || {
        let (url, origin) = (settings.central_url.as_ref()?, exchange.extras()?.origin.as_deref()?);
        (url.starts_with('/') || url.starts_with(&format!("{origin}/")))
            .then(|| format!("{url}logout"))
    };
    let logout =
        settings.logout_url.as_ref().map(|url| url.as_str().to_owned()).or_else(at_the_server);
    if let Some(url) = logout.filter(|_| exchange.context.caller.user().is_some()) {
        html += &format!(
            "<form method=\"post\" action=\"{}\"><button>Log out</button></form>",
            html_text(&url)
        );
    }
    html
}

/// `more` is HTML.
fn as_page(error: &Error, more: &str) -> Response<Bytes> {
    let content = format!("<p>{}</p>{more}", with_code(&error.sentence()));
    page(error.status(), error.status().canonical_reason().unwrap_or_default(), &content)
}

fn as_grpc(error: &Error) -> Response<Bytes> {
    let code = match error.status().as_u16() {
        400 => 3,
        401 => 16,
        403 => 7,
        413 | 414 | 429 | 431 => 8,
        503 => 14,
        _ => 13,
    };
    let mut response = with_body(StatusCode::OK, "application/grpc", String::new());
    response.headers_mut().insert("grpc-status", code.into());
    response.headers_mut().extend(
        escape(shorten(&error.detail(), 1000))
            .parse()
            .map(|text: HeaderValue| (GRPC_MESSAGE, text)),
    );
    response
}

const GRPC_MESSAGE: header::HeaderName = header::HeaderName::from_static("grpc-message");

/// The layer finds the error in the response's extensions, and answers as a rule would.
impl IntoResponse for Error {
    fn into_response(self) -> axum_core::response::Response {
        let mut response = as_problem(&self, None).map(axum_core::body::Body::from);
        response.extensions_mut().insert(self);
        response
    }
}

impl IntoResponse for LoginError {
    fn into_response(self) -> axum_core::response::Response {
        Error::from(self).into_response()
    }
}
