//! Notices that a browser does not keep the session cookie or does not send it on, and says why.

use super::Shared;
use crate::{
    CookieSettings, Event, EventKind, Key,
    support::log,
    web::{
        request::{Peer, cookies, url::split_origin},
        response::plain::{page, with_code},
    },
};
use axum::{
    body::Body,
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use http::{Method, StatusCode, header, request::Parts, uri::Authority};
use moka::sync::Cache;
use std::{net::IpAddr, sync::Arc, time::Duration};

const OVER_HTTP: &str = "The session cookie is `Secure`, and a browser drops it over plain HTTP. Serve this site over HTTPS, or for \
    development start the server with `--insecure-cookies`.";

const REFUSED: &str = "The browser has not kept the session cookie. Allow cookies for this site, and check that the server's \
    `--cookie-domain` is a domain of your own.";

/// How often an app may send a known user back to the login page in a short time.
const MOST_BOUNCES: u8 = 3;

#[derive(Clone)]
pub(super) struct LostCookies {
    just_logged_in: Cache<Option<IpAddr>, ()>,
    /// By user and target.
    bounces: Cache<Key, u8>,
}

impl LostCookies {
    pub(super) fn new() -> Self {
        let life = Duration::from_secs(5);
        Self {
            just_logged_in: Cache::builder().max_capacity(10_000).time_to_live(life).build(),
            bounces: Cache::builder().max_capacity(10_000).time_to_live(life).build(),
        }
    }

    pub(super) fn hear(&self, event: &Event<'_>) {
        match event.kind() {
            EventKind::Login => self.just_logged_in.insert(event.address(), ()),
            EventKind::Logout => self.just_logged_in.invalidate(&event.address()),
            _ => {}
        }
    }
}

/// Answers a form in the place of its handler, if the browser is certain to drop the cookie.
pub(super) async fn refuse_in_vain(
    State(server): State<Arc<Shared>>,
    request: Request,
    next: Next,
) -> Response {
    let (parts, body) = request.into_parts();
    if let Some(cause) =
        own_origin(&server, &parts).and_then(|origin| why_dropped(&server.session_cookie(), origin))
    {
        return explain("The login cannot be kept", &cause, "");
    }
    next.run(Request::from_parts(parts, body)).await
}

/// The origin of a form of this server. Another site's says nothing of how this one is reached.
fn own_origin<'a>(server: &Shared, parts: &'a Parts) -> Option<&'a str> {
    let origin = parts
        .headers
        .get(header::ORIGIN)
        .filter(|_| parts.method == Method::POST)?
        .to_str()
        .ok()?;
    let config = server.security.config.get();
    let (host, _) = Peer::of(parts, &config.rules.request.proxies).host_and_port()?;
    host_of(origin)?.eq_ignore_ascii_case(host).then_some(origin)
}

fn why_dropped(cookie: &CookieSettings, origin: &str) -> Option<String> {
    let host = host_of(origin)?;
    let is_local = host == "localhost"
        || host.ends_with(".localhost")
        || host
            .trim_matches(['[', ']'])
            .parse::<IpAddr>()
            .is_ok_and(|address| address.is_loopback());
    if cookie.secure && origin.starts_with("http:") && !is_local {
        return Some(OVER_HTTP.into());
    }
    let domain = cookie.domain.as_deref().filter(|domain| !may_be_set_by(&host, domain))?;
    Some(format!(
        "The session cookie is for the domain `{domain}`, and a browser drops it when it comes from `{host}`. Open the \
         server under that domain, or correct its `--cookie-domain`."
    ))
}

/// For the login page, where someone who has just logged in may be back without their cookie.
pub(super) fn hint(server: &Shared, parts: &Parts) -> Option<String> {
    let config = server.security.config.get();
    let (cookie, peer) =
        (&config.rules.response.session_cookie, Peer::of(parts, &config.rules.request.proxies));
    let referrer = parts.headers.get(header::REFERER).and_then(|url| url.to_str().ok());
    let cause = match () {
        () if cookie.secure && !peer.is_secure() => OVER_HTTP,
        () if referrer.is_some_and(|url| url.contains(&format!("{}/login", server.base))) => {
            REFUSED
        }
        () => return None,
    };
    let is_back = parts.method == Method::GET
        && cookies::values(&parts.headers, &cookie.name).next().is_none()
        && server.lost_cookies.just_logged_in.remove(&peer.address()).is_some();
    is_back.then(|| {
        tracing::warn!(target: log::CENTRAL, help = cause, "a browser seems to have dropped its session cookie");
        format!("Did you log in a moment ago? {}", cause.replace('`', ""))
    })
}

/// A page in the place of one more round, if `target` keeps sending this user back.
pub(super) fn end_loop(server: &Shared, user: &str, target: &str) -> Option<Response> {
    let (key, bounces) =
        (Key::of([user, target].join("\0").as_bytes()), &server.lost_cookies.bounces);
    let count = bounces
        .entry(key)
        .and_upsert_with(|count| count.map_or(1, |count| count.value().saturating_add(1)));
    if *count.value() < MOST_BOUNCES {
        return None;
    }
    bounces.invalidate(&key);
    let (cookie, host) = (server.session_cookie(), host_of(target).unwrap_or_default());
    let reach = cookie
        .domain
        .as_ref()
        .map_or("this server's host".into(), |domain| format!("hosts under `{domain}`"));
    let scheme = if cookie.secure { " over HTTPS" } else { "" };
    let cause = format!(
        "You are logged in, but the app at `{host}` does not get the session cookie `{}`. A browser sends it only to \
         {reach}{scheme}, under the path `{}`. Put the app there, or give the server a `--cookie-domain` that both are \
         under. The app must also know the cookie by the same name. If all that is so, your cookie is from \
         before a change: log out, and in again.",
        cookie.name,
        cookie.path.as_deref().unwrap_or("/")
    );
    let logout = format!(
        "<form method=\"post\" action=\"{}/logout\"><button>Log out</button></form>",
        server.base
    );
    Some(explain("The app does not see your login", &cause, &logout))
}

/// `more` is HTML.
fn explain(title: &str, cause: &str, more: &str) -> Response {
    tracing::warn!(target: log::CENTRAL, cause, "the session cookie does not arrive");
    page(StatusCode::BAD_REQUEST, title, &format!("<p>{}</p>{more}", with_code(cause)))
        .map(Body::from)
}

fn host_of(url: &str) -> Option<String> {
    let (origin, _) = split_origin(url)?;
    Some(origin.split_once("://")?.1.parse::<Authority>().ok()?.host().into())
}

/// A browser takes no cookie for a whole top-level domain.
fn may_be_set_by(host: &str, domain: &str) -> bool {
    let domain = domain.trim_start_matches('.').to_ascii_lowercase();
    host == domain || (domain.contains('.') && host.ends_with(&format!(".{domain}")))
}
