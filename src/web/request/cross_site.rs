//! Recognises requests that another site started, by `Sec-Fetch-Site` and then by `Origin`.

use super::{
    ClientHints, Peer, RequestInfo, RequestSettings, headers::FetchSite, url::split_origin,
};
use crate::login::{IdSource, Presented};
use http::{header::ORIGIN, request::Parts};

pub(crate) fn is_cross_site(
    parts: &Parts,
    hints: &ClientHints,
    settings: &RequestSettings,
) -> bool {
    match (hints.fetch_site, hints.has_origin) {
        // A client that sends neither header is not a browser, so no other site can steer it.
        (FetchSite::Own, _) | (FetchSite::Unknown, false) => return false,
        (FetchSite::Other, false) => return true,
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
    hints.fetch_site == FetchSite::Other || !peer.authority().is_some_and(is_own)
}

/// Drops the cookies of a cross-site request that has an id in a header. Another site cannot forge
/// that header, so the request may go on by it alone.
pub(crate) fn keep_only_header_id(presented: &mut Presented) {
    if presented.ids.iter().any(|(source, _)| *source == IdSource::Header) {
        presented.ids.retain(|(source, _)| *source == IdSource::Header);
        presented.remember = None;
    }
}

/// Whether a request could change something with credentials that the browser added by itself.
pub(crate) fn uses_ambient_credentials(request: &RequestInfo, presented: &Presented) -> bool {
    let has_credentials = presented.remember.is_some()
        || request.hints.has_basic
        || presented.ids.iter().any(|(source, _)| *source == IdSource::Cookie);
    has_credentials && (request.hints.websocket || !request.method.is_safe())
}
