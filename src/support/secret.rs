//! Random secrets, and the hashes that stand for them outside the process.

use super::error::ErrorKind;
use crate::support::error::Error;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::{fmt, str::FromStr};
use subtle::ConstantTimeEq;

/// The name of a stored record: a hash of its secret id, safe to log and to show.
///
/// It prints and parses as 40 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Key([u8; 20]);

impl Key {
    pub(crate) const MIN: Self = Self([0; 20]);
    pub(crate) const MAX: Self = Self([u8::MAX; 20]);

    /// The first 160 bits of the SHA-256 of `secret`.
    pub(crate) fn of(secret: &[u8]) -> Self {
        let mut key = [0; 20];
        key.copy_from_slice(&Sha256::digest(secret)[..20]);
        Self(key)
    }

    /// The key of something that is not a session. It ends in four zero bytes.
    pub(crate) fn derive(purpose: &str, name: &str) -> Self {
        let mut key = Self::of(format!("{purpose}\0{name}").as_bytes());
        key.0[16..].fill(0);
        key
    }

    #[cfg(feature = "central-server")]
    pub(crate) fn is_derived(&self) -> bool {
        self.0[16..] == [0; 4]
    }

    /// Enough to find a cache entry, and too little to ask a central server for the record.
    pub(crate) fn half(mut self) -> Self {
        self.0[10..].fill(0);
        self
    }

    /// Hides this secret under `id`, or shows it again. An id must be used for only one secret.
    pub(crate) fn masked_by(mut self, id: &str) -> Self {
        let mask = Self::of(format!("mask\0{id}").as_bytes());
        self.0.iter_mut().zip(mask.0).for_each(|(byte, mask)| *byte ^= mask);
        self
    }

    pub(crate) fn is_hash_of(&self, secret: &[u8]) -> bool {
        self.0.ct_eq(&Self::of(secret).0).into()
    }

    pub(crate) fn prefix(&self) -> [u8; 4] {
        [self.0[0], self.0[1], self.0[2], self.0[3]]
    }
}

/// It is a hash already, so a part will do.
impl std::hash::Hash for Key {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.first_chunk().copied().map_or(0, u64::from_le_bytes));
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({self})")
    }
}

impl FromStr for Key {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut key = [0; 20];
        hex::decode_to_slice(text, &mut key)
            .map_err(|_| Error::new(ErrorKind::BadRequest, "a key is 40 hex digits"))?;
        Ok(Self(key))
    }
}

impl TryFrom<String> for Key {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Key> for String {
    fn from(key: Key) -> Self {
        key.to_string()
    }
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|e| Error::unavailable("the system's random generator", e.to_string()))?;
    Ok(bytes)
}

/// 192 random bits as 32 characters that need no escaping in a URL, cookie or header.
pub(crate) fn token() -> Result<String, Error> {
    Ok(URL_SAFE_NO_PAD.encode(random::<24>()?))
}

/// HMAC-SHA-256 over length-prefixed parts, in the shape of a [`token`].
pub(crate) fn keyed_token(key: &[u8], parts: &[&[u8]]) -> String {
    let mut mac = Hmac::<Sha256>::new(&{
        let mut block = hmac::digest::Key::<Hmac<Sha256>>::default();
        block[..32].copy_from_slice(&Sha256::digest(key));
        block
    });
    for part in parts {
        mac.update(&(part.len() as u64).to_be_bytes());
        mac.update(part);
    }
    URL_SAFE_NO_PAD.encode(&mac.finalize().into_bytes()[..24])
}
