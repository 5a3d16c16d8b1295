//! The plain responses that the layer writes itself.

use super::redirect::SafeRedirect;
use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};

pub(super) const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";

pub(crate) fn empty(status: StatusCode) -> Response<Bytes> {
    let mut response = Response::new(Bytes::new());
    *response.status_mut() = status;
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

pub(crate) fn with_body(
    status: StatusCode,
    content_type: &'static str,
    body: String,
) -> Response<Bytes> {
    let mut response = empty(status).map(|_| body.into());
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
        .headers_mut()
        .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

pub(crate) fn see_other(target: &SafeRedirect) -> Response<Bytes> {
    let mut response = empty(StatusCode::SEE_OTHER);
    response.headers_mut().insert(header::LOCATION, target.header());
    response
}

/// A page that goes on to `target` at once. Unlike a redirect, that counts as this site's own navigation.
#[cfg(feature = "oidc")]
pub(crate) fn refresh_to(target: &SafeRedirect) -> Response<Bytes> {
    let refresh =
        format!("<meta http-equiv=\"refresh\" content=\"0; url={}\">", html_text(target.as_str()));
    page(StatusCode::OK, "Logging in", &(refresh + &button_link(target.as_str(), "Go on")))
}

/// `title` is text; `content` is HTML.
pub(crate) fn page(status: StatusCode, title: &str, content: &str) -> Response<Bytes> {
    let (title, style) = (html_text(title), include_str!("page.css"));
    let html = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" \
         content=\"width=device-width, \
         initial-scale=1\">\n<meta name=\"referrer\" \
         content=\"same-origin\">\n<title>{title}</title>\n<style>{style}</style>\n<main>\n<h1>{title}</\
         h1>\n{content}\n</main>\n</html>\n"
    );
    let mut response = with_body(status, "text/html; charset=utf-8", html);
    response
        .headers_mut()
        .insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    response
}

/// Safe between tags and in a quoted attribute.
pub(crate) fn html_text(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&#39;"),
            _ => out.push(c),
        }
    }
    out
}

/// Text as HTML, in which what stands between backticks is code.
pub(crate) fn with_code(text: &str) -> String {
    let pieces = text.split('`').map(html_text).enumerate();
    pieces
        .map(|(n, piece)| if n % 2 == 1 { format!("<code>{piece}</code>") } else { piece })
        .collect()
}

/// What has gone wrong, as HTML.
pub(crate) fn alert(text: &str) -> String {
    format!("<p role=\"alert\">{}</p>\n", html_text(text))
}

/// A link that looks like a button, as HTML.
pub(crate) fn button_link(url: &str, text: &str) -> String {
    format!("<a class=\"button\" href=\"{}\">{}</a>", html_text(url), html_text(text))
}
