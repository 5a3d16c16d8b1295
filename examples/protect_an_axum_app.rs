//! The smallest app with a user type of its own: open <http://127.0.0.1:3000> and log in as `ann`.

use axum::{Router, routing::get};
use std::net::SocketAddr;
use tower_keep::credentials::PasswordHash;
use tower_keep::{Account, BoxError, CurrentUser, Realm, SecurityManager};

struct Member {
    name: &'static str,
}

struct Members; // yours holds a database pool

impl Realm for Members {
    async fn account(&self, login: &str) -> Result<Option<Account>, BoxError> {
        let ann = Account::new("ann", PasswordHash::plain("change me"));
        Ok((login == "ann").then_some(ann.user(Member { name: "Ann" })))
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let security = SecurityManager::builder()
        .realm(Members)
        .rule("/logout", "logout")
        .rule("/**", "user")
        .login_page()
        .insecure_cookies() // only while you develop over plain HTTP
        .build()
        .await?;
    let hello = async |me: CurrentUser<Member>| format!("Hello, {}", me.name);
    let app = Router::new().route("/", get(hello)).layer(security.layer());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    Ok(axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await?)
}
