//! Encrypts what goes into a store, with ChaCha20-Poly1305.

use super::{error::Error, secret::random};
use base64::{Engine, engine::general_purpose::STANDARD};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use serde::{Serialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

/// The format's number.
const PREFIX: &str = "1.";

#[derive(Clone)]
pub(crate) struct Cipher(Zeroizing<[u8; 32]>);

impl Cipher {
    pub(crate) fn new(purpose: &str, secret: &[u8]) -> Self {
        Self(Zeroizing::new(
            Sha256::new()
                .chain_update(purpose)
                .chain_update([0])
                .chain_update(secret)
                .finalize()
                .into(),
        ))
    }

    fn key(&self) -> Option<LessSafeKey> {
        UnboundKey::new(&CHACHA20_POLY1305, &*self.0).ok().map(LessSafeKey::new)
    }

    /// It opens only with the same `context`.
    pub(crate) fn seal(&self, value: &impl Serialize, context: &str) -> Result<String, Error> {
        let (nonce, mut bytes) =
            (random::<NONCE_LEN>()?, Zeroizing::new(serde_json::to_vec(value).unwrap_or_default()));
        let seal = |key: LessSafeKey| {
            key.seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(context),
                &mut *bytes,
            )
            .ok()
        };
        self.key()
            .and_then(seal)
            .ok_or_else(|| Error::unavailable("encryption", "nothing was sealed"))?;
        Ok(format!("{PREFIX}{}", STANDARD.encode([&nonce, &bytes[..]].concat())))
    }

    pub(crate) fn open<T: DeserializeOwned>(&self, text: &str, context: &str) -> Option<T> {
        let mut bytes = Zeroizing::new(STANDARD.decode(text.strip_prefix(PREFIX)?).ok()?);
        let (nonce, sealed) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        let plain = self
            .key()?
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(context), sealed)
            .ok()?;
        serde_json::from_slice(plain).ok()
    }
}
