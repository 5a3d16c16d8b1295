//! A small app with its own members: registration, resets, second factors, organisations and API keys.
//!
//! `cargo run --example members --features sqlite [ADDRESS]`
//!
//! `DATABASE_URL` names its database, such as `sqlite:members.db?mode=rwc`. Without it, all is kept in
//! memory. `FACTOR_KEY` encrypts the members' second factors there. Mail is printed to the terminal.

mod account;
mod app;
mod joining;
mod keys;
mod members;
mod orgs;
mod pages;

use app::App;
use axum::Router;
use members::Members;
use sqlx::sqlite::SqlitePoolOptions;
use std::net::SocketAddr;
use tokio::net::TcpListener;
use tower_keep::{
    BoxError, SecurityManager,
    second_factor::SecondFactor,
    sql::{SqlFactors, SqlStore},
};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt().with_env_filter("tower_keep=warn").init();
    let url = std::env::var("DATABASE_URL").unwrap_or("sqlite::memory:".into());
    // A database in memory lives only as long as its connection.
    let pool = SqlitePoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
    let db = pool.test_before_acquire(false).connect(&url).await?;
    sqlx::raw_sql(include_str!("schema.sql")).execute(&db).await?;

    let key = std::env::var("FACTOR_KEY").unwrap_or("a sample key, which everyone knows".into());
    let security = SecurityManager::builder()
        .realm(Members(db.clone()))
        .second_factor(SecondFactor::new("Members", SqlFactors::new(db.clone()), key))
        .store(SqlStore::open(db.clone()).await?)
        .login_fields("email", "password")
        .bearer_header("X-Api-Key")
        .rule("/login", "authc")
        .rule("/logout", "logout")
        .rule("/join/**", "anon")
        .rule("GET /api/orgs/{org}/notes", "authcBearer, perms[org:read:{org}]")
        .rule("/api/orgs/{org}/notes", "authcBearer, perms[org:write:{org}]")
        .rule("/account/**", "authc")
        .rule("POST /orgs/{org}/notes", "user, perms[org:write:{org}]")
        .rule("/orgs/{org}/people/**", "authc, roles[owner-of-{org}]")
        .rule("/orgs/{org}/**", "user, perms[org:read:{org}]")
        .rule("/**", "user")
        .render_denials(pages::denial)
        .insecure_cookies() // only while you develop over plain HTTP
        .build()
        .await?;

    let listener =
        TcpListener::bind(std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into())).await?;
    // Links in mails take the origin from here, and never from a request's `Host`.
    let origin = format!("http://{}", listener.local_addr()?);
    println!("Register at {origin}/join/register . Mail is printed here.");
    let routes = Router::new()
        .merge(joining::routes())
        .merge(account::routes())
        .merge(keys::routes())
        .merge(orgs::routes());
    let app = security.protect(routes.with_state(App { db, security: security.clone(), origin }));
    Ok(axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await?)
}
