//! Authenticator codes, as every app makes them, and recovery codes.

use crate::support::{
    clock::Timestamp,
    error::Error,
    secret::{Key, random},
};
use serde::{Deserialize, Serialize};
use totp_rs::{Algorithm, Secret};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

/// No letter or digit of these looks like another.
const RECOVERY_ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
const RECOVERY_LENGTH: usize = 16;
const RECOVERY_CODES: usize = 10;
const DIGITS: u8 = 6;

/// The secret that an authenticator app shares with us.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct TotpSecret(Zeroizing<Vec<u8>>);

/// What someone has typed, without the spaces and dashes that group it.
pub(super) enum Code {
    Totp(Zeroizing<String>),
    /// Its hash.
    Recovery(Key),
    /// It cannot be right, and so is no guess.
    Malformed,
}

impl TotpSecret {
    pub(super) fn new() -> Result<Self, Error> {
        Ok(Self(random::<20>()?.to_vec().into()))
    }

    /// Takes it as apps show it: in either case, with spaces and padding. The shortest that they make has 80 bits.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let plain =
            Zeroizing::new(text.replace([' ', '-'], "").trim_end_matches('=').to_ascii_uppercase());
        let secret = Secret::try_from_base32(&*plain)
            .ok()
            .filter(|secret| (10..=128).contains(&secret.len()))?;
        Some(Self(secret.to_vec().into()))
    }

    pub(super) fn base32(&self) -> String {
        Secret::from(&self.0[..]).to_base32()
    }

    /// The step that `code` is for, if that is this one or a neighbour.
    pub(super) fn step_of(&self, code: &str, now: Timestamp) -> Option<u64> {
        let builder = totp_rs::Builder::new()
            .with_algorithm(Algorithm::SHA1)
            .with_digits(DIGITS)
            .with_step_duration(30);
        // This only allows the secrets of fewer than 128 bits that are in wide use.
        builder
            .with_skew(1)
            .with_secret(&self.0[..])
            .build_noncompliant()
            .check(code, now.as_millis() / 1000)
    }
}

impl TryFrom<String> for TotpSecret {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&Zeroizing::new(text)).ok_or("not base32")
    }
}

impl From<TotpSecret> for String {
    fn from(secret: TotpSecret) -> Self {
        secret.base32()
    }
}

impl Code {
    pub(super) fn of(typed: &str) -> Self {
        let chars = typed
            .nfkc()
            .take(200)
            .filter(|c| !c.is_whitespace() && *c != '-')
            .map(|c| c.to_ascii_lowercase());
        let plain: Zeroizing<String> = chars.collect::<String>().into();
        match plain.len() {
            length
                if length == usize::from(DIGITS)
                    && plain.bytes().all(|byte| byte.is_ascii_digit()) =>
            {
                Self::Totp(plain)
            }
            RECOVERY_LENGTH => {
                Self::Recovery(Key::of(plain.replace('o', "0").replace(['i', 'l'], "1").as_bytes()))
            }
            _ => Self::Malformed,
        }
    }
}

/// New codes of 80 bits each, and their hashes.
pub(super) fn recovery_codes() -> Result<(Vec<String>, Vec<Key>), Error> {
    let one = |_| {
        let plain = random::<RECOVERY_LENGTH>()?
            .map(|byte| RECOVERY_ALPHABET[usize::from(byte) % RECOVERY_ALPHABET.len()]);
        Ok((in_fours(&String::from_utf8_lossy(&plain), "-"), Key::of(&plain)))
    };
    (0..RECOVERY_CODES).map(one).collect()
}

pub(super) fn in_fours(text: &str, separator: &str) -> String {
    text.as_bytes().chunks(4).map(String::from_utf8_lossy).collect::<Vec<_>>().join(separator)
}
