//! Logging in at a provider, and accepting its tokens. `sample-rsa.*` is a key that guards nothing.

mod bearer;
mod certified;
mod files;
mod login;
mod logout;
mod presets;
mod reloads;
mod second_factor;
mod stand_in;
mod tokens;

use crate::support::{Answer, Client, minutes, routes, start_with};
use axum::routing::get;
use stand_in::StandIn;
use tower_keep::{
    Builder, CurrentUser, SecurityManager, Subject,
    jwt::Claims,
    oidc::{Provider, ProviderLogin},
};

const PUBLIC_URL: &str = "https://shop.example";

fn company(provider: &StandIn) -> Provider {
    Provider::new("company", &provider.url, "shop", "s3cret")
        .public_url(PUBLIC_URL)
        .roles_claim("groups")
}

fn settings(stand_in: &StandIn, provider: Provider) -> Builder {
    let rules = [
        ("/open/**", "anon"),
        ("/logout", "logout"),
        ("/fresh", "authc[maxAge=5m]"),
        ("/stock", "authc, perms[stock:read]"),
        ("/**", "authc"),
    ];
    let builder = SecurityManager::builder()
        .provider(provider)
        .clock(&stand_in.clock)
        .call_timeout(minutes(1))
        .login_page();
    rules
        .iter()
        .fold(builder.role("staff", ["stock:read", "runas:*"]), |builder, (path, filters)| {
            builder.rule(*path, *filters)
        })
}

async fn app(settings: Builder) -> (SecurityManager, Client) {
    let routes = routes()
        .route("/token", get(async |login: ProviderLogin| login.access_token().await))
        .route(
            "/email",
            get(async |login: ProviderLogin| {
                login.claims().verified_email().unwrap_or("none").to_owned()
            }),
        )
        .route("/again", get(async |mut subject: Subject| subject.renew().await))
        .route("/claims", get(async |_: CurrentUser<Claims>| ()))
        .route("/become", get(async |mut subject: Subject| subject.run_as("clerk").await));
    start_with(settings, routes).await
}

async fn shop() -> (StandIn, Client) {
    let provider = StandIn::start().await;
    let (_, browser) = app(settings(&provider, company(&provider))).await;
    (provider, browser)
}

/// Goes from `start` through the provider, and gives the callback's answer.
async fn log_in_at(start: &str, provider: &StandIn, browser: &mut Client) -> Answer {
    let sent = browser.go(start).await;
    assert_eq!(sent.status, 303, "{sent:?}");
    browser
        .with(
            &provider.agree(sent.location()),
            &[("sec-fetch-site", "cross-site"), ("sec-fetch-mode", "navigate")],
        )
        .await
}

async fn log_in(provider: &StandIn, browser: &mut Client) -> Answer {
    log_in_at("/login/company", provider, browser).await
}

async fn device(provider: &StandIn, app: &Client) -> Client {
    let mut device = app.fresh();
    let answer = log_in(provider, &mut device).await;
    assert_eq!(answer.status, 303, "{answer:?}");
    device
}
