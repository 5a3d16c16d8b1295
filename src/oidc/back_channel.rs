//! The route at which a provider reports a logout.

use super::{Client, user::key_of};
use crate::{
    jwt::token::{LEEWAY, Rejection, Token, invalid},
    login::{Engine, provider},
    session::{Kind, Record},
    support::{
        log,
        task::{BoxFuture, detach},
    },
    web::{
        filters::{Check, FilterContext, PendingWork, RuleFlags, Stop},
        request::{
            ClientKind,
            login_body::{self, RequestBody},
        },
        response::plain::{empty, with_body},
    },
};
use http::{HeaderValue, Method, StatusCode, header};
use std::time::Duration;

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// For a token without `exp`, which the first edition of the standard allowed.
const OLDEST: Duration = Duration::from_mins(10);
const REMEMBERED: Duration = Duration::from_hours(1);

pub(super) struct BackChannel(pub(super) Client);

impl Check for BackChannel {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        if context.parts.method == Method::POST {
            return Err(Stop::Wait(PendingWork::Action("takes a logout from the provider")));
        }
        let mut response = empty(StatusCode::METHOD_NOT_ALLOWED);
        response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("POST"));
        Err(response.into())
    }

    fn set_flags(&self, flags: &mut RuleFlags) {
        flags.allows_cross_site = true;
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        body: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            context.exchange.request.hints.kind = ClientKind::Api;
            let body = login_body::read(&context.parts.headers, body).await?;
            let text = form_urlencoded::parse(&body)
                .find(|(name, _)| name == "logout_token")
                .map(|(_, text)| text.into_owned());
            let (client, engine) = (self.0.clone(), context.caller().initial.engine.clone());
            Err(
                match detach(
                    async move { log_out(&client, &engine, &text.unwrap_or_default()).await },
                )
                .await
                {
                    Ok(()) => empty(StatusCode::OK).into(),
                    Err(Rejection::Outage(error)) => error.into(),
                    Err(Rejection::Invalid(reason)) => {
                        tracing::warn!(target: log::PROVIDER, provider = self.0.settings.rules.name, reason, "a logout token was refused");
                        let problem = serde_json::json!({"error": "invalid_request", "error_description": reason});
                        with_body(StatusCode::BAD_REQUEST, "application/json", problem.to_string())
                            .into()
                    }
                },
            )
        })
    }
}

async fn log_out(client: &Client, engine: &Engine, text: &str) -> Result<(), Rejection> {
    let Some(issuer) = &client.issuer else { return invalid("this provider has no signed tokens") };
    let (token, now) = (Token::parse(text)?, engine.now());
    token.require_kind(&["logout+jwt"])?;
    token.require_audience("aud", &client.settings.client_id)?;
    let claims = &token.claims;
    if !claims.get("events").is_some_and(|events| events[EVENT].is_object())
        || claims.get("nonce").is_some()
    {
        return invalid("the token is no logout token");
    }
    let Some(issued) = token.time("iat")? else { return invalid("the token has no `iat`") };
    if claims.get("exp").is_some() {
        token.require_current(now)?;
    } else if now > issued + OLDEST || issued > now + LEEWAY {
        return invalid("the token was not issued within the last 10 minutes");
    }
    let [user, session] =
        ["sub", "sid"].map(|claim| claims.text(claim).map(|value| key_of(client, claim, value)));
    let Some(marker) = user.or(session) else {
        return invalid("the token has neither `sub` nor `sid`");
    };
    issuer.require_signed(&token, now).await?;
    let likely_user = claims.text("sub").map(|id| client.settings.rules.principal(id));
    // A token that is sent again must not end the logins that came after it. Clocks may differ, so its time
    // tells only of those that came much later.
    let seen = key_of(client, "jti", claims.text("jti").unwrap_or(text));
    if engine.store.read(seen, Kind::Marker).await?.is_some() {
        return Ok(());
    }
    provider::end_sessions(engine, marker, likely_user, |own| {
        let is_that_session = match (session, own.session) {
            (Some(named), Some(own)) => named == own,
            _ => user.is_some(),
        };
        is_that_session && user.is_none_or(|user| user == own.user) && own.began <= issued + LEEWAY
    })
    .await?;
    if let Err(error) =
        engine.store.create(seen, &Record::new(Kind::Marker, now, REMEMBERED, REMEMBERED)).await
    {
        tracing::warn!(target: log::PROVIDER, %error, "a logout token was not marked as used");
    }
    Ok(())
}
