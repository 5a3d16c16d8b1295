//! A provider whose settings are checked: its realm, its routes, and its token endpoint.

use super::{
    back_channel::BackChannel,
    flow::{Callback, Start},
    logout,
    provider::{Endpoints, Protocol, Provider},
    tokens::Tokens,
};
use crate::{
    jwt::{
        fetch::{self, Fetcher, check_url},
        issuer::Issuer,
        token::{Rejection, invalid},
    },
    login::ActiveSession,
    realm::{Account, Login, NamedRealm, Realm},
    support::{
        clock::Timestamp,
        error::{BoxError, Error},
        task::BoxFuture,
        text::shorten,
    },
    web::{
        filters::{Check, FilterContext, LoginProvider},
        request::url::split_origin,
        response::redirect::{BaseUrl, SafeRedirect},
    },
};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{Request, Response, header};
use serde_json::Value;
use std::{sync::Arc, time::Duration};

/// The parameters that the flow's safety rests on.
const OWN_PARAMETERS: [&str; 8] = [
    "response_type",
    "client_id",
    "redirect_uri",
    "scope",
    "state",
    "nonce",
    "code_challenge",
    "code_challenge_method",
];

#[derive(Clone)]
pub(crate) struct Client {
    pub(super) settings: Arc<Provider>,
    /// `None` for plain OAuth.
    pub(crate) issuer: Option<Arc<Issuer>>,
    pub(super) fetcher: Arc<Fetcher>,
    /// That of the public URL.
    pub(super) origin: String,
}

impl Client {
    pub(super) fn new(mut settings: Provider) -> Result<Self, String> {
        settings.rules.check(&settings.issuer.issuer)?;
        if settings.client_id.trim().is_empty() {
            return Err("it has no client id".into());
        }
        let origin = BaseUrl::parse(&settings.public_url)
            .ok()
            .and(split_origin(&settings.public_url))
            .map(|(origin, _)| origin);
        let origin = origin
            .ok_or("it needs the public URL of this app, such as `https://shop.example.com`")?;
        if let Some(name) =
            OWN_PARAMETERS.iter().find(|name| settings.parameters.contains_key(**name))
        {
            return Err(format!("the parameter `{name}` is set by the layer; remove it"));
        }
        let Endpoints { authorize, token, user, logout } = &settings.urls;
        for (what, url) in [
            ("the authorize URL", authorize),
            ("the token URL", token),
            ("the user URL", user),
            ("the logout URL", logout),
        ] {
            url.iter().try_for_each(|url| check_url(what, url))?;
        }
        let issuer = match settings.protocol {
            Protocol::OpenId => Some(Issuer::new(settings.issuer.clone())?),
            _ if [authorize, token, user].iter().all(|url| url.is_some()) => None,
            _ => {
                return Err(
                    "without discovery it needs an authorize URL, a token URL and a user URL"
                        .into(),
                );
            }
        };
        if issuer.is_some() && settings.scopes.iter().all(|scope| scope != "openid") {
            settings.scopes.insert(0, "openid".into());
        }
        let fetcher = issuer.as_ref().map(|issuer| issuer.fetcher.clone()).unwrap_or_default();
        Ok(Self { settings: settings.into(), issuer, fetcher, origin })
    }

    pub(crate) fn realm(&self) -> NamedRealm {
        let believes_factor_claims = !self.settings.rules.second_factor.is_empty();
        NamedRealm { believes_factor_claims, ..NamedRealm::by_claims(self.clone()) }
    }

    /// Those that are set, and for the rest those that discovery gives.
    pub(super) async fn endpoints(&self, now: Timestamp) -> Result<Endpoints, Error> {
        let own = self.settings.urls.clone();
        let Some(issuer) = &self.issuer else { return Ok(own) };
        let found = issuer.discovery(now).await?;
        Ok(Endpoints {
            authorize: own.authorize.or_else(|| found.authorization_endpoint.clone()),
            token: own.token.or_else(|| found.token_endpoint.clone()),
            user: own.user.or_else(|| found.userinfo_endpoint.clone()),
            logout: own.logout.or_else(|| found.end_session_endpoint.clone()),
        })
    }

