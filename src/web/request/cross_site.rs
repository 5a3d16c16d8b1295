//! Recognises requests that another site started, by `Sec-Fetch-Site` and then by `Origin`.

use super::{
    ClientHints, Peer, RequestInfo, RequestSettings, headers::FetchSite, url::split_origin,
};
use crate::{
    login::{IdSource, Presented},
    support::{
        error::{Error, ErrorKind},
        text::shorten,
    },
};
use http::{header::ORIGIN, request::Parts};

pub(crate) fn is_cross_site(
    parts: &Parts,
    hints: &ClientHints,
    settings: &RequestSettings,
) -> bool {
    match (hints.fetch_site, hints.has_origin) {
        // A client that sends neither header is not a browser, so no other site can steer it.
        (FetchSite::SameOrigin, _) | (FetchSite::Unknown, false) => return false,
        (FetchSite::SameSite | FetchSite::CrossSite, false) => return true,
        _ => {}
    }
    let origin = parts.headers.get(ORIGIN).and_then(|origin| origin.to_str().ok());
    let Some((origin, "")) = origin.and_then(split_origin) else { return true };
    if settings.trusted_origins.contains(&origin) {
        return false;
    }
    let peer = Peer::of(parts, &settings.proxies);
    // A proxy that is not trusted may have ended TLS, so a plain connection fits both schemes.
    let schemes: &[&str] = if peer.is_secure() { &["https"] } else { &["https", "http"] };
    let is_own = |host| {
        schemes.iter().any(|scheme| {
            split_origin(&format!("{scheme}://{host}")).is_some_and(|(own, _)| own == origin)
        })
    };
    hints.fetch_site != FetchSite::Unknown || !peer.authority().is_some_and(is_own)
}

/// The denial of a cross-site request. It shows what was compared, since a proxy or a referrer
/// policy can make a site's own requests look like another's.
pub(crate) fn denial(parts: &Parts, hints: &ClientHints, settings: &RequestSettings) -> Error {
    let origin = parts.headers.get(ORIGIN).map(|origin| String::from_utf8_lossy(origin.as_bytes()));
    let origin = origin.as_deref().map_or("none", |origin| shorten(origin, 200));
    let host = shorten(Peer::of(parts, &settings.proxies).authority().unwrap_or("none"), 200);
    let other_cause = match (hints.fetch_site, origin) {
        (FetchSite::Unknown, "null") => {
            ". If it is this site's own page, give that a referrer policy other than `no-referrer`"
        }
        (FetchSite::Unknown, _) => {
            ". If the two should be the same, have the proxy pass on the whole `Host`, with its port"
        }
        _ => "",
    };
    let reason = format!(
        "another site sent this request (its origin is `{origin}`, and the host is `{host}`); if it \
         may, name it in `Builder::trusted_origin`, or mark the rule `noCsrf`{other_cause}"
    );
    Error::new(ErrorKind::CrossSite, reason)
}

/// Whether the request comes from a site that the browser withholds `SameSite` cookies from.
pub(crate) fn is_third_party(
    parts: &Parts,
    hints: &ClientHints,
    settings: &RequestSettings,
) -> bool {
    match hints.fetch_site {
        FetchSite::CrossSite => true,
        FetchSite::Unknown => is_cross_site(parts, hints, settings),
        FetchSite::SameOrigin | FetchSite::SameSite => false,
    }
}

/// Drops the cookies of a cross-site request that has an id in a header. Another site cannot forge
/// that header, so the request may go on by it alone.
pub(crate) fn keep_only_header_id(presented: &mut Presented) {
    if presented.ids.iter().any(|(source, _)| *source == IdSource::Header) {
        presented.ids.retain(|(source, _)| *source == IdSource::Header);
        presented.remember.clear();
    }
}

/// Whether a request could change something with credentials that the browser added by itself.
pub(crate) fn uses_ambient_credentials(request: &RequestInfo, presented: &Presented) -> bool {
    let has_credentials = !presented.remember.is_empty()
        || request.hints.has_basic
        || presented.ids.iter().any(|(source, _)| *source == IdSource::Cookie);
    has_credentials && (request.hints.websocket || !request.method.is_safe())
}
