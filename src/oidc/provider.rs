//! A provider's settings, and the presets.

use super::Client;
use crate::{
    jwt::{
        Claims,
        issuer::{GOOGLE, IssuerSettings, KeySource, TENANT},
        rules::ClaimRules,
    },
    support::{error::BoxError, task::BoxFuture},
};
use std::{collections::BTreeMap, fmt, sync::Arc};
use zeroize::Zeroizing;

type MapUser = dyn Fn(Claims) -> BoxFuture<'static, Result<Option<String>, BoxError>> + Send + Sync;

/// Where people log in, for [`Builder::provider`](crate::Builder::provider).
///
/// Register the public URL, the login URL, the name and `/callback` as the redirect URI, as in
/// `https://shop.example.com/login/company/callback`. A user's principal is the name, a colon and their `sub`.
#[derive(Clone)]
#[must_use]
pub struct Provider {
    pub(super) protocol: Protocol,
    pub(super) issuer: IssuerSettings,
    pub(super) rules: ClaimRules,
    pub(super) label: String,
    pub(super) client_id: String,
    pub(super) client_secret: Zeroizing<String>,
    pub(super) secret_in_body: bool,
    pub(super) public_url: String,
    pub(super) scopes: Vec<String>,
    pub(super) parameters: BTreeMap<String, String>,
    pub(super) urls: Endpoints,
    pub(super) map_user: Option<Arc<MapUser>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    OpenId,
    OAuth,
    /// OAuth, with verified addresses under the user's URL.
    GitHub,
}

#[derive(Clone, Default)]
pub(super) struct Endpoints {
    pub(super) authorize: Option<String>,
    pub(super) token: Option<String>,
    pub(super) user: Option<String>,
    pub(super) logout: Option<String>,
}

impl Provider {
    /// An OpenID provider. `issuer` must be the very text of its tokens' `iss`; its endpoints are discovered
    /// on first use. For a client without a secret, pass an empty one.
    pub fn new(
        name: impl Into<String>,
        issuer: impl Into<String>,
        client_id: impl Into<String>,
        client_secret: impl Into<String>,
    ) -> Self {
        let name = name.into();
        Self {
            protocol: Protocol::OpenId,
            issuer: IssuerSettings { issuer: issuer.into(), ..IssuerSettings::default() },
            rules: ClaimRules::new(name.clone()),
            label: name,
            client_id: client_id.into(),
            client_secret: client_secret.into().into(),
            secret_in_body: false,
            public_url: String::new(),
            scopes: ["openid", "email", "profile"].map(Into::into).into(),
            parameters: BTreeMap::new(),
            urls: Endpoints::default(),
            map_user: None,
        }
    }

    /// An OAuth 2 provider that has no ID token. It needs [`Self::authorize_url`], [`Self::token_url`] and
    /// [`Self::user_url`], whose JSON counts as the claims, with the user in `id`.
    pub fn oauth(
        name: impl Into<String>,
        client_id: impl Into<String>,
        client_secret: impl Into<String>,
    ) -> Self {
        Self {
            protocol: Protocol::OAuth,
            scopes: Vec::new(),
            ..Self::new(name, "", client_id, client_secret)
        }
        .id_claim("id")
    }

    /// Google, under the name `google`. Everyone with a Google account can log in, unless you
    /// [require](Self::require_claim) `hd`.
    pub fn google(client_id: impl Into<String>, client_secret: impl Into<String>) -> Self {
        Self::new("google", GOOGLE, client_id, client_secret).label("Google")
    }

    /// Microsoft Entra, under the name `entra`, for the users of the tenants with these ids. App roles are roles.
    pub fn entra(
        tenants: impl IntoIterator<Item = impl Into<String>>,
        client_id: impl Into<String>,
        client_secret: impl Into<String>,
    ) -> Self {
        let tenants: Vec<String> =
            tenants.into_iter().map(|id| id.into().to_ascii_lowercase()).collect();
        let issuer = format!(
            "https://login.microsoftonline.com/{}/v2.0",
            if let [only] = &tenants[..] { only } else { TENANT }
        );
        Self::new("entra", issuer, client_id, client_secret)
            .label("Microsoft")
            .roles_claim("roles")
            .require_claim("tid", tenants)
    }