    /// Exchanges a code or a refresh token. It is `Invalid` only if the provider refuses that grant; anything else
    /// is an outage, since it says nothing about the user.
    pub(super) async fn redeem(
        &self,
        grant: &[(&str, &str)],
        now: Timestamp,
        limit: Duration,
    ) -> Result<Tokens, Rejection> {
        let url = self
            .endpoints(now)
            .await?
            .token
            .ok_or_else(|| Error::unavailable("discovery", "it has no `token_endpoint`"))?;
        let (id, secret, mut fields) = (
            self.settings.client_id.as_str(),
            self.settings.client_secret.as_str(),
            grant.to_vec(),
        );
        let mut request =
            Request::post(&url).header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
        if secret.is_empty() || self.wants_secret_in_body(now).await? {
            fields.extend(
                [("client_id", id), ("client_secret", secret)]
                    .into_iter()
                    .filter(|(_, value)| !value.is_empty()),
            );
        } else {
            let [id, secret] = [id, secret].map(crate::web::response::redirect::escape);
            request = request.header(
                header::AUTHORIZATION,
                format!("Basic {}", STANDARD.encode(format!("{id}:{secret}"))),
            );
        }
        let response = self
            .fetcher
            .send(
                request.body(query(&fields)).map_err(|error| Error::unavailable(&url, error))?,
                limit,
            )
            .await?;
        // GitHub sends its errors with 200.
        let problem = serde_json::from_slice::<Value>(response.body())
            .ok()
            .filter(|_| !response.status().is_server_error());
        match problem.as_ref().and_then(|problem| problem["error"].as_str()) {
            Some("invalid_grant" | "bad_verification_code" | "bad_refresh_token") => {
                invalid("the provider does not accept this login any more")
            }
            Some(code @ ("temporarily_unavailable" | "slow_down" | "server_error")) => {
                Err(Error::unavailable(&url, format!("it answered {code:?}")).into())
            }
            Some(code) => {
                let fix = "check the client id, the secret and the redirect URI that it has registered, and try sending the secret in the body";
                Err(Error::unavailable(
                    &url,
                    format!("it answered {:?}; {fix}", shorten(code, 100)),
                )
                .into())
            }
            None => Ok(Tokens::of(&fetch::json(&url, &response)?, now)
                .ok_or_else(|| Error::unavailable(&url, "its answer has no `access_token`"))?),
        }
    }

    async fn wants_secret_in_body(&self, now: Timestamp) -> Result<bool, Error> {
        let Some(issuer) = self.issuer.as_ref().filter(|_| !self.settings.secret_in_body) else {
            return Ok(self.settings.secret_in_body);
        };
        let discovery = issuer.discovery(now).await?;
        let has = |method| {
            discovery
                .token_endpoint_auth_methods_supported
                .iter()
                .flatten()
                .any(|own| own == method)
        };
        Ok(has("client_secret_post") && !has("client_secret_basic"))
    }
}

pub(super) fn query(pairs: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

/// An endpoint with these parameters, unless that is too long for a proxy.
pub(super) fn with_parameters(endpoint: &str, pairs: &[(&str, &str)]) -> Option<SafeRedirect> {
    let joint = if endpoint.contains('?') { '&' } else { '?' };
    SafeRedirect::configured(&format!("{endpoint}{joint}{}", query(pairs)), "").ok()
}

impl Realm for Client {
    fn name(&self) -> &str {
        &self.settings.rules.name
    }

    async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
        Ok(None)
    }

    async fn account_of(&self, principal: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.settings.rules.account_of(principal).filter(|_| self.settings.map_user.is_none()))
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        Ok(login
            .provider()
            .filter(|proof| proof.handover.session.provider == self.settings.rules.name)
            .map(|proof| proof.account.clone()))
    }
}

impl LoginProvider for Client {
    fn name(&self) -> &str {
        &self.settings.rules.name
    }

    fn label(&self) -> &str {
        &self.settings.label
    }

    fn routes(&self, start: &SafeRedirect) -> Result<Vec<(&'static str, Box<dyn Check>)>, String> {
        if !BaseUrl::parse(&self.settings.public_url)?
            .holds(start.clone().on(&self.origin).as_str())
        {
            return Err(format!(
                "`{}` is not under its public URL, which is to be the app's root and not the redirect URI; if a proxy strips a path, name it in `Builder::base_path`",
                start.as_str()
            ));
        }
        let routes: [(_, Box<dyn Check>); 3] = [
            ("", Box::new(Start::new(self, start))),
            ("/callback", Box::new(Callback::new(self, start))),
            ("/logout", Box::new(BackChannel(self.clone()))),
        ];
        Ok(routes.into())
    }

    fn after_logout<'a>(
        &'a self,
        context: &'a FilterContext<'_>,
        session: Option<&'a ActiveSession>,
    ) -> BoxFuture<'a, Response<Bytes>> {
        Box::pin(logout::answer(self, context, session))
    }
}
