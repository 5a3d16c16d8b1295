//! Reads a request's path in every way that the app might, or refuses it.

use super::ids::split_id;
use crate::{
    rules::{Picks, Table},
    support::error::{Error, ErrorKind},
};
use http::StatusCode;
use percent_encoding::percent_decode_str;
use std::borrow::Cow;

const LONGEST_PATH: usize = 8 * 1024;

/// Which doubtful paths are served.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PathPolicy {
    pub(crate) allow_escaped_slash: bool,
    pub(crate) allow_semicolon: bool,
    pub(crate) block_non_ascii: bool,
    pub(crate) block_escaped_dot: bool,
}

/// A path that passed the checks. Only [`Self::parse`] makes one.
#[derive(Debug)]
pub(crate) struct RequestPath<'a> {
    /// As a router matches it: escapes stay, except those that a URL cannot do without.
    routed: Cow<'a, str>,
    /// As a file server reads it, if that differs.
    decoded: Option<String>,
}

fn bad(reason: &'static str) -> Error {
    Error::new(ErrorKind::BadRequest, reason)
}

impl<'a> RequestPath<'a> {
    pub(crate) fn parse(raw: &'a str, policy: PathPolicy) -> Result<Self, Error> {
        if raw.len() > LONGEST_PATH {
            return Err(Error::too_large(
                StatusCode::URI_TOO_LONG,
                "the path is longer than 8 KiB",
            ));
        }
        if !raw.starts_with('/') {
            return Err(bad("the path does not start with a slash"));
        }
        let special = |b: u8| !b.is_ascii_graphic() | (b == b'%') | (b == b';') | (b == b'\\');
        if !raw.bytes().fold(false, |any, b| any | special(b)) {
            check_segments(raw)?;
            return Ok(Self { routed: Cow::Borrowed(raw), decoded: None });
        }

        let (routed, decoded) = unescape(raw, policy)?;
        if decoded.contains(|c: char| c == '\\' || c.is_control()) {
            return Err(bad("the path holds a backslash or a control character"));
        }
        if policy.block_non_ascii && !decoded.is_ascii() {
            return Err(bad("the path is not ASCII, and `invalidRequest.blockNonAscii` is set"));
        }
        if decoded.contains(';') && !policy.allow_semicolon {
            return Err(bad(match split_id(raw) {
                Some(_) => "session ids in URLs are off; `Builder::ids_in_urls` turns them on",
                None => "the path holds a semicolon; `Builder::allow_semicolons` would let it pass",
            }));
        }
        check_segments(&without_parameters(&decoded))?;
        let decoded = (decoded != routed).then_some(decoded);
        Ok(Self { routed: Cow::Owned(routed), decoded })
    }

    pub(crate) fn routed(&self) -> &str {
        &self.routed
    }

    /// Adds the rules that the readings pick.
    pub(crate) fn pick(&self, table: &Table, method: &str, picks: &mut Picks) {
        let under = |text: &str, picks: &mut Picks| {
            table.pick(method, text, picks);
            if let Cow::Owned(cut) = without_parameters(text) {
                table.pick(method, &cut, picks);
            }
        };
        let Some(decoded) = &self.decoded else { return under(&self.routed, picks) };
        under(decoded, picks);
        let mut routed = Picks::new();
        under(&self.routed, &mut routed);
        for mut pick in routed {
            // A router hands its captures to the handler decoded.
            for capture in &mut pick.captures {
                *capture = percent_decode_str(capture).decode_utf8_lossy().into_owned();
            }
            if !picks.contains(&pick) {
                picks.push(pick);
            }
        }
    }
}

fn unescape(raw: &str, policy: PathPolicy) -> Result<(String, String), Error> {
    let (mut routed, mut decoded, mut rest) = (Vec::new(), Vec::new(), raw.as_bytes());
    while let Some(&first) = rest.first() {
        let (mut byte, mut length) = ([first], 1);
        if first == b'%' {
            let digits = rest.get(1..3).unwrap_or_default();
            hex::decode_to_slice(digits, &mut byte)
                .map_err(|_| bad("the path holds a `%` without two hex digits"))?;
            length = 3;
            if byte == *b"/" && !policy.allow_escaped_slash {
                return Err(bad(
                    "the path holds an escaped slash; `Builder::allow_escaped_slashes` would let it pass",
                ));
            }
            if byte == *b"." && policy.block_escaped_dot {
                return Err(bad("the path holds an escaped dot"));
            }
        }
        decoded.push(byte[0]);
        routed.extend_from_slice(if byte[0].is_ascii_graphic() { &rest[..length] } else { &byte });
        rest = &rest[length..];
    }
    let text =
        |bytes| String::from_utf8(bytes).map_err(|_| bad("the path's escapes are not UTF-8"));
    Ok((text(routed)?, text(decoded)?))
}

fn check_segments(path: &str) -> Result<(), Error> {
    if path.as_bytes().split(|b| *b == b'/').any(|segment| matches!(segment, b"." | b"..")) {
        return Err(bad("the path holds a `.` or `..` segment"));
    }
    Ok(())
}

/// As a servlet container behind this app would read it.
fn without_parameters(path: &str) -> Cow<'_, str> {
    if !path.as_bytes().contains(&b';') {
        return Cow::Borrowed(path);
    }
    let segments = path.split('/').map(|segment| segment.split(';').next().unwrap_or_default());
    Cow::Owned(segments.collect::<Vec<_>>().join("/"))
}
