//! Which cookies a response sets or removes.

use super::{CookieSettings, Responder};
use crate::{
    login::{CookieUpdate, CookieUpdates, IdSource},
    session::{CacheLookup, Touch},
    support::log,
    web::request::cookies,
};
use http::HeaderValue;
use std::time::Duration;

/// A slower response renews no cookie unless its session is known to be live, because a login or a
/// logout may have overtaken it.
const QUICK: Duration = Duration::from_secs(1);

/// The values of the response's `Set-Cookie` headers.
pub(super) fn of(responder: Responder<'_>, updates: CookieUpdates) -> Vec<HeaderValue> {
    let (settings, extras) = (responder.settings, responder.exchange.extras());
    let header = |cookie: &CookieSettings, update| match update {
        CookieUpdate::Set(secret) => cookie.header(Some(secret.expose())),
        CookieUpdate::Clear => cookie.header(None),
    };
    // Removals go first, for a client that takes a cookie of another scope for the same one.
    let mut cookies = Vec::new();
    if let Some(host) = extras.and_then(|extras| extras.host_of_duplicates.as_deref())
        && updates.remember.is_some()
    {
        cookies.extend(
            settings.remember_cookie.in_other_domains(host).filter_map(|other| other.header(None)),
        );
    }
    let session = updates
        .session
        .filter(|_| !would_replace_unsent_cookie(responder))
        .or_else(|| renewal(responder));
    cookies.extend(
        session
            .filter(|_| responder.request_settings.id_cookie)
            .and_then(|update| header(&settings.session_cookie, update)),
    );
    cookies.extend(updates.remember.and_then(|update| header(&settings.remember_cookie, update)));
    if let Some(name) = extras.and_then(|extras| extras.browser_name.as_deref()) {
        let cookie = CookieSettings {
            name: cookies::BROWSER.into(),
            max_age: None,
            ..settings.session_cookie.clone()
        };
        cookies.extend(cookie.header(Some(name)));
    }
    cookies
}

/// Whether a new anonymous session's cookie could take the place of a login that the browser did
/// not show.
fn would_replace_unsent_cookie(responder: Responder<'_>) -> bool {
    let withheld = responder.exchange.extras().is_some_and(|extras| extras.cookie_withheld);
    let session = responder.exchange.context.caller.session();
    let would = withheld && session.is_some_and(|session| session.record.principal().is_none());
    if would {
        tracing::info!(target: log::SESSION, "a session that another site's request started gets no cookie, since the browser may hold one that it did not send");
    }
    would
}

/// Sends a cookie with a `Max-Age` again, once a quarter of that time has passed.
fn renewal(responder: Responder<'_>) -> Option<CookieUpdate> {
    let (arrived, max_age) =
        (responder.exchange.extras()?.arrived?, responder.settings.session_cookie.max_age?);
    let (caller, engine) =
        (&responder.exchange.context.caller, responder.exchange.context.engine());
    let session = caller.session().filter(|session| {
        session.source == IdSource::Cookie && caller.presented.touch == Touch::Yes
    })?;
    let (now, sent) = (
        engine.now(),
        engine.cookie_renewals.get(&session.key).unwrap_or(session.record.created_at()),
    );
    let is_live = || match engine.store.peek(&session.key, now, Touch::No) {
        CacheLookup::Hit(_) => true,
        CacheLookup::Miss => arrived.elapsed() < QUICK,
        CacheLookup::Absent => false,
    };
    (now >= sent + max_age / 4 && is_live()).then(|| {
        engine.cookie_renewals.insert(session.key, now);
        CookieUpdate::Set(session.id)
    })
}
