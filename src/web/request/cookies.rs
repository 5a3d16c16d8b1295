//! Reads the `Cookie` header.

use http::{HeaderMap, header};

/// The name of the cookie that holds the page to go back to after a login.
pub(crate) const SAVED_REQUEST: &str = "keep_next";

/// The name of the cookie that tells one browser from another before it has a session.
pub(crate) const BROWSER: &str = "keep_browser";

/// Every name and value in a `Cookie` header. Malformed pairs are passed over.
pub(crate) fn pairs(header: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut start = 0;
    memchr::memchr_iter(b';', header).chain([header.len()]).filter_map(move |end| {
        let pair = &header[start..end];
        start = end + 1;
        let (name, value) = pair.split_at(pair.iter().position(|b| *b == b'=')?);
        let value = value[1..].trim_ascii();
        let unquoted = value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\""));
        Some((name.trim_ascii(), unquoted.unwrap_or(value)))
    })
}

/// The values of all cookies of one name.
pub(crate) fn values<'a>(headers: &'a HeaderMap, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    let all = headers.get_all(header::COOKIE).iter().flat_map(|header| pairs(header.as_bytes()));
    all.filter(move |(own, _)| *own == name.as_bytes()).map(|(_, value)| value)
}
