//! Where a browser may be sent.

use crate::{
    session::SessionId,
    web::request::{
        ids::{PATH_PARAMETER, split_id},
        url::split_origin,
    },
};
use http::{HeaderValue, uri::PathAndQuery};
use percent_encoding::{
    AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode,
};

/// nginx by default takes 4 KiB for all of a response's headers, and our cookies need room too.
pub(crate) const LONGEST_TARGET: usize = 3000;
/// Illegal in a URL as they stand, like all that is not ASCII.
const ILLEGAL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// Those of [`IN_QUERY`] that a parameter's value cannot do without escaping.
const MUST_IN_QUERY: &AsciiSet =
    &ILLEGAL.add(b'&').add(b'#').add(b'%').add(b'+').add(b';').add(b'\\');

/// A local path, a URL under an allowed base, or a configured URL. Only its parsers make one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SafeRedirect(String);

/// An absolute URL with a path that ends in a slash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BaseUrl(String);

impl BaseUrl {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let whole =
            |url: &(String, &str)| !url.1.contains(['?', '#']) && is_plain(text) && !climbs(url.1);
        let (origin, path) = split_origin(text).filter(whole).ok_or_else(|| {
            format!("{text:?} is not a base URL; write one such as `https://example.com/app`")
        })?;
        Ok(Self(format!("{origin}{}/", path.trim_end_matches('/'))))
    }

    #[cfg(any(feature = "central-client", feature = "central-server"))]
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    #[cfg(feature = "central-server")]
    pub(crate) fn origin(&self) -> &str {
        let path = self.0.match_indices('/').nth(2).map_or(self.0.len(), |(at, _)| at);
        &self.0[..path]
    }

    pub(crate) fn holds(&self, url: &str) -> bool {
        split_origin(url).is_some_and(|(origin, rest)| {
            let path = rest.split(['?', '#']).next().unwrap_or_default();
            !climbs(path) && format!("{origin}{path}/").starts_with(&self.0)
        })
    }
}

/// Browsers read a backslash as a slash, and drop tabs and line breaks.
fn is_plain(text: &str) -> bool {
    let before_query = text.split(['?', '#']).next().unwrap_or_default();
    text.len() <= LONGEST_TARGET && !text.contains(char::is_control) && !before_query.contains('\\')
}

fn climbs(path: &str) -> bool {
    let decoded: Vec<u8> = percent_decode_str(path).collect();
    decoded
        .split(|b| matches!(b, b'/' | b'\\' | b';'))
        .any(|segment| matches!(segment, b"." | b".."))
}

impl SafeRedirect {
    fn escaped(text: &str) -> Self {
        Self(utf8_percent_encode(text, ILLEGAL).to_string())
    }

    /// A target that a client named.
    pub(crate) fn parse(text: &str, allowed: &[BaseUrl]) -> Option<Self> {
        let path = text.split(['?', '#']).next().unwrap_or_default();
        let local = path.starts_with('/') && !path.starts_with("//") && !climbs(path);
        // A planted id would take the user into someone else's session.
        let safe = is_plain(text) && split_id(path).is_none();
        let target = (safe && (local || allowed.iter().any(|base| base.holds(text))))
            .then(|| Self::escaped(text));
        target.filter(|target| target.0.len() <= LONGEST_TARGET)
    }

    /// A URL from the configuration. A path gets the base path.
    pub(crate) fn configured(text: &str, base_path: &str) -> Result<Self, String> {
        let absolute = split_origin(text).is_some() && is_plain(text);
        let url = if absolute { Some(Self::escaped(text)) } else { Self::parse(text, &[]) };
        let url = url.ok_or_else(|| {
            format!("{text:?} is neither a path that starts with one slash nor an http(s) URL")
        })?;
        Ok(if absolute { url } else { Self(format!("{base_path}{}", url.0)) })
    }

    /// The URL of a request, as the client would ask for it again. `id_name` is left out of it.
    pub(crate) fn of_request(uri: &PathAndQuery, base_path: &str, id_name: &str) -> Option<Self> {
        let text = format!("{base_path}/{}", uri.path().trim_start_matches('/'));
        let is_id = |pair: &&str| {
            pair.split('=').next().is_some_and(|name| name.eq_ignore_ascii_case(id_name))
        };
        let query: Vec<&str> = uri
            .query()
            .iter()
            .flat_map(|query| query.split('&'))
            .filter(|pair| !is_id(pair))
            .collect();
        let whole =
            (!query.is_empty()).then(|| Self::parse(&format!("{text}?{}", query.join("&")), &[]));
        // With a query that is too long, the way back leads at least to the right page.
        whole.flatten().or_else(|| Self::parse(&text, &[]))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_local(&self) -> bool {
        self.0.starts_with('/')
    }

    pub(crate) fn path(&self) -> &str {
        self.0.split(['?', '#']).next().unwrap_or_default()
    }

    /// Makes a local path absolute, for a login page on another host.
    pub(crate) fn on(self, origin: &str) -> Self {
        if self.is_local() { Self(format!("{origin}{}", self.0)) } else { self }
    }

    /// Adds a parameter. One that would make the URL too long loses its own query, or is left out.
    pub(crate) fn with_query(&self, name: &str, value: &str) -> Self {
        let (url, fragment) = self.0.split_at(self.0.find('#').unwrap_or(self.0.len()));
        let joint = if url.contains('?') { '&' } else { '?' };
        let without_query = value.split(['?', '#']).next().unwrap_or_default();
        let forms = [(value, IN_QUERY), (value, MUST_IN_QUERY), (without_query, MUST_IN_QUERY)];
        let mut urls = forms.into_iter().map(|(value, set)| {
            format!("{url}{joint}{name}={}{fragment}", utf8_percent_encode(value, set))
        });
        urls.find(|url| url.len() <= LONGEST_TARGET).map_or_else(|| self.clone(), Self)
    }

    pub(crate) fn with_id(self, id: Option<SessionId>) -> Self {
        id.map_or_else(|| self.clone(), |id| Self(add_id(&self.0, &id)))
    }

    pub(crate) fn header(&self) -> HeaderValue {
        HeaderValue::try_from(&self.0).unwrap_or_else(|_| HeaderValue::from_static("/"))
    }
}

pub(crate) fn escape(value: &str) -> String {
    utf8_percent_encode(value, IN_QUERY).to_string()
}

/// Adds the id to a local path. It must not travel to another host.
pub(crate) fn add_id(url: &str, id: &SessionId) -> String {
    if SafeRedirect::parse(url, &[]).is_none() {
        return url.to_owned();
    }
    let (path, rest) = url.split_at(url.find(['?', '#']).unwrap_or(url.len()));
    format!("{path}{PATH_PARAMETER}{}{rest}", id.expose())
}

impl Default for SafeRedirect {
    fn default() -> Self {
        Self("/".into())
    }
}
