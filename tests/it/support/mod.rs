//! A sample app, and a client that keeps cookies as a browser does.
#![allow(dead_code, reason = "what is used depends on the features")]

pub(crate) mod chromium;
mod client;
mod hang_up;
mod log;
mod pushing_store;
mod realm;
pub(crate) mod servers;
mod watched;

pub(crate) use client::Client;
pub(crate) use hang_up::hang_up_after;
pub(crate) use log::Log;
pub(crate) use pushing_store::PushingStore;
pub(crate) use realm::Table;
pub(crate) use watched::{Controls, Health, Roughness, Watched};

use axum::{
    Json, Router,
    extract::{OriginalUri, Path},
    routing::{any, get},
};
use serde_json::{Value, json};
use std::time::{Duration, Instant};
use tower_keep::{
    Builder, Error, Login, LoginForm, MemoryRealm, SecurityManager, Session, Subject,
    credentials::PasswordHash,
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
pub(crate) fn usual_over(table: &Table) -> Builder {
    usual_rules(SecurityManager::builder().realm(table.clone()))
}

/// A subject who has logged in outside any request.
pub(crate) async fn logged_in(security: &SecurityManager, name: &str) -> Subject {
    let mut subject = security.subject();
    subject.login(Login::with_password(name, "pw")).await.unwrap();
    subject
}
