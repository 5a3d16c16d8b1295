//! Replaces a session's access token, once for all requests and instances.

use super::{Client, tokens::Tokens, user};
use crate::{
    jwt::token::Rejection,
    login::{ActiveSession, Caller, Engine, revocation},
    realm::Identity,
    session::{Kind, Outcome, Patch, ProviderSession},
    support::{
        clock::Timestamp,
        error::{Error, ErrorKind},
        log,
        secret::Key,
        task::detach,
    },
};
use std::time::Duration;
use tokio::time::Instant;

/// The value that says until when one request, on whichever instance, has the refreshing to itself.
const REFRESHING: &str = "tower-keep:app:provider:refreshing";
const LONGEST_TURN: Duration = Duration::from_secs(30);
/// Longer than other calls, since an answer that is given up on may have spent the refresh token.
const LONGEST_REFRESH: Duration = Duration::from_secs(15);
/// How long a request waits for a refresh, which then goes on without it.
const PATIENCE: Duration = Duration::from_secs(7);
const LOOK_EVERY: Duration = Duration::from_millis(50);

/// The access token of `held`, or a newer one if that is due.
pub(super) async fn access_token(
    client: Client,
    caller: &Caller,
    held: &Tokens,
) -> Result<String, Error> {
    let (engine, session) =
        (caller.initial.engine.clone(), caller.session().ok_or_else(Error::session_ended)?);
    if !is_due(held, engine.now()) {
        return Ok(held.access.clone());
    }
    let (clock, until) = (engine.policy.clock.clone(), Instant::now() + PATIENCE);
    let work = detach(async move { refreshed(&client, &engine, session, until).await });
    let outcome = tokio::time::timeout_at(until, work).await;
    outcome.ok().and_then(Result::transpose).unwrap_or_else(|| {
        let late = Error::unavailable("refreshing the token", "it takes over 7 seconds");
        while_it_lasts(held.clone(), clock.now(), late)
    })
}

fn is_due(tokens: &Tokens, now: Timestamp) -> bool {
    tokens.due_and_end.is_some_and(|(due, _)| now >= due)
}

fn while_it_lasts(tokens: Tokens, now: Timestamp, otherwise: Error) -> Result<String, Error> {
    if tokens.due_and_end.is_some_and(|(_, end)| now >= end) {
        Err(otherwise)
    } else {
        Ok(tokens.access)
    }
}

