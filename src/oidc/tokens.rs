//! A session's tokens, and how they are encrypted for the store.

use crate::{
    jwt::Claims,
    login::ActiveSession,
    session::ProviderSession,
    support::{
        clock::Timestamp,
        error::Error,
        secret::{Key, random},
    },
};
use base64::{Engine, engine::general_purpose::STANDARD};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::time::Duration;
use zeroize::Zeroizing;

/// How long before its end a token is replaced, so that it lasts for the call that it is fetched for.
const MARGIN: Duration = Duration::from_secs(30);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tokens {
    pub(super) access: String,
    pub(super) refresh: Option<String>,
    pub(super) id: Option<String>,
    /// When the access token is to be replaced, and when it ends.
    pub(super) due_and_end: Option<(Timestamp, Timestamp)>,
    pub(super) claims: Claims,
}

impl Tokens {
    /// From the token endpoint's answer.
    pub(super) fn of(answer: &Claims, now: Timestamp) -> Option<Self> {
        let text = |name| answer.text(name).filter(|token| !token.is_empty()).map(str::to_owned);
        let life = answer
            .scalar("expires_in")
            .and_then(|seconds| seconds.parse().ok())
            .map(Duration::from_secs);
        Some(Self {
            access: text("access_token")?,
            refresh: text("refresh_token"),
            id: text("id_token"),
            due_and_end: life.map(|life| (now + (life - MARGIN.min(life / 2)), now + life)),
            claims: Claims::default(),
        })
    }

    /// As a session value.
    pub(super) fn seal(&self, secret: Key) -> Result<String, Error> {
        let (nonce, mut bytes) =
            (random::<NONCE_LEN>()?, Zeroizing::new(serde_json::to_vec(self).unwrap_or_default()));
        let sealed = cipher(secret).and_then(|key| {
            key.seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::empty(),
                &mut *bytes,
            )
            .ok()
        });
        sealed.ok_or_else(|| Error::unavailable("encryption", "the tokens were not sealed"))?;
        Ok(format!("\"1.{}\"", STANDARD.encode([&nonce, &bytes[..]].concat())))
    }

    pub(super) fn in_session(session: &ActiveSession) -> Option<Self> {
        let text =
            session.record.value(ProviderSession::TOKENS)?.trim_matches('"').strip_prefix("1.")?;
        let mut bytes = Zeroizing::new(STANDARD.decode(text).ok()?);
        let (nonce, sealed) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        let plain = cipher(session.provider()?.secret)?
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), sealed)
            .ok()?;
        serde_json::from_slice(plain).ok()
    }
}

fn cipher(secret: Key) -> Option<LessSafeKey> {
    UnboundKey::new(&CHACHA20_POLY1305, &Sha256::digest(format!("tokens\0{secret}")))
        .ok()
        .map(LessSafeKey::new)
}
