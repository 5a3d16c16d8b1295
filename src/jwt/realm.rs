//! The realm for bearer tokens.

use super::{
    issuer::{Issuer, IssuerSettings, KeySource},
    rules::ClaimRules,
    token::{Rejection, Token, invalid},
};
use crate::{
    realm::{Account, Login, NamedRealm, Realm},
    support::{clock::Timestamp, error::BoxError},
};
use std::{
    fmt,
    sync::{Arc, OnceLock},
};

/// Accepts the JWTs that one issuer has signed for one audience, under `authcBearer`.
///
/// A user's principal is the realm's name, a colon and their `sub`. The keys are found by discovery on first
/// use, unless they are given.
#[derive(Clone)]
#[must_use]
pub struct JwtRealm {
    issuer: IssuerSettings,
    rules: ClaimRules,
    audience: String,
    audience_claim: String,
    checked: OnceLock<Result<Arc<Issuer>, String>>,
}

impl JwtRealm {
    /// `issuer` must be the very text of the tokens' `iss`, and `audience` must be in their `aud`.
    pub fn new(
        name: impl Into<String>,
        issuer: impl Into<String>,
        audience: impl Into<String>,
    ) -> Self {
        Self {
            issuer: IssuerSettings { issuer: issuer.into(), ..IssuerSettings::default() },
            rules: ClaimRules::new(name.into()),
            audience: audience.into(),
            audience_claim: "aud".into(),
            checked: OnceLock::new(),
        }
    }

    /// The claim that holds the user's permissions, such as `scope`. OpenID's own scopes, such as
    /// `profile`, are left out.
    pub fn permissions_claim(mut self, claim: impl Into<String>) -> Self {
        self.rules.permissions = Some(claim.into());
        self
    }

    /// The claim to find the audience in where tokens have no `aud`, such as Cognito's `client_id`.
    pub fn audience_claim(mut self, claim: impl Into<String>) -> Self {
        self.audience_claim = claim.into();
        self
    }

    /// The claim that holds the user's roles, as a list or as words between spaces.
    pub fn roles_claim(mut self, claim: impl Into<String>) -> Self {
        self.rules.roles = Some(claim.into());
        self
    }

    /// Believes that a login has had a second factor if `claim` has one of these values, or is a list with one, as
    /// `amr` may have `mfa`. Such a login passes `authc[mfa]`.
    pub fn second_factor_claim(
        mut self,
        claim: impl Into<String>,
        values: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.rules.count_as_second_factor(claim.into(), values);
        self
    }

    /// Lets in only users for whom `claim` has one of these values, or is a list with one. Google's `hd`
    /// limits logins to a company, and Entra's `tid` to tenants.
    pub fn require_claim(
        mut self,
        claim: impl Into<String>,
        values: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.rules.require(claim.into(), values);
        self
    }

    /// The claim that names the user in place of `sub`. It must never change, and never pass to someone else.
    pub fn id_claim(mut self, claim: impl Into<String>) -> Self {
        self.rules.id = claim.into();
        self
    }

    /// Where the discovery document is, if not under the issuer.
    pub fn discovery_url(mut self, url: impl Into<String>) -> Self {
        self.issuer.discovery_url = Some(url.into());
        self
    }

    /// Where the issuer's keys are, in place of what discovery says.
    pub fn jwks_url(mut self, url: impl Into<String>) -> Self {
        self.issuer.keys = KeySource::Url(url.into());
        self
    }

    /// Takes fixed keys, and fetches none: a public key as PEM, or a JWK set as JSON.
    pub fn public_keys(mut self, text: impl Into<String>) -> Self {
        self.issuer.keys = KeySource::Text(text.into());
        self
    }

    /// Takes tokens that are signed with this secret of 32 bytes or more, by HS256, HS384 or HS512.
    pub fn secret(mut self, secret: impl Into<Vec<u8>>) -> Self {
        self.issuer.keys = KeySource::Secret(secret.into().into());
        self
    }

    pub(crate) fn checked(&self) -> Result<&Arc<Issuer>, String> {
        let check = || {
            self.rules.check(&self.issuer.issuer)?;
            if self.audience.trim().is_empty() {
                return Err("it has no audience, and would take tokens that are meant for others; give it this API's name".into());
            }
            Issuer::new(self.issuer.clone())
        };
        self.checked.get_or_init(check).as_ref().map_err(Clone::clone)
    }

    pub(crate) fn into_named(self) -> NamedRealm {
        let believes_factor_claims = !self.rules.second_factor.is_empty();
        NamedRealm { believes_factor_claims, ..NamedRealm::by_claims(self) }
    }

    async fn judge(
        &self,
        issuer: &Arc<Issuer>,
        token: Token<'_>,
        now: Timestamp,
    ) -> Result<Account, Rejection> {
        issuer.require_named_in(&token.claims)?;
        token.require_kind(&["at+jwt"])?;
        if token.claims.get("events").is_some() {
            return invalid("the token announces an event, and is no credential");
        }
        token.require_audience(&self.audience_claim, &self.audience)?;
        let until = token.require_current(now)?;
        issuer.require_signed(&token, now).await?;
        Ok(Account { good_until: Some(until), ..self.rules.account(&token.claims)? }
            .user(token.claims))
    }
}

impl Realm for JwtRealm {
    fn name(&self) -> &str {
        &self.rules.name
    }

    async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
        Ok(None)
    }

    async fn account_of(&self, principal: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.rules.account_of(principal))
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        let Some(text) = login.bearer() else { return Ok(None) };
        let (issuer, now) = (self.checked()?, login.clock.get().cloned().unwrap_or_default().now());
        let token = Token::parse(text);
        let fit = token.as_ref().map_or(0, |token| {
            let steps = [
                issuer.require_named_in(&token.claims),
                token.require_audience(&self.audience_claim, &self.audience),
            ];
            steps.iter().take_while(|step| step.is_ok()).count()
        });
        match async { self.judge(issuer, token?, now).await }.await {
            Ok(account) => Ok(Some(account)),
            Err(Rejection::Outage(error)) => Err(error.into()),
            Err(Rejection::Invalid(reason)) => {
                // Among several realms, the one that the token is meant for knows best.
                let mut rejection = login.rejection.lock();
                if rejection.as_ref().is_none_or(|(best, _)| fit > *best) {
                    *rejection = Some((fit, reason));
                }
                Ok(None)
            }
        }
    }

    async fn verify(&self) -> Result<(), BoxError> {
        Ok(self.checked().map(drop)?)
    }
}

impl fmt::Debug for JwtRealm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JwtRealm")
            .field("name", &self.rules.name)
            .field("issuer", &self.issuer.issuer)
            .finish_non_exhaustive()
    }
}
