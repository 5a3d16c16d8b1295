//! An app whose users log in at an OpenID provider.
//!
//! Register `http://localhost:3000/login/company/callback` with the provider, set `ISSUER`, `CLIENT_ID` and
//! `CLIENT_SECRET`, and run `cargo run --example log_in_with_a_provider --features oidc`.

use axum::{Router, routing::get};
use tower_keep::{
    BoxError, SecurityManager, Subject,
    oidc::{Provider, ProviderLogin},
};

async fn home(subject: Subject, login: ProviderLogin) -> String {
    format!(
        "You are {}, at {}, with the roles {:?}. Open /logout to leave.",
        subject.principal().unwrap_or_default(),
        login.claims().verified_email().unwrap_or("no verified address"),
        subject.roles(),
    )
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let variable = |name| std::env::var(name).map_err(|_| format!("set {name}"));
    let port = variable("PORT").unwrap_or("3000".into());
    let url = format!("http://localhost:{port}");
    let company = Provider::new(
        "company",
        variable("ISSUER")?,
        variable("CLIENT_ID")?,
        variable("CLIENT_SECRET")?,
    )
    .public_url(&url)
    .roles_claim("groups");
    let security = SecurityManager::builder()
        .provider(company)
        .rule("/logout", "logout")
        .rule("/**", "authc")
        .insecure_cookies()
        .build()
        .await?;

    let app = Router::new().route("/", get(home)).layer(security.layer());
    let listener = tokio::net::TcpListener::bind(format!("127.0.0.1:{port}")).await?;
    println!("Open {url}");
    Ok(axum::serve(listener, app).await?)
}
