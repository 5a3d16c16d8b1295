//! Credentials in the `Authorization` header.

use crate::{credentials::BASE64, realm::Login, support::text::utf8_or_latin1};
use base64::Engine;
use zeroize::Zeroizing;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    Basic,
    Bearer,
}

impl Scheme {
    pub(crate) fn name(self) -> &'static str {
        if self == Self::Basic { "Basic" } else { "Bearer" }
    }

    pub(crate) fn login(self, credentials: &[u8]) -> Option<Login> {
        if self == Self::Bearer {
            return std::str::from_utf8(credentials).ok().map(Login::with_bearer);
        }
        let pair = Zeroizing::new(BASE64.decode(credentials).ok()?);
        let pair = Zeroizing::new(utf8_or_latin1(&pair));
        let (username, password) = pair.split_once(':')?;
        Some(Login::with_password(username, password))
    }
}

/// What follows `scheme` in a header's value, if it starts with that scheme.
pub(crate) fn strip_scheme<'a>(header: &'a [u8], scheme: &str) -> Option<&'a [u8]> {
    let (name, rest) = header.split_at_checked(scheme.len())?;
    (name.eq_ignore_ascii_case(scheme.as_bytes()) && rest.first().is_none_or(|b| *b == b' '))
        .then(|| rest.trim_ascii())
}
