//! An API that accepts a provider's access tokens, and takes their scopes for permissions.
//!
//! Set `ISSUER` and `AUDIENCE`, and run `cargo run --example accept_tokens --features jwt`. Then call `/orders`
//! with `Authorization: Bearer` and a token that has the scope `orders:read`.

use axum::{Router, routing::get};
use tower_keep::{
    BoxError, CurrentUser, SecurityManager,
    jwt::{Claims, JwtRealm},
};

async fn orders(CurrentUser(claims): CurrentUser<Claims>) -> String {
    format!("The orders of {}", claims.text("sub").unwrap_or_default())
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let variable = |name| std::env::var(name).map_err(|_| format!("set {name}"));
    let security = SecurityManager::builder()
        .realm(
            JwtRealm::new("api", variable("ISSUER")?, variable("AUDIENCE")?)
                .permissions_claim("scope"),
        )
        .rule("GET /orders", "authcBearer, perms[orders:read]")
        .rule("/**", "authcBearer")
        .build()
        .await?;

    let app = Router::new().route("/orders", get(orders)).layer(security.layer());
    let listener =
        tokio::net::TcpListener::bind(std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into()))
            .await?;
    println!("Listening at http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
