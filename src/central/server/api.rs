//! What apps may ask. It stands outside the security layer: callers are apps, not people.

use super::{Shared, data::App, values::View};
use crate::{
    Error, ErrorKind, EventKind, Key,
    central::{
        User,
        wire::{COOKIES, Greeting, REALM, UserGrants},
    },
    credentials::BASE64,
    login::{commit, review, revocation},
    realm::{AccountCheck, Identity, Validity},
    session::{Kind, Message, Notice, Outcome, Patch, Record},
    support::{
        cache::Evict,
        clock::millis,
        task::{deadline, detach},
    },
    web::request::authorization::strip_scheme,
};
use axum::{
    Json, Router,
    body::Body,
    extract::{DefaultBodyLimit, FromRequestParts, Path, Query, RawQuery, State},
    response::{IntoResponse, Response},
    routing::get,
};
use base64::Engine;
use http::{HeaderMap, header, request::Parts};
use serde::Deserialize;
use std::{convert::Infallible, sync::Arc, time::Duration};

pub(super) fn routes() -> Router<Arc<Shared>> {
    Router::new()
        .route("/app", get(greet))
        .route("/sessions/{key}", get(read).put(create).patch(patch).delete(delete))
        .route("/grants", get(grants))
        .route("/notices", get(stream).post(publish))
        // JSON may take six bytes for one of a full session's.
        .layer(DefaultBodyLimit::max(1 << 20))
}

type Server = State<Arc<Shared>>;

/// An available app that has shown its secret.
struct Caller(Arc<App>);

impl FromRequestParts<Arc<Shared>> for Caller {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, server: &Arc<Shared>) -> Result<Self, Response> {
        Self::of(&parts.headers, server).await.map_err(|error| {
            let challenge = (error.kind() == ErrorKind::Unauthenticated)
                .then_some([(header::WWW_AUTHENTICATE, "Basic realm=\"apps\"")]);
            (challenge, error).into_response()
        })
    }
}

impl Caller {
    async fn of(headers: &HeaderMap, server: &Shared) -> Result<Self, Error> {
        let wrong = || {
            Error::new(ErrorKind::Unauthenticated, "the app's key or secret is missing or wrong")
        };
        let encoded = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| strip_scheme(value.as_bytes(), "Basic"));
        let pair = encoded
            .and_then(|encoded| String::from_utf8(BASE64.decode(encoded).ok()?).ok())
            .ok_or_else(wrong)?;
        let (key, secret) = pair.split_once(':').ok_or_else(wrong)?;
        let (slot, engine) = (Key::of(key.as_bytes()), &server.engine);
        let load = server.apps.get_or_load(slot, async || {
            server.directory.app(key).await?.map(Arc::new).ok_or_else(wrong)
        });
        let app = deadline(engine.policy.timeout, "the database", load)
            .await
            .inspect_err(|_| server.apps.evict(Some(&slot)))?;
        match (app.accepts(secret.as_bytes(), engine.now()), app.available) {
            (false, _) => Err(wrong()),
            (true, false) => {
                Err(Error::new(ErrorKind::Forbidden, "this app is marked unavailable"))
            }
            (true, true) => Ok(Self(app)),
        }
    }
}

fn forbidden<T>(reason: &'static str) -> Result<T, Error> {
    Err(Error::new(ErrorKind::Forbidden, reason))
}

async fn greet(Caller(app): Caller, server: Server) -> Json<Greeting> {
    let config = server.security.config.get();
    let names = [&config.rules.response.session_cookie, &config.rules.response.remember_cookie]
        .map(|cookie| cookie.name.clone());
    Json(Greeting {
        name: app.name.clone(),
        cookies: Some(names).filter(|names| *names != COOKIES),
    })
}

/// A session; or, so that an app can log out and respect a logout, that a token or marker exists.
async fn read(
    Caller(app): Caller,
    server: Server,
    Path(key): Path<Key>,
    RawQuery(query): RawQuery,
) -> Result<Json<Option<Record>>, Error> {
    // Markers with values count failed logins.
    let is_for_apps = |record: &Record| record.kind() != Kind::Marker || record.values.is_none();
    let Some(mut record) = server.engine.store.read_any(key).await?.filter(is_for_apps) else {
        return Ok(Json(None));
    };
    // Apps know users by name, and know nothing of stamps.
    let account = review::good_account_of(&server.security.authenticator(), key, &record).await?;
    if let Some(user) = &mut record.head.user {
        let Some(known) = account.as_ref().and_then(|account| account.user.as_ref()?.get::<User>())
        else {
            return Ok(Json(None));
        };
        (user.identity, user.token, user.stamp, user.provider) =
            (Identity::named_in(REALM, &known.name), None, None, None);
    }
    match record.kind() {
        Kind::Session => View::new(&app.key, query.as_deref()).narrow(&mut record),
        _ => record.values = None,
    }
    Ok(Json(Some(record)))
}

