//! One issuer of tokens: its discovery document, its keys, and whether a token is from it.

use super::{
    Claims,
    fetch::{Fetcher, check_url},
    keys::{KeySet, Verdict},
    remote::{Fetch, Remote},
    token::{Rejection, Token, invalid},
};
use crate::support::{clock::Timestamp, error::Error, text::shorten};
use parking_lot::Mutex;
use serde::Deserialize;
use std::{sync::Arc, time::Duration};
use zeroize::Zeroizing;

/// Anyone can send a token that names an unknown key.
const BETWEEN_SEARCHES: Duration = Duration::from_secs(10);
/// What stands for the tenant in an issuer that Microsoft Entra shares among tenants.
pub(crate) const TENANT: &str = "{tenantid}";
pub(crate) const GOOGLE: &str = "https://accounts.google.com";

#[derive(Clone, Default)]
pub(crate) struct IssuerSettings {
    pub(crate) issuer: String,
    pub(crate) discovery_url: Option<String>,
    pub(crate) keys: KeySource,
}

#[derive(Clone, Default)]
pub(crate) enum KeySource {
    #[default]
    Discovered,
    Url(String),
    Text(String),
    Secret(Zeroizing<Vec<u8>>),
}

#[derive(Default, Deserialize)]
#[serde(default)]
#[cfg_attr(not(feature = "oidc"), allow(dead_code))]
pub(crate) struct Discovery {
    issuer: String,
    jwks_uri: Option<String>,
    pub(crate) authorization_endpoint: Option<String>,
    pub(crate) token_endpoint: Option<String>,
    pub(crate) userinfo_endpoint: Option<String>,
    pub(crate) end_session_endpoint: Option<String>,
    pub(crate) token_endpoint_auth_methods_supported: Option<Vec<String>>,
    pub(crate) authorization_response_iss_parameter_supported: Option<bool>,
}

pub(crate) struct Issuer {
    pub(crate) name: String,
    pub(crate) fetcher: Arc<Fetcher>,
    discovery_url: String,
    discovery: Arc<Remote<Discovery>>,
    jwks_url: Option<String>,
    fixed_keys: Option<KeySet>,
    keys: Arc<Remote<KeySet>>,
    last_search: Mutex<Option<Timestamp>>,
}

impl Issuer {
    /// It connects to nothing.
    pub(crate) fn new(
        IssuerSettings { issuer, discovery_url, keys }: IssuerSettings,
    ) -> Result<Arc<Self>, String> {
        let discovery_url = discovery_url.unwrap_or_else(|| {
            format!(
                "{}/.well-known/openid-configuration",
                issuer.trim_end_matches('/').replace(TENANT, "common")
            )
        });
        let (jwks_url, fixed_keys) = match keys {
            _ if issuer.trim().is_empty() => {
                return Err("it has no issuer; give it the `iss` of the provider's tokens".into());
            }
            KeySource::Discovered => check_url("the issuer or its discovery URL", &discovery_url)
                .map(|()| (None, None))?,
            KeySource::Url(url) => {
                check_url("the URL of the keys", &url).map(|()| (Some(url), None))?
            }
            KeySource::Text(text) => (
                None,
                Some(
                    KeySet::from_text(&text)
                        .map_err(|why| format!("its key cannot be used: {why}"))?,
                ),
            ),
            KeySource::Secret(secret) => (
                None,
                Some(
                    KeySet::from_secret(&secret)
                        .map_err(|why| format!("its secret cannot be used: {why}"))?,
                ),
            ),
        };
        let (fetcher, last_search) = Default::default();
        Ok(Arc::new(Self {
            name: issuer,
            fetcher,
            discovery_url,
            discovery: Remote::new(),
            jwks_url,
            fixed_keys,
            keys: Remote::new(),
            last_search,
        }))
    }

    /// Takes over what `old` has fetched from the same places, so that a reload can come during an outage.
    pub(crate) fn inherit(&self, old: &Self) {
        if self.discovery_url == old.discovery_url {
            self.discovery.inherit(&old.discovery);
            if self.jwks_url == old.jwks_url {
                self.keys.inherit(&old.keys);
            }
        }
    }

