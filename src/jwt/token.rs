//! A signed token, taken apart and not yet believed.

use super::Claims;
use crate::support::{clock::Timestamp, error::Error};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::Algorithm;
use serde::{Deserialize, de::DeserializeOwned};
use std::time::Duration;

/// How far the provider's clock may be off.
pub(crate) const LEEWAY: Duration = Duration::from_secs(60);
const LONGEST: usize = 32 * 1024;

/// Why a provider's word is not taken.
pub(crate) enum Rejection {
    /// The text may be shown to whoever sent it.
    Invalid(String),
    Outage(Error),
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        Self::Outage(error)
    }
}

pub(crate) fn invalid<T>(reason: impl Into<String>) -> Result<T, Rejection> {
    Err(Rejection::Invalid(reason.into()))
}

pub(crate) struct Token<'a> {
    pub(super) algorithm: Algorithm,
    pub(super) key_id: Option<String>,
    /// In lower case, without `application/`.
    kind: Option<String>,
    pub(crate) claims: Claims,
    pub(super) signed: &'a str,
    pub(super) signature: Vec<u8>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    crit: Option<serde_json::Value>,
}

impl<'a> Token<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self, Rejection> {
        if text.len() > LONGEST {
            return invalid("the token is longer than 32 KiB");
        }
        let parts = || {
            let (signed, signature) = text.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            Some((
                decode::<Header>(header)?,
                decode(claims)?,
                signed,
                URL_SAFE_NO_PAD.decode(signature).ok()?,
            ))
        };
        let Some((header, claims, signed, signature)) = parts() else {
            return invalid("the token is not a signed JWT");
        };
        let Ok(algorithm) = header.alg.replace("Ed25519", "EdDSA").parse() else {
            return invalid(
                "the token is not signed with one of the RS, PS, HS, ES256, ES384 and EdDSA algorithms",
            );
        };
        if header.crit.is_some() {
            return invalid("the token has a critical extension, and none is understood");
        }
        let kind = header.typ.map(|kind| kind.to_ascii_lowercase().replace("application/", ""));
        Ok(Self { algorithm, key_id: header.kid, kind, claims, signed, signature })
    }

    /// `kinds` are the values of `typ` that fit, beside `JWT` and none.
    pub(crate) fn require_kind(&self, kinds: &[&str]) -> Result<(), Rejection> {
        let fits = self.kind.as_deref().is_none_or(|kind| kind == "jwt" || kinds.contains(&kind));
        if fits {
            Ok(())
        } else {
            invalid("the token's `typ` says that it is meant for something else")
        }
    }

    pub(crate) fn require_audience(&self, claim: &str, audience: &str) -> Result<(), Rejection> {
        if self.claims.has(claim, audience) {
            return Ok(());
        }
        invalid(format!(
            "the token is not meant for `{audience}`: its `{claim}` is {}",
            self.claims.shown(claim)
        ))
    }

    /// A claim that holds seconds since the epoch.
    pub(crate) fn time(&self, claim: &str) -> Result<Option<Timestamp>, Rejection> {
        let Some(value) = self.claims.get(claim) else { return Ok(None) };
        match value.as_f64() {
            Some(seconds) => Ok(Some(Timestamp::from_millis((seconds * 1000.0) as u64))),
            None => invalid(format!("the token's `{claim}` is not a number")),
        }
    }

    /// Gives the time from which it is no longer good.
    pub(crate) fn require_current(&self, now: Timestamp) -> Result<Timestamp, Rejection> {
        let Some(expiry) = self.time("exp")? else { return invalid("the token has no `exp`") };
        match self.time("nbf")?.max(self.time("iat")?) {
            _ if now >= expiry + LEEWAY => invalid(format!("the token expired at {expiry}")),
            Some(start) if now + LEEWAY < start => {
                invalid(format!("the token is not good before {start}; check both clocks"))
            }
            _ => Ok(expiry + LEEWAY),
        }
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}
