//! The logins that a browser has begun. Each is a cookie of its own, and the server keeps nothing.
//!
//! The cookie holds a secret, from which `state`, `nonce` and the PKCE verifier are derived. So only the browser
//! that began a login can end it, on whichever instance.

use crate::{
    support::{
        clock::Timestamp,
        error::Error,
        secret::{keyed_token, token},
    },
    web::{
        filters::FilterContext,
        request::cookies,
        response::{
            CookieSettings, SameSite,
            redirect::{SafeRedirect, escape},
        },
    },
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use http::{HeaderValue, header};
use sha2::{Digest, Sha256};
use std::time::Duration;
use subtle::ConstantTimeEq;

const PREFIX: &str = "keep_login_";
const LIFE: Duration = Duration::from_mins(15);
const MOST_PENDING: usize = 5;
/// Proxies allow some 4 KiB for a response's headers, and 8 KiB for a request's cookies.
const LONGEST_TARGET: usize = 1200;
/// Tabs that start at once do not see each other's cookies. So those with a longer way back than this share a
/// few names, and cannot pile up.
const SHORT_TARGET: usize = 200;
const SHARED_NAMES: [&str; 3] = ["long-one", "long-two", "long-end"];

/// The cookie that counts the logins which have followed each other within seconds.
const ROUNDS: &str = "keep_logins";
const ROUND_TAKES: Duration = Duration::from_secs(5);
const MOST_ROUNDS: u64 = 3;

pub(super) struct Pending {
    provider: String,
    secret: String,
    pub(super) began: Timestamp,
    /// The provider was asked to have the user prove themselves anew.
    pub(super) is_fresh: bool,
    /// It has not been checked since it came back.
    pub(super) target: String,
}

impl Pending {
    pub(super) fn new(
        provider: &str,
        began: Timestamp,
        is_fresh: bool,
        target: &SafeRedirect,
    ) -> Result<Self, Error> {
        let target = [target.as_str(), target.path()]
            .into_iter()
            .find(|text| escape(text).len() <= LONGEST_TARGET)
            .unwrap_or_default();
        Ok(Self {
            provider: provider.into(),
            secret: token()?,
            began,
            is_fresh,
            target: target.into(),
        })
    }

    fn parse(provider: &str, value: &[u8]) -> Option<Self> {
        let [began, is_fresh, secret, target] =
            std::str::from_utf8(value).ok()?.splitn(4, '.').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        Some(Self {
            provider: provider.into(),
            secret: Some(secret).filter(|secret| secret.len() == 32)?.into(),
            began: Timestamp::from_millis(began.parse().ok()?),
            is_fresh: is_fresh == "1",
            target: percent_encoding::percent_decode_str(target).decode_utf8().ok()?.into(),
        })
    }

    /// The login that the provider's answer belongs to.
    pub(super) fn find(context: &FilterContext<'_>, provider: &str, state: &str) -> Option<Self> {
        let mut all = held(context).filter_map(|(_, value)| Self::parse(provider, value));
        all.find(|own| own.state().as_bytes().ct_eq(state.as_bytes()).into())
            .filter(|own| context.caller().engine().now() < own.began + LIFE)
    }

    fn derive(&self, purpose: &str) -> String {
        keyed_token(self.secret.as_bytes(), &[self.provider.as_bytes(), purpose.as_bytes()])
    }

    pub(super) fn state(&self) -> String {
        self.derive("state")
    }

    pub(super) fn nonce(&self) -> String {
        self.derive("nonce")
    }

    pub(super) fn verifier(&self) -> String {
        self.derive("verifier") + &self.derive("verifier, second half")
    }

    pub(super) fn challenge(&self) -> String {
        URL_SAFE_NO_PAD.encode(Sha256::digest(self.verifier()))
    }

    /// `others` are the browser's logins, with the newest first.
    fn cookie_name(&self, others: &[(&str, &[u8])]) -> String {
        let own = self.derive("cookie");
        if escape(&self.target).len() <= SHORT_TARGET {
            return format!("{PREFIX}{}", &own[..8]);
        }
        let mut names = SHARED_NAMES.map(|name| format!("{PREFIX}{name}"));
        names.rotate_left(own.bytes().map(usize::from).sum::<usize>() % SHARED_NAMES.len());
        let age =
            |name: &String| others.iter().position(|(own, _)| own == name).unwrap_or(usize::MAX);
        names.into_iter().max_by_key(age).unwrap_or_default()
    }

    /// Its cookie, after the removals of the oldest others that are too many.
    pub(super) fn cookies(&self, context: &FilterContext<'_>) -> Vec<HeaderValue> {
        let mut others: Vec<_> = held(context).collect();
        others.sort_by_key(|(_, value)| {
            std::cmp::Reverse(Self::parse("", value).map(|own| own.began))
        });
        let name = self.cookie_name(&others);
        others.retain(|(own, _)| *own != name);
        let surplus = others
            .iter()
            .skip(MOST_PENDING - 1)
            .take(16)
            .filter_map(|(name, _)| cookie(context, name, LIFE).header(None));
        let value = format!(
            "{}.{}.{}.{}",
            self.began.as_millis(),
            u8::from(self.is_fresh),
            self.secret,
            escape(&self.target)
        );
        surplus.chain(cookie(context, &name, LIFE).header(Some(&value))).collect()
    }

    pub(super) fn removal(&self, context: &FilterContext<'_>) -> Option<HeaderValue> {
        let is_this = |value| Self::parse("", value).is_some_and(|own| own.secret == self.secret);
        let (name, _) = held(context).find(|(_, value)| is_this(value))?;
        cookie(context, name, LIFE).header(None)
    }
}

fn held<'a>(context: &'a FilterContext<'_>) -> impl Iterator<Item = (&'a str, &'a [u8])> {
    let all = context
        .parts
        .headers
        .get_all(header::COOKIE)
        .iter()
        .flat_map(|header| cookies::pairs(header.as_bytes()));
    let is_ours = |name: &&str| {
        name.strip_prefix(PREFIX)
            .is_some_and(|rest| rest.len() == 8 && URL_SAFE_NO_PAD.decode(rest).is_ok())
    };
    all.filter_map(move |(name, value)| {
        Some((std::str::from_utf8(name).ok().filter(is_ours)?, value))
    })
}