    pub(crate) async fn discovery(
        self: &Arc<Self>,
        now: Timestamp,
    ) -> Result<Arc<Discovery>, Error> {
        let own = self.clone();
        let fetch = async move {
            let url = &own.discovery_url;
            let failed = |why: String| Error::unavailable(url, why);
            check_url("it", url).map_err(failed)?;
            let (found, life) = own.fetcher.get::<Discovery>(url).await?;
            if found.issuer != own.name {
                let theirs = shorten(&found.issuer, 200);
                return Err(failed(format!(
                    "it names the issuer {theirs:?}, and ours is set to {:?}; the two must be the very same text",
                    own.name
                )));
            }
            let urls = [
                &found.jwks_uri,
                &found.authorization_endpoint,
                &found.token_endpoint,
                &found.userinfo_endpoint,
                &found.end_session_endpoint,
            ];
            urls.into_iter()
                .flatten()
                .try_for_each(|url| check_url("one of its endpoints", url))
                .map_err(failed)?;
            Ok((found, life))
        };
        self.discovery.get(now, Box::pin(fetch)).await
    }

    fn fetch_keys(self: &Arc<Self>, now: Timestamp) -> Fetch<KeySet> {
        let own = self.clone();
        Box::pin(async move {
            let url = match &own.jwks_url {
                Some(url) => url.clone(),
                None => own.discovery(now).await?.jwks_uri.clone().ok_or_else(|| {
                    Error::unavailable(&own.discovery_url, "it has no `jwks_uri`")
                })?,
            };
            let (document, life) = own.fetcher.get(&url).await?;
            Ok((KeySet::from_jwks(&document).map_err(|why| Error::unavailable(&url, why))?, life))
        })
    }

    /// Whether claims name this issuer. It needs no key, so another issuer's token causes no call.
    pub(crate) fn require_named_in(&self, claims: &Claims) -> Result<(), Rejection> {
        if names(&self.name, claims)
            || (self.name == GOOGLE && claims.text("iss") == GOOGLE.strip_prefix("https://"))
        {
            return Ok(());
        }
        invalid(format!(
            "the token's issuer is {}, and only {:?} is accepted",
            claims.shown("iss"),
            self.name
        ))
    }

    /// Checks the issuer and the signature, and no other claim.
    pub(crate) async fn require_signed(
        self: &Arc<Self>,
        token: &Token<'_>,
        now: Timestamp,
    ) -> Result<(), Rejection> {
        self.require_named_in(&token.claims)?;
        let judge = |keys: &KeySet| keys.judge(token, |issuer| names(issuer, &token.claims));
        let verdict = match &self.fixed_keys {
            Some(keys) => judge(keys),
            None => match judge(&*self.keys.get(now, self.fetch_keys(now)).await?) {
                Verdict::NoSuchKey => judge(&*self.search(now).await?),
                // Some providers give a new key the old one's name.
                Verdict::Forged => {
                    self.search(now).await.map_or(Verdict::Forged, |keys| judge(&keys))
                }
                Verdict::Signed => Verdict::Signed,
            },
        };
        if verdict == Verdict::Signed {
            Ok(())
        } else {
            invalid(
                "the token is not signed by a key of its issuer, with an algorithm that the key allows",
            )
        }
    }

    /// The newest keys that can be had without asking too often.
    async fn search(self: &Arc<Self>, now: Timestamp) -> Result<Arc<KeySet>, Error> {
        let is_due = {
            let mut last = self.last_search.lock();
            last.take_if(|at| now >= *at + BETWEEN_SEARCHES || now < *at);
            last.is_none().then(|| *last = Some(now)).is_some()
        };
        match if is_due { None } else { self.keys.latest().await.ok() } {
            Some(keys) => Ok(keys),
            None => self.keys.renew(now, self.fetch_keys(now)).await,
        }
    }
}

fn names(issuer: &str, claims: &Claims) -> bool {
    let is_guid = |id: &&str| {
        id.len() == 36 && id.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
    };
    let filled = if issuer.contains(TENANT) {
        claims.text("tid").filter(is_guid).map(|id| issuer.replace(TENANT, id))
    } else {
        Some(issuer.into())
    };
    filled.is_some_and(|filled| claims.text("iss") == Some(&filled))
}
