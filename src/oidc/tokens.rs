//! A session's tokens, and how they are encrypted for the store.

use crate::{
    jwt::Claims,
    login::ActiveSession,
    session::ProviderSession,
    support::{clock::Timestamp, error::Error, seal::Cipher, secret::Key},
};
use serde::{Deserialize, Serialize};
use std::time::Duration;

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
        Ok(format!("\"{}\"", cipher(secret).seal(self, "")?))
    }

    pub(super) fn in_session(session: &ActiveSession) -> Option<Self> {
        cipher(session.provider()?.secret)
            .open(session.record.value(ProviderSession::TOKENS)?.trim_matches('"'), "")
    }
}

fn cipher(secret: Key) -> Cipher {
    Cipher::new("tokens", secret.to_string().as_bytes())
}