/// A refresh token may be good only once, so the store decides who spends it. `None` if another
/// request has had the turn all the time.
async fn refreshed(
    client: &Client,
    engine: &Engine,
    mut session: ActiveSession,
    until: Instant,
) -> Result<Option<String>, Error> {
    while Instant::now() < until {
        session.record = engine
            .store
            .read(session.key, Kind::Session)
            .await?
            .ok_or_else(Error::session_ended)?
            .into();
        let (tokens, now) =
            (Tokens::in_session(&session).ok_or_else(Error::session_ended)?, engine.now());
        if !is_due(&tokens, now) {
            return Ok(Some(tokens.access));
        }
        if tokens.refresh.is_none() {
            let reason = "the provider's access token has expired, and it has given no refresh token; a new login is needed";
            return while_it_lasts(tokens, now, Error::new(ErrorKind::Unauthenticated, reason))
                .map(Some);
        }
        let turn = session.record.value(REFRESHING);
        if turn
            .and_then(|until| until.parse().ok())
            .is_none_or(|until| now >= Timestamp::from_millis(until))
        {
            let mine = (now + LONGEST_TURN).as_millis().to_string();
            if engine
                .store
                .patch(
                    session.key,
                    &Patch::at(now).expecting(REFRESHING, turn).set(REFRESHING, Some(mine)),
                )
                .await?
                == Outcome::Applied
            {
                return with_the_turn(client, engine, session).await.map(Some);
            }
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
    Ok(None)
}

/// The key that `session` has by now. Its sealed tokens are like no other's, and stay when its id changes.
async fn present_key(engine: &Engine, session: &ActiveSession) -> Result<Option<Key>, Error> {
    let owner = Identity::owner_key(session.record.principal().unwrap_or_default());
    let tokens = session.record.value(ProviderSession::TOKENS);
    let all = engine.store.owned(owner, Kind::Session).await?;
    Ok(all
        .into_iter()
        .find(|(_, own)| own.value(ProviderSession::TOKENS) == tokens)
        .map(|(key, _)| key))
}

/// Gives up the turn, and stores `tokens` if there are any.
async fn end_turn(
    engine: &Engine,
    session: &ActiveSession,
    tokens: Option<String>,
) -> Result<Outcome, Error> {
    let mut patch = Patch::at(engine.now()).set(REFRESHING, None);
    if tokens.is_some() {
        patch = patch.set(ProviderSession::TOKENS, tokens);
    }
    let mut key = session.key;
    for _ in 0..4 {
        match engine.store.patch(key, &patch).await? {
            Outcome::Missing => {
                key = present_key(engine, session).await?.ok_or_else(Error::session_ended)?
            }
            outcome => return Ok(outcome),
        }
    }
    Err(Error::session_ended())
}

async fn with_the_turn(
    client: &Client,
    engine: &Engine,
    mut session: ActiveSession,
) -> Result<String, Error> {
    // Someone may have had a whole turn since the last reading.
    let Some(record) = engine.store.read(session.key, Kind::Session).await? else {
        return end_turn(engine, &session, None).await.and(Err(Error::session_ended()));
    };
    session.record = record.into();
    let (old, own) =
        Tokens::in_session(&session).zip(session.provider()).ok_or_else(Error::session_ended)?;
    let outcome = if is_due(&old, engine.now()) {
        refresh(client, &old, engine.now()).await
    } else {
        Ok(old.clone())
    };
    match outcome {
        Ok(new) => {
            if end_turn(engine, &session, Some(new.seal(own.secret)?)).await? == Outcome::TooLarge {
                tracing::warn!(target: log::PROVIDER, "the refreshed tokens are longer than 45 KiB, so each call refreshes them again");
                let least = Tokens { refresh: new.refresh, ..old };
                end_turn(engine, &session, Some(least.seal(own.secret)?)).await?;
            }
            Ok(new.access)
        }
        Err(Rejection::Invalid(reason)) => {
            let key = present_key(engine, &session).await?.unwrap_or(session.key);
            revocation::end_device(engine, key, &session.record, &reason).await?;
            Err(Error::session_ended())
        }
        Err(Rejection::Outage(error)) => {
            tracing::warn!(target: log::PROVIDER, %error, "an access token was not refreshed");
            end_turn(engine, &session, None).await?;
            while_it_lasts(old, engine.now(), error)
        }
    }
}

async fn refresh(client: &Client, old: &Tokens, now: Timestamp) -> Result<Tokens, Rejection> {
    // After a restart, the provider's name may be another issuer's.
    client.issuer.iter().try_for_each(|issuer| issuer.require_named_in(&old.claims))?;
    let grant = [
        ("grant_type", "refresh_token"),
        ("refresh_token", old.refresh.as_deref().unwrap_or_default()),
    ];
    let mut new = client.redeem(&grant, now, LONGEST_REFRESH).await?;
    // The old refresh token may be spent by now, so an ID token that cannot be checked must not cost the new one.
    if let Some(issuer) = client.issuer.as_ref().filter(|_| new.id.is_some()) {
        match user::id_token(client, issuer, new.id.as_deref(), now).await.map(|token| token.claims)
        {
            Ok(claims) if claims.get("sub") == old.claims.get("sub") => {}
            Ok(_) => {
                return Err(Rejection::Invalid(
                    "the provider has refreshed the login as another user".into(),
                ));
            }
            Err(_) => new.id = None,
        }
    }
    Ok(Tokens {
        refresh: new.refresh.or_else(|| old.refresh.clone()),
        id: new.id.or_else(|| old.id.clone()),
        claims: old.claims.clone(),
        ..new
    })
}