    /// Keycloak, under the name `keycloak`. `issuer` is such as `https://id.example.com/realms/main`. Realm
    /// roles are roles.
    pub fn keycloak(
        issuer: impl Into<String>,
        client_id: impl Into<String>,
        client_secret: impl Into<String>,
    ) -> Self {
        Self::new("keycloak", issuer, client_id, client_secret)
            .label("Keycloak")
            .roles_claim("realm_access.roles")
    }

    /// GitHub, under the name `github`. Everyone with a GitHub account can log in, and is known by its number.
    pub fn github(client_id: impl Into<String>, client_secret: impl Into<String>) -> Self {
        Self { protocol: Protocol::GitHub, ..Self::oauth("github", client_id, client_secret) }
            .label("GitHub")
            .secret_in_body()
            .scopes(["user:email"])
            .authorize_url("https://github.com/login/oauth/authorize")
            .token_url("https://github.com/login/oauth/access_token")
            .user_url("https://api.github.com/user")
    }

    /// Where browsers find this app, such as `https://shop.example.com`. Every provider needs it.
    pub fn public_url(self, url: impl Into<String>) -> Self {
        Self { public_url: url.into(), ..self }
    }

    /// Another name for a preset. Sessions and principals hold it.
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.rules.name = name.into();
        self
    }

    /// What the login page calls it.
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: label.into(), ..self }
    }

    /// The scopes to ask for in place of `openid`, `email` and `profile`. OpenID Connect always gets `openid`.
    pub fn scopes(self, scopes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { scopes: scopes.into_iter().map(Into::into).collect(), ..self }
    }

    /// Adds to the query that the browser takes to the provider, as `access_type=offline` does for Google.
    pub fn parameter(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.parameters.insert(name.into(), value.into());
        self
    }

    /// Sends the client's secret as a form field (`client_secret_post`), and not as Basic credentials.
    pub fn secret_in_body(self) -> Self {
        Self { secret_in_body: true, ..self }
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

    /// Where the browser logs in, in place of what discovery says.
    pub fn authorize_url(mut self, url: impl Into<String>) -> Self {
        self.urls.authorize = Some(url.into());
        self
    }

    /// Where a code is exchanged for tokens, in place of what discovery says.
    pub fn token_url(mut self, url: impl Into<String>) -> Self {
        self.urls.token = Some(url.into());
        self
    }

    /// Where the user's claims are, in place of what discovery says.
    pub fn user_url(mut self, url: impl Into<String>) -> Self {
        self.urls.user = Some(url.into());
        self
    }

    /// Where the browser logs out, in place of what discovery says.
    pub fn logout_url(mut self, url: impl Into<String>) -> Self {
        self.urls.logout = Some(url.into());
        self
    }

    /// Makes each login one of the app's own users. `map` gets the verified claims and gives the principal, making
    /// the account first if it likes, or `None` to refuse. The account must be in one of the realms, and its
    /// roles come from there. `map` has 30 seconds.
    ///
    /// Go by `sub`. Go by an address only if it is [verified](Claims::verified_email), both here and in your table.
    pub fn map_user<F>(self, map: impl Fn(Claims) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Option<String>, BoxError>> + Send + 'static,
    {
        Self { map_user: Some(Arc::new(move |claims| Box::pin(map(claims)))), ..self }
    }

    /// For a preset that a file gives an issuer.
    pub(crate) fn issuer(mut self, issuer: String) -> Self {
        self.issuer.issuer = issuer;
        self
    }

    /// It connects to nothing.
    pub(crate) fn checked(self) -> Result<Client, String> {
        let name = self.rules.name.clone();
        Client::new(self).map_err(|error| format!("the provider `{name}` cannot serve: {error}"))
    }
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Provider")
            .field("name", &self.rules.name)
            .field("client_id", &self.client_id)
            .finish_non_exhaustive()
    }
}