async fn create(
    Caller(app): Caller,
    server: Server,
    Path(key): Path<Key>,
    RawQuery(query): RawQuery,
    Json(wanted): Json<Record>,
) -> Result<Json<bool>, Error> {
    if wanted.kind() != Kind::Session || wanted.head.user.is_some() || key.is_derived() {
        return forbidden("an app may only create sessions that belong to nobody");
    }
    let (engine, policy) = (&server.engine, &server.engine.policy);
    let mut record = Record::new(Kind::Session, engine.now(), policy.idle, policy.absolute);
    record.head.client = wanted.head.client;
    let view = View::new(&app.key, query.as_deref());
    let values = wanted.values().fold(Patch::at(engine.now()), |patch, (name, value)| {
        patch.set(&view.stored_name(name), Some(value.clone()))
    });
    if record.apply(&values) != Outcome::Applied {
        return Err(Error::new(ErrorKind::TooLarge, "a session holds at most 64 KiB"));
    }
    Ok(Json(engine.store.create(key, &record).await?))
}

async fn patch(
    Caller(app): Caller,
    server: Server,
    Path(key): Path<Key>,
    RawQuery(query): RawQuery,
    Json(mut patch): Json<Patch>,
) -> Result<Json<Outcome>, Error> {
    let engine = &server.engine;
    // Tokens and markers have derived keys.
    if key.is_derived() {
        return Ok(Json(Outcome::Missing));
    }
    if !patch.values.is_empty() || patch.expect.is_some() {
        let Some(record) = engine.store.read_any(key).await? else {
            return Ok(Json(Outcome::Missing));
        };
        let Some(translated) = View::new(&app.key, query.as_deref()).translate(patch, &record)
        else {
            return Ok(Json(Outcome::Conflict));
        };
        patch = translated;
    }
    let idle_millis = patch.idle_millis.map(|idle| idle.min(millis(engine.policy.idle)));
    Ok(Json(engine.store.patch(key, &Patch { now: engine.now(), idle_millis, ..patch }).await?))
}

async fn delete(
    Caller(app): Caller,
    server: Server,
    Path(key): Path<Key>,
) -> Result<Json<bool>, Error> {
    let engine = &server.engine;
    let Some(record) =
        engine.store.read_any(key).await?.filter(|record| record.kind() != Kind::Marker)
    else {
        return Ok(Json(false));
    };
    commit::mark_ended(engine, key).await;
    let ended = revocation::end_device(engine, key, &record, "an app ended it").await?;
    if ended && record.principal().is_some() {
        engine.emit(
            engine
                .event(EventKind::Logout)
                .about(key, &record)
                .because(&format!("through {}", app.name)),
        );
    }
    Ok(Json(ended))
}

#[derive(Deserialize)]
struct Whose {
    user: Option<String>,
    id: Option<String>,
    with: Option<String>,
}

async fn grants(
    Caller(app): Caller,
    server: Server,
    Query(whose): Query<Whose>,
) -> Result<Json<Option<UserGrants>>, Error> {
    let user = match (whose.user, whose.id) {
        (Some(name), None) => server.directory.user(&name).await?,
        (None, Some(id)) => {
            let own = server.0.clone();
            detach(
                async move { own.public_ids.user(&own.directory, &id).await.map_err(Error::from) },
            )
            .await?
        }
        _ => {
            return Err(Error::new(
                ErrorKind::BadRequest,
                "name the user with either `user` or `id`",
            ));
        }
    };
    let Some(user) = user else { return Ok(Json(None)) };
    let mut locked = user.locked;
    if user.external.is_some() {
        let realms = server.security.authenticator().realms.clone();
        locked |= AccountCheck::of(&realms, &Identity::named_in(REALM, &user.id)).await?.validity
            != Validity::Good;
    }
    let id = (whose.with.as_deref() == Some("id")).then(|| user.public_id());
    let held =
        if locked { Vec::new() } else { server.directory.roles_held(&user, &app.key).await? };
    let roles = held.iter().map(|role| role.name.clone()).collect();
    let permissions = held.into_iter().flat_map(|role| role.permissions).collect();
    Ok(Json(Some(UserGrants { principal: user.name, locked, roles, permissions, id })))
}

async fn publish(_: Caller, server: Server, Json(text): Json<String>) -> Result<Json<()>, Error> {
    let notice = Notice::parse(&text);
    if !matches!(notice.0, Message::Heartbeat { .. } | Message::Evict { .. }) {
        return forbidden("an app may only send heartbeats and evictions");
    }
    server.engine.store.publish(&notice).await.map(Json)
}

/// Ends whenever a notice may have been missed, which makes the app drop its caches.
async fn stream(_: Caller, State(server): Server, headers: HeaderMap) -> Response {
    let notices = server.engine.store.inbox.relay.subscribe();
    let recheck = tokio::time::interval(Duration::from_secs(10));
    let events = futures_util::stream::unfold(
        (server, notices, recheck, headers),
        async |(server, mut notices, mut recheck, headers)| {
            let mut stopping = server.stopping.subscribe();
            let event = tokio::select! {
                _ = async { stopping.wait_for(|stopping| *stopping).await.map(drop) } => return None,
                _ = recheck.tick() => Caller::of(&headers, &server).await.map(|_| ":\n\n".to_owned()).ok()?,
                notice = notices.recv() => match notice.ok()? {
                    Notice(Message::ForgetAll) => return None,
                    Notice(Message::Heartbeat { .. }) if !server.engine.store.inbox.health.is_up() => ":\n\n".to_owned(),
                    notice => format!("data: {notice}\n\n"),
                },
            };
            Some((Ok::<_, Infallible>(event), (server, notices, recheck, headers)))
        },
    );
    let headers = [
        ("content-type", "text/event-stream"),
        ("cache-control", "no-store"),
        ("x-accel-buffering", "no"),
    ];
    (headers, Body::from_stream(events)).into_response()
}
