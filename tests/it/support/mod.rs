//! A sample app, and a client that keeps cookies as a browser does.
#![allow(dead_code, reason = "what is used depends on the features")]

pub(crate) mod chromium;
mod client;
pub(crate) mod cluster;
#[cfg(feature = "cli")]
pub(crate) mod desk;
mod hang_up;
pub(crate) mod hashing;
mod log;
pub(crate) mod nginx;
pub(crate) mod proxy;
mod pushing_store;
mod realm;
pub(crate) mod servers;
mod watched;

pub(crate) use client::{Answer, Client};
pub(crate) use hang_up::hang_up_after;
pub(crate) use log::Log;
pub(crate) use pushing_store::PushingStore;
pub(crate) use realm::UserTable;
pub(crate) use watched::{Controls, Health, Roughness, Watched};

use axum::{
    Json, Router,
    extract::{OriginalUri, Path},
    routing::{any, get},
};
use parking_lot::Mutex;
use serde_json::{Value, json};
use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};
use tower_keep::{
    Builder, Error, EventKind, Login, LoginForm, MemoryRealm, SecurityManager, Session, Subject,
    credentials::PasswordHash,
    store::{MemoryStore, Record, SessionStore},
};

pub(crate) fn minutes(count: u64) -> Duration {
    Duration::from_mins(count)
}

/// `clerk`, `admin` and `guest`, whose password is `pw`.
pub(crate) fn accounts() -> MemoryRealm {
    MemoryRealm::new()
        .user("clerk", PasswordHash::plain("pw"), ["staff"])
        .user("admin", PasswordHash::plain("pw"), ["staff", "admin"])
        .user("guest", PasswordHash::plain("pw"), [])
        .role("staff", ["doc:read", "doc:edit:7"])
        .role("admin", ["*"])
}

pub(crate) fn builder() -> Builder {
    SecurityManager::builder().realm(accounts())
}

pub(crate) fn usual_rules(builder: Builder) -> Builder {
    builder
        .rule("/asset/**", "anon")
        .rule("/open/**", "anon")
        .rule("/logout", "logout")
        .rule("/admin/**", "authc, roles[admin]")
        .rule("/known/**", "user")
        .rule("/poll", "authc, noTouch")
        .rule("/**", "authc")
}

pub(crate) fn usual() -> Builder {
    usual_rules(builder())
}

async fn echo(subject: Subject, OriginalUri(uri): OriginalUri) -> Json<Value> {
    Json(
        json!({"uri": uri.to_string(), "principal": subject.principal(), "remembered": subject.is_remembered()}),
    )
}

async fn values(session: Session) -> Result<Json<Value>, Error> {
    let pair = |name: String| Ok((name.clone(), session.get::<Value>(&name)?.unwrap_or_default()));
    Ok(Json(Value::Object(session.names().into_iter().map(pair).collect::<Result<_, Error>>()?)))
}

pub(crate) fn routes() -> Router {
    let login = async |form: LoginForm| {
        Json(
            json!({"action": form.action(), "username": form.username(), "failure": form.error().map(|error| format!("{:?}", error.failure())), "words": form.error().map(ToString::to_string)}),
        )
    };
    let set = async |session: Session, Path(name): Path<String>| session.insert(&name, 1).await;
    let count = async |session: Session| {
        session.update("count", |n: Option<u32>| n.unwrap_or(0) + 1).await.map(Json)
    };
    Router::new()
        .route("/login", any(login))
        .route("/asset/logo", get(async || "logo"))
        .route("/open/set/{name}", any(set))
        .route("/open/count", any(count))
        .route("/open/values", get(values))
        .fallback(echo)
}

pub(crate) async fn start(builder: Builder) -> (SecurityManager, Client) {
    start_with(builder, routes()).await
}

pub(crate) async fn start_with(builder: Builder, routes: Router) -> (SecurityManager, Client) {
    let security = builder.build().await.unwrap();
    let client = Client::new(security.protect(routes));
    (security, client)
}

pub(crate) async fn build_error(builder: Builder) -> String {
    builder.build().await.unwrap_err().to_string()
}

/// Waits for something that another task or process brings about.
pub(crate) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(40), "it never happened: {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[track_caller]
pub(crate) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// The body of a form login that succeeds.
pub(crate) const CREDENTIALS: &str = "username=clerk&password=pw";

/// The usual rules, over this realm.
pub(crate) fn usual_over(table: &UserTable) -> Builder {
    usual_rules(SecurityManager::builder().realm(table.clone()))
}

/// A subject who has logged in outside any request.
pub(crate) async fn logged_in(security: &SecurityManager, name: &str) -> Subject {
    let mut subject = security.subject();
    subject.login(Login::with_password(name, "pw")).await.unwrap();
    subject
}

/// Serves an app on a spare loopback port, and gives the port.
pub(crate) async fn serve(app: Router) -> u16 {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (port, app) = (
        listener.local_addr().unwrap().port(),
        app.into_make_service_with_connect_info::<SocketAddr>(),
    );
    tokio::spawn(async { axum::serve(listener, app).await });
    port
}

/// The value of `Authorization` for a Basic call.
pub(crate) fn basic(pair: impl AsRef<[u8]>) -> String {
    format!("Basic {}", base64::Engine::encode(&base64::prelude::BASE64_STANDARD, pair))
}

/// The kinds of the events that a manager raises from now on.
pub(crate) fn recording(builder: Builder) -> (Builder, Arc<Mutex<Vec<EventKind>>>) {
    let events = Arc::new(Mutex::new(Vec::new()));
    let heard = events.clone();
    (builder.on_event(move |event| heard.lock().push(event.kind())), events)
}

/// `clerk` with the password `pw` and the role `staff`, in a realm that waits.
pub(crate) fn waiting_realm() -> UserTable {
    let users = UserTable::of("users", &[("clerk", "pw", &["staff"])]);
    users.controls.roughen(Roughness::WAITS, 1);
    users
}

/// A store in memory that waits.
pub(crate) fn waiting_store() -> Watched<MemoryStore> {
    let (store, controls) = Watched::new(MemoryStore::new());
    controls.roughen(Roughness::WAITS, 2);
    store
}

/// A store with the records of a fixture, each of whose lines is a key and a record.
pub(crate) async fn store_with(fixture: &str) -> MemoryStore {
    let store = MemoryStore::new();
    for (key, text) in fixture.lines().filter_map(|line| line.split_once(' ')) {
        assert!(store.create(key.parse().unwrap(), &Record::decode(text).unwrap()).await.unwrap());
    }
    store
}
