//! The last work on a response: its headers, and answers in the place of the app's.

use super::{
    Responder, ResponseBody,
    denial::{self, DeniedBy},
    plain::see_other,
    set_cookies,
};
use crate::{support::error::Error, web::request::ClientKind};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, StatusCode, header};

/// The headers that describe a body, and so go when the body is replaced.
const OF_THE_BODY: [&str; 15] = [
    "allow",
    "content-digest",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-length",
    "content-location",
    "content-md5",
    "content-range",
    "content-type",
    "etag",
    "last-modified",
    "repr-digest",
    "trailer",
    "transfer-encoding",
];

/// Finishes an answer of the layer's own.
pub(crate) fn own_answer<B>(
    responder: Responder<'_>,
    mut response: Response<Bytes>,
) -> Response<ResponseBody<B>> {
    mark_failed_login(responder, &mut response);
    add_headers(responder, response.headers_mut());
    response.map(ResponseBody::own)
}

/// Finishes the app's answer. If it is a guard's or a handler's denial, `denied_by` answers for it.
#[inline]
pub(crate) fn app_answer<B>(
    responder: Responder<'_>,
    denied_by: DeniedBy<'_>,
    mut response: Response<B>,
) -> Response<ResponseBody<B>> {
    if responder.exchange.extras().is_some() || !response.status().is_success() {
        if let Some(mut own) = replacement(responder, denied_by, &response) {
            copy_headers(response.headers(), own.headers_mut());
            return own_answer(responder, own);
        }
        mark_failed_login(responder, &mut response);
    }
    add_headers(responder, response.headers_mut());
    response.map(ResponseBody::app)
}

fn replacement<B>(
    responder: Responder<'_>,
    denied_by: DeniedBy<'_>,
    response: &Response<B>,
) -> Option<Response<Bytes>> {
    let (extras, status) = (responder.exchange.extras(), response.status());
    if let Some((error, page)) = extras.and_then(|extras| extras.failed_login.as_ref()) {
        let shows_the_form = matches!(status.as_u16(), 200 | 401 | 422 | 429);
        match error.retry_after() {
            None if status == StatusCode::METHOD_NOT_ALLOWED => {
                return Some(see_other(&responder.carry_id(page.clone())));
            }
            Some(_) if !shows_the_form => {
                return Some(denial::deny(responder, error.clone().into(), denied_by));
            }
            _ => {}
        }
    }
    let fallback = extras.and_then(|extras| extras.fallback_page.as_deref());
    if let (Some(page), 404 | 405) = (fallback, status.as_u16()) {
        return Some(page.clone());
    }
    let is_raw = !status.is_success() && response.extensions().get::<denial::Rendered>().is_none();
    if let Some(error) = response.extensions().get::<Error>().filter(|_| is_raw) {
        return Some(denial::deny(responder, error.clone(), denied_by));
    }
    // With no `CorsLayer` to answer it, the preflight has reached a handler that a rule protects.
    extras.filter(|extras| extras.unchecked_preflight).map(|_| {
        let mut bodiless = Response::new(Bytes::new());
        *bodiless.status_mut() = status;
        bodiless
    })
}

/// Gives the page that shows a failed login the status that its client needs.
fn mark_failed_login<B>(responder: Responder<'_>, response: &mut Response<B>) {
    let Some((error, _)) =
        responder.exchange.extras().and_then(|extras| extras.failed_login.as_ref())
    else {
        return;
    };
    match (Error::from(error.clone()).retry_after_header(), response.status().as_u16()) {
        (Some((name, value)), 200 | 401 | 422 | 429) => {
            *response.status_mut() = StatusCode::TOO_MANY_REQUESTS;
            response.headers_mut().insert(name, value);
        }
        (None, 200)
            if responder.exchange.request.hints.scripted
                && responder.exchange.request.hints.kind == ClientKind::Page =>
        {
            *response.status_mut() = StatusCode::UNPROCESSABLE_ENTITY;
        }
        _ => {}
    }
}

/// Keeps what was added to a response that is replaced, such as CORS headers and cookies.
fn copy_headers(from: &HeaderMap, to: &mut HeaderMap) {
    for name in from.keys().filter(|name| !OF_THE_BODY.contains(&name.as_str())) {
        let adds_up =
            [header::SET_COOKIE, header::VARY, header::CONTENT_SECURITY_POLICY].contains(name);
        if adds_up || !to.contains_key(name) {
            from.get_all(name).iter().for_each(|value| _ = to.append(name, value.clone()));
        }
    }
}

fn add_headers(responder: Responder<'_>, headers: &mut HeaderMap) {
    let extras = responder.exchange.extras();
    let (updates, has_user) = {
        let mut state = responder.exchange.context.caller.state.lock();
        (state.answered, state.follows_reloads) = (true, true);
        (state.cookies.take(), state.user.is_some())
    };
    if let Some(hsts) = extras.and_then(|extras| extras.hsts.clone()) {
        headers.insert(header::STRICT_TRANSPORT_SECURITY, hsts);
    }
    if updates.is_some() || extras.is_some() {
        for cookie in
            set_cookies::of(responder, updates.map(|updates| *updates).unwrap_or_default())
        {
            headers.append(header::SET_COOKIE, cookie);
            // A shared cache would hand the cookie to the next visitor.
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        }
    }
    let is_private = has_user || extras.is_some_and(|extras| extras.private);
    if is_private && !responder.settings.allow_caching {
        headers
            .entry(header::CACHE_CONTROL)
            .or_insert(const { HeaderValue::from_static("no-store") });
    }
}
