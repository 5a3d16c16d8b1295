//! Takes URLs apart.

/// The origin as a browser writes it, and the rest.
pub(crate) fn split_origin(url: &str) -> Option<(String, &str)> {
    let (scheme, rest) = url.split_once("://")?;
    let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let usual_port = match scheme.to_ascii_lowercase().as_str() {
        "http" => ":80",
        "https" => ":443",
        _ => return None,
    };
    let authority = authority.strip_suffix(usual_port).unwrap_or(authority);
    is_authority(authority).then(|| (format!("{scheme}://{authority}").to_ascii_lowercase(), rest))
}

/// A host with an optional port, and nothing else.
pub(crate) fn is_authority(text: &str) -> bool {
    text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.:[]".contains(&b))
        && text.parse::<http::uri::Authority>().is_ok_and(|authority| !authority.host().is_empty())
}

pub(crate) fn query_value(query: Option<&str>, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(query?.as_bytes());
    pairs.find(|(own, _)| own == name).map(|(_, value)| value.into_owned())
}