/// It is `Lax` whatever the session's is, since it must come back with the provider's redirect.
fn cookie(context: &FilterContext<'_>, name: &str, life: Duration) -> CookieSettings {
    let (path, secure) =
        (Some(context.entry.login_url.path().into()), !context.response_settings.insecure_cookies);
    CookieSettings {
        name: name.into(),
        path,
        domain: None,
        same_site: SameSite::Lax,
        max_age: Some(life),
        secure,
    }
}

fn rounds(context: &FilterContext<'_>) -> u64 {
    let parse = |value| {
        let (count, at) = std::str::from_utf8(value).ok()?.split_once('.')?;
        count.parse().ok().filter(|_| {
            at.parse().is_ok_and(|at| {
                context.caller().engine().now() < Timestamp::from_millis(at) + ROUND_TAKES
            })
        })
    };
    cookies::values(&context.parts.headers, ROUNDS).find_map(parse).unwrap_or(0)
}

/// Whether each login has only led to the next, as when the session's cookie does not come back.
pub(super) fn is_looping(context: &FilterContext<'_>) -> bool {
    rounds(context) >= MOST_ROUNDS
}

pub(super) fn count_round(context: &FilterContext<'_>) -> Option<HeaderValue> {
    let value = format!(
        "{}.{}",
        rounds(context).saturating_add(1),
        context.caller().engine().now().as_millis()
    );
    cookie(context, ROUNDS, ROUND_TAKES).header(Some(&value))
}

pub(super) fn forget_rounds(context: &FilterContext<'_>) -> Option<HeaderValue> {
    cookie(context, ROUNDS, ROUND_TAKES).header(None)
}
