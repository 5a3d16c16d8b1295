//! The last work on a response: cookies, and answers in the place of the app's.

use super::{
    Responder, ResponseBody,
    denial::{self, DeniedBy},
    plain::see_other,
};
use crate::{login::CookieUpdate, support::error::Error};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response, StatusCode, header};

/// Finishes an answer of the layer's own.
pub(crate) fn own_answer<B>(
    responder: Responder<'_>,
    mut response: Response<Bytes>,
) -> Response<ResponseBody<B>> {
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
    let usual = responder.exchange.extras().is_none() && response.status().is_success();
    if !usual && let Some(mut own) = replacement(responder, denied_by, &mut response) {
        copy_headers(response.headers(), own.headers_mut());
        return own_answer(responder, own);
    }
    add_headers(responder, response.headers_mut());
    response.map(ResponseBody::app)
}

fn replacement<B>(
    responder: Responder<'_>,
    denied_by: DeniedBy<'_>,
    response: &mut Response<B>,
) -> Option<Response<Bytes>> {
    let extras = responder.exchange.extras();
    if let Some((error, page)) = extras.and_then(|extras| extras.failed_login.as_ref()) {
        let error = Error::from(error.clone());
        match (response.status(), error.retry_after_header()) {
            (StatusCode::METHOD_NOT_ALLOWED, None) => {
                return Some(see_other(&responder.carry_id(page.clone())));
            }
            (StatusCode::OK | StatusCode::UNAUTHORIZED, Some(retry_after)) => {
                *response.status_mut() = StatusCode::TOO_MANY_REQUESTS;
                response.headers_mut().extend([retry_after]);
            }
            (_, Some(_)) => return Some(denial::deny(responder, error, denied_by)),
            (_, None) => {}
        }
    }
    if response.status().is_success() {
        return None;
    }
    let fallback = extras.and_then(|extras| extras.fallback_page.as_deref());
    if let (Some(page), 404 | 405) = (fallback, response.status().as_u16()) {
        return Some(page.clone());
    }
    let error = response.extensions().get::<Error>()?.clone();
    Some(denial::deny(responder, error, denied_by))
}

/// Keeps what was added to a response that is replaced, such as CORS headers and cookies.
fn copy_headers(from: &HeaderMap, to: &mut HeaderMap) {
    for (name, value) in from {
        let of_body = name.as_str().starts_with("content-") || name == header::ALLOW;
        if name == header::SET_COOKIE || name == header::VARY || !(of_body || to.contains_key(name))
        {
            to.append(name, value.clone());
        }
    }
}

fn add_headers(responder: Responder<'_>, headers: &mut HeaderMap) {
    let Responder { exchange, request_settings, settings, .. } = responder;
    if let Some(hsts) = exchange.extras().and_then(|extras| extras.hsts.clone()) {
        headers.insert(header::STRICT_TRANSPORT_SECURITY, hsts);
    }
    let updates = {
        let mut state = exchange.context.caller.state.lock();
        state.answered = true;
        state.cookies.take()
    };
    let Some(updates) = updates else { return };
    let session = updates.session.filter(|_| request_settings.id_cookie);
    for (cookie, update) in
        [(&settings.session_cookie, session), (&settings.remember_cookie, updates.remember)]
    {
        let header = match update {
            Some(CookieUpdate::Set(secret)) => cookie.header(Some(secret.expose())),
            Some(CookieUpdate::Clear) => cookie.header(None),
            None => None,
        };
        if let Some(header) = header {
            headers.append(header::SET_COOKIE, header);
            // A shared cache would hand the cookie to the next visitor.
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        }
    }
}
