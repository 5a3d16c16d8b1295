//! The secret that names a session.

use crate::support::secret::Key;
use std::fmt;

/// The secret that a client presents. Whoever has it has the session, so it does not print.
#[derive(Clone, Copy)]
pub struct SessionId {
    bytes: [u8; LONGEST],
    len: u8,
}

/// 128 bits in base64.
const SHORTEST: usize = 22;
const LONGEST: usize = 64;

impl SessionId {
    /// `None` unless it is 22 to 64 letters, digits, `-` or `_`.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let fits = |b: &u8| b.is_ascii_alphanumeric() | (*b == b'-') | (*b == b'_');
        if !(SHORTEST..=LONGEST).contains(&text.len())
            || !text.iter().fold(true, |ok, b| ok & fits(b))
        {
            return None;
        }
        let mut bytes = [0; LONGEST];
        bytes[..text.len()].copy_from_slice(text);
        Some(Self { bytes, len: text.len() as u8 })
    }

    /// The secret itself, to hand to the client that owns it.
    pub fn expose(&self) -> &str {
        std::str::from_utf8(&self.bytes[..self.len.into()]).unwrap_or_default()
    }

    /// The hash that stores, logs and session lists know it by.
    pub fn key(&self) -> Key {
        Key::of(&self.bytes[..self.len.into()])
    }
}

impl fmt::Debug for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SessionId").field(&self.key()).finish()
    }
}
