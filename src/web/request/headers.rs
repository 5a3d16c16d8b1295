//! One pass over a request's headers, for the ids and for what kind of client is asking.

use super::{RequestSettings, authorization::strip_scheme, cookies};
use crate::{
    login::{IdSource, Presented},
    session::SessionId,
    support::error::Error,
};
use http::{Method, StatusCode, request::Parts};
use memchr::memmem;

const LONGEST_COOKIES: usize = 32 * 1024;
/// Each id may cost a call to the store.
const MOST_COOKIE_IDS: usize = 8;
const MOST_TOKENS: usize = 4;

/// Which form of answer the client can use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ClientKind {
    #[default]
    Page,
    Api,
    Htmx,
    Grpc,
}

/// What `Sec-Fetch-Site` says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum FetchSite {
    #[default]
    Unknown,
    SameOrigin,
    SameSite,
    CrossSite,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ClientHints {
    pub(crate) kind: ClientKind,
    /// `Accept` names HTML, as that of a browser does and that of `curl` does not.
    pub(crate) wants_html: bool,
    pub(crate) fetch_site: FetchSite,
    pub(crate) has_origin: bool,
    pub(crate) has_basic: bool,
    pub(crate) has_bearer: bool,
    /// A script such as Turbo asks for the page, and shows a form's answer only if it is no 200.
    pub(crate) scripted: bool,
    /// The request is for an image, a script or the like, which nobody has chosen to open.
    pub(crate) subresource: bool,
    pub(crate) has_saved_request: bool,
    pub(crate) asks_preflight: bool,
    pub(crate) prefetch: bool,
    pub(crate) websocket: bool,
    /// The request is for a frame, an image or the like, which is not a page to come back to.
    pub(crate) embedded: bool,
}

/// Puts cookie ids into `presented`, and returns the header's id, which ranks after the path's.
pub(crate) fn scan(
    parts: &Parts,
    settings: &RequestSettings,
    hints: &mut ClientHints,
    presented: &mut Presented,
) -> Result<Option<SessionId>, Error> {
    let (mut header_id, mut cookie_bytes) = (None, 0);
    let (mut accept, mut mode, mut content_type) = (&b""[..], &b""[..], &b""[..]);
    let (mut htmx, mut xhr, mut trailers) = (false, false, false);
    for (name, header) in &parts.headers {
        let value = header.as_bytes();
        if settings.id_header.as_ref() == Some(name) {
            header_id = header_id
                .or_else(|| SessionId::parse(strip_scheme(value, "Bearer").unwrap_or(value)));
        }
        match name.as_str() {
            "cookie" => {
                cookie_bytes += value.len();
                if cookie_bytes <= LONGEST_COOKIES {
                    scan_cookies(value, settings, hints, presented);
                }
            }
            "accept" => accept = value,
            "content-type" => content_type = value,
            "user-agent" => presented.user_agent = Some(header.clone()),
            "authorization" => {
                hints.has_basic |= strip_scheme(value, "Basic").is_some();
                hints.has_bearer |= strip_scheme(value, "Bearer").is_some();
            }
            "origin" => hints.has_origin = true,
            "access-control-request-method" => hints.asks_preflight = true,
            "sec-fetch-site" if matches!(value, b"same-origin" | b"none") => {
                hints.fetch_site = FetchSite::SameOrigin
            }
            "sec-fetch-site" if value == b"same-site" => hints.fetch_site = FetchSite::SameSite,
            "sec-fetch-site" => hints.fetch_site = FetchSite::CrossSite,
            "sec-fetch-mode" => mode = value,
            "sec-fetch-dest" => {
                hints.embedded = value != b"document";
                hints.subresource = !matches!(value, b"document" | b"empty" | b"iframe" | b"frame");
            }
            "sec-purpose" | "purpose" | "x-purpose" | "x-moz" | "x-sec-purpose" => {
                hints.prefetch |= value.starts_with(b"pre")
            }
            "next-router-prefetch" | "next-router-segment-prefetch" | "hx-preloaded" => {
                hints.prefetch = true
            }
            "x-turbo-request-id" => hints.scripted = true,
            "te" => trailers = value.eq_ignore_ascii_case(b"trailers"),
            "sec-websocket-version" => hints.websocket = true,
            "x-requested-with" => xhr = value.eq_ignore_ascii_case(b"XMLHttpRequest"),
            "hx-request" => htmx = true,
            _ => {}
        }
    }
    let holds = |value: &[u8], word: &str| memmem::find(value, word.as_bytes()).is_some();
    hints.wants_html =
        accept.starts_with(b"text/html") || (accept.len() > 9 && holds(accept, "text/html"));
    let wants_page = || match (mode, accept) {
        (b"navigate", _) => true,
        (b"", b"" | b"*/*") => !holds(content_type, "json"),
        _ => hints.wants_html,
    };
    let is_grpc = || {
        let Some(variant) = content_type.strip_prefix(b"application/grpc") else { return false };
        // gRPC proper needs trailers, which gRPC-Web does without.
        let fits = match variant {
            [] | [b'+' | b';', ..] => trailers || parts.version >= http::Version::HTTP_2,
            _ => variant.starts_with(b"-web"),
        };
        fits && parts.method == Method::POST
    };
    hints.kind = match () {
        () if is_grpc() => ClientKind::Grpc,
        () if htmx => ClientKind::Htmx,
        () if hints.has_bearer && !hints.wants_html && mode != b"navigate" => ClientKind::Api,
        () if xhr || hints.websocket || header_id.is_some() || !wants_page() => ClientKind::Api,
        () => ClientKind::Page,
    };
    hints.scripted |=
        !matches!(mode, b"" | b"navigate") || accept.starts_with(b"text/vnd.turbo-stream");
    if cookie_bytes > LONGEST_COOKIES {
        return Err(Error::too_large(
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            "the cookies are longer than 32 KiB; clear this site's cookies",
        ));
    }
    Ok(header_id)
}

fn scan_cookies(
    header: &[u8],
    settings: &RequestSettings,
    hints: &mut ClientHints,
    presented: &mut Presented,
) {
    for (name, value) in cookies::pairs(header) {
        if name == settings.session_cookie.as_bytes() {
            if settings.id_cookie
                && presented.ids.len() < MOST_COOKIE_IDS
                && let Some(id) = SessionId::parse(value)
            {
                presented.ids.push((IdSource::Cookie, id));
            }
        } else if name == settings.remember_cookie.as_bytes() {
            let has_room = settings.recall && presented.remember.len() < MOST_TOKENS;
            presented.remember.extend(SessionId::parse(value).filter(|_| has_room));
        } else if name == cookies::BROWSER.as_bytes() {
            presented.browser = SessionId::parse(value).map(|id| id.key());
        } else if name == cookies::SAVED_REQUEST.as_bytes() {
            hints.has_saved_request = true;
        }
    }
}
