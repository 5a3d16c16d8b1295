//! Turns a provider's code into the proof of a login.

use super::{Client, pending::Pending, provider::Protocol};
use crate::{
    jwt::{
        Claims,
        fetch::{LONGEST_CALL, json},
        issuer::{GOOGLE, Issuer},
        token::{LEEWAY, Rejection, Token, invalid},
    },
    realm::ProviderProof,
    session::{ProviderHandover, ProviderSession},
    support::{
        clock::{Clock, Timestamp},
        error::Error,
        log,
        secret::{Key, random},
        task::within,
    },
};
use http::{Request, header};
use serde::de::DeserializeOwned;
use std::{sync::Arc, time::Duration};

const LONGEST_MAPPING: Duration = Duration::from_secs(30);

/// The key that stands for one of a provider's users (`sub`) or sessions (`sid`).
pub(super) fn key_of(client: &Client, claim: &str, value: &str) -> Key {
    Key::derive("provider", &format!("{}\0{claim}\0{value}", client.settings.rules.name))
}

pub(super) async fn prove(
    client: &Client,
    pending: &Pending,
    code: &str,
    redirect_uri: &str,
    clock: &Clock,
) -> Result<ProviderProof, Rejection> {
    let verifier = pending.verifier();
    let grant = [
        ("grant_type", "authorization_code"),
        ("code", code),
        ("redirect_uri", redirect_uri),
        ("code_verifier", &verifier),
    ];
    let mut tokens = client.redeem(&grant, clock.now(), LONGEST_CALL).await?;
    let (now, rules, mut authenticated_at) = (clock.now(), &client.settings.rules, None);
    tokens.claims = match &client.issuer {
        Some(issuer) => {
            let token = id_token(client, issuer, tokens.id.as_deref(), now).await?;
            if token.claims.text("nonce") != Some(&pending.nonce()) {
                return invalid("the ID token belongs to another login");
            }
            authenticated_at = token.time("auth_time")?.map(|at| at.min(now));
            if pending.is_fresh
                && issuer.name != GOOGLE
                && authenticated_at.is_some_and(|at| at + LEEWAY < pending.began)
            {
                return invalid(
                    "a fresh login is needed, and the provider has not asked for one; log out there first",
                );
            }
            complete(client, issuer, token.claims, &tokens.access, now).await?
        }
        None => oauth_claims(client, &tokens.access).await?,
    };
    let account = rules.account(&tokens.claims)?;
    let own_principal = match &client.settings.map_user {
        Some(map) => {
            match within(LONGEST_MAPPING, "`map_user`", async { map(tokens.claims.clone()).await })
                .await?
            {
                None => return invalid("this app has no account for you"),
                principal => principal,
            }
        }
        None => None,
    };
    let session = ProviderSession {
        provider: rules.name.as_str().into(),
        user: key_of(client, "sub", tokens.claims.text("sub").unwrap_or(&account.principal)),
        session: tokens.claims.text("sid").map(|id| key_of(client, "sid", id)),
        began: now,
        secret: Key::of(&random::<32>()?),
    };
    Ok(ProviderProof {
        account,
        own_principal,
        authenticated_at,
        handover: ProviderHandover { sealed_tokens: tokens.seal(session.secret)?, session },
    })
}

/// Checks all but the nonce, which a refreshed one lacks.
pub(super) async fn id_token<'a>(
    client: &Client,
    issuer: &Arc<Issuer>,
    text: Option<&'a str>,
    now: Timestamp,
) -> Result<Token<'a>, Rejection> {
    let Some(text) = text else { return invalid("the provider has sent no ID token") };
    let (token, own) = (Token::parse(text)?, &client.settings.client_id);
    token.require_kind(&["id_token+jwt"])?;
    token.require_audience("aud", own)?;
    if token.claims.get("azp").is_some()
        || token.claims.get("aud").and_then(|all| all.as_array()).is_some_and(|all| all.len() > 1)
    {
        token.require_audience("azp", own)?;
    }
    if token.claims.text("sub").is_none() || token.claims.get("events").is_some() {
        return invalid("the ID token names no user");
    }
    token.require_current(now)?;
    issuer.require_signed(&token, now).await.map(|()| token)
}

