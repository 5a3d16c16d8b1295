//! One pass over a request's headers, for the ids and for what kind of client is asking.

use super::{RequestSettings, authorization::strip_scheme, cookies};
use crate::{
    login::{IdSource, Presented},
    session::SessionId,
    support::error::{Error, ErrorKind},
};
use http::HeaderMap;
use memchr::memmem;

const LONGEST_COOKIES: usize = 32 * 1024;
/// Each id may cost a call to the store.
const MOST_COOKIE_IDS: usize = 8;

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
    Own,
    Other,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ClientHints {
    pub(crate) kind: ClientKind,
    /// `Accept` names HTML, as that of a browser does and that of `curl` does not.
    pub(crate) wants_html: bool,
    pub(crate) fetch_site: FetchSite,
    pub(crate) has_origin: bool,
    pub(crate) has_basic: bool,
    pub(crate) has_saved_request: bool,
    pub(crate) asks_preflight: bool,
    pub(crate) prefetch: bool,
    pub(crate) websocket: bool,
    /// The request is for a frame, an image or the like, which is not a page to come back to.
    pub(crate) embedded: bool,
}

/// Puts cookie ids into `presented`, and returns the header's id, which ranks after the path's.
pub(crate) fn scan(
    headers: &HeaderMap,
    settings: &RequestSettings,
    hints: &mut ClientHints,
    presented: &mut Presented,
) -> Result<Option<SessionId>, Error> {
    let (mut header_id, mut cookie_bytes) = (None, 0);
    let (mut accept, mut mode, mut content_type) = (&b""[..], &b""[..], &b""[..]);
    let (mut htmx, mut xhr) = (false, false);
    for (name, header) in headers {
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
            "authorization" => hints.has_basic |= strip_scheme(value, "Basic").is_some(),
            "origin" => hints.has_origin = true,
            "access-control-request-method" => hints.asks_preflight = true,
            "sec-fetch-site" if matches!(value, b"same-origin" | b"none") => {
                hints.fetch_site = FetchSite::Own
            }
            "sec-fetch-site" => hints.fetch_site = FetchSite::Other,
            "sec-fetch-mode" => mode = value,
            "sec-fetch-dest" => hints.embedded = value != b"document",
            "sec-purpose" | "purpose" | "x-purpose" | "x-moz" | "x-sec-purpose" => {
                hints.prefetch |= value.starts_with(b"pre")
            }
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
        (b"", _) => hints.wants_html,
        _ => false,
    };
    hints.kind = match () {
        () if content_type.starts_with(b"application/grpc") => ClientKind::Grpc,
        () if htmx => ClientKind::Htmx,
        () if xhr || hints.websocket || header_id.is_some() || !wants_page() => ClientKind::Api,
        () => ClientKind::Page,
    };
    if cookie_bytes > LONGEST_COOKIES {
        return Err(Error::new(
            ErrorKind::TooLarge,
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
            presented.remember =
                presented.remember.or_else(|| SessionId::parse(value).filter(|_| settings.recall));
        } else if name == cookies::SAVED_REQUEST.as_bytes() {
            hints.has_saved_request = true;
        }
    }
}