/// Adds the claims that are wanted and that the ID token lacks, from the user endpoint and the access token.
async fn complete(
    client: &Client,
    issuer: &Arc<Issuer>,
    mut claims: Claims,
    access: &str,
    now: Timestamp,
) -> Result<Claims, Rejection> {
    let settings = &client.settings;
    let of_scopes = [("email", "email"), ("profile", "name")]
        .into_iter()
        .filter(|(scope, _)| settings.scopes.iter().any(|own| own == scope));
    let named = settings
        .rules
        .roles
        .iter()
        .chain(settings.rules.required.keys())
        .chain([&settings.rules.id])
        .map(String::as_str)
        .chain(settings.rules.trusts_address().then_some("email_verified"));
    let lacks_one =
        of_scopes.map(|(_, claim)| claim).chain(named).any(|claim| claims.get(claim).is_none());
    if let Some(url) = client.endpoints(now).await?.user.filter(|_| lacks_one)
        && let Some(more) = ask::<Claims>(client, &url, access).await?
    {
        if more.get("sub") != claims.get("sub") {
            return invalid("the provider's user endpoint speaks of another user");
        }
        add_missing(&mut claims, more);
    }
    // Keycloak has roles only there.
    if let Some(name) = settings.rules.roles.as_ref().filter(|name| claims.get(name).is_none())
        && let Ok(token) = Token::parse(access)
        && let Some(roles) =
            token.claims.get(name).filter(|_| token.claims.get("sub") == claims.get("sub"))
    {
        match issuer.require_signed(&token, now).await {
            Ok(()) => _ = claims.0.insert(name.clone(), roles.clone()),
            Err(Rejection::Invalid(_)) => {}
            Err(outage) => return Err(outage),
        }
    }
    Ok(claims)
}

/// An address and its verification must come from one source.
fn add_missing(claims: &mut Claims, mut more: Claims) {
    if claims.get("email").is_none() {
        claims.0.remove("email_verified");
    } else if claims.get("email") != more.get("email") {
        more.0.remove("email_verified");
    }
    more.0.into_iter().for_each(|(name, value)| _ = claims.0.entry(name).or_insert(value));
}

async fn oauth_claims(client: &Client, access: &str) -> Result<Claims, Rejection> {
    let url = client.settings.urls.user.as_deref().unwrap_or_default();
    let Some(mut claims) = ask::<Claims>(client, url, access).await? else {
        return invalid("the provider does not say who you are");
    };
    if client.settings.protocol == Protocol::GitHub
        && client
            .settings
            .scopes
            .iter()
            .any(|scope| matches!(scope.as_str(), "user" | "user:email"))
    {
        let addresses =
            ask::<Vec<Claims>>(client, &format!("{url}/emails"), access).await?.unwrap_or_default();
        let primary =
            addresses.iter().find(|own| own.has("primary", "true") && own.has("verified", "true"));
        if let Some(address) = primary.and_then(|own| own.get("email")) {
            claims.0.extend([
                ("email".into(), address.clone()),
                ("email_verified".into(), true.into()),
            ]);
        }
    }
    Ok(claims)
}

/// `None` if the token is not good there, as one that is meant for another API is not.
async fn ask<T: DeserializeOwned>(
    client: &Client,
    url: &str,
    access: &str,
) -> Result<Option<T>, Error> {
    let request = Request::get(url)
        .header(header::AUTHORIZATION, format!("Bearer {access}"))
        .body(String::new());
    let response = client
        .fetcher
        .send(request.map_err(|error| Error::unavailable(url, error))?, LONGEST_CALL)
        .await?;
    if matches!(response.status().as_u16(), 401 | 403) {
        tracing::warn!(target: log::PROVIDER, url, status = %response.status(), "the access token is refused here, so claims may be missing");
        return Ok(None);
    }
    json(url, &response).map(Some)
}
