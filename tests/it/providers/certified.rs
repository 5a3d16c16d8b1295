//! Against oidc-provider, in Chromium, with the app and the provider on different sites.

use super::app;
use crate::support::{
    Client, accounts, assert_has, basic,
    chromium::Chromium,
    eventually, minutes,
    servers::{Process, example, serve_example, spare_port},
};
use std::process::{Command, Stdio};
use tower_keep::{CookieSettings, SameSite, SecurityManager, oidc::Provider, testing::FakeClock};

const SECRET: &str = "a+b%c:d";

/// With its issuer. The app is at `localhost`, which is another site than `127.0.0.1`.
fn provider_for(app_port: u16) -> (Process, String) {
    let (port, installed) =
        (spare_port(), std::env::home_dir().unwrap().join(".cache/tower-keep/node"));
    let back_channel = format!("http://127.0.0.1:{app_port}/login/company/logout");
    let mut node = Command::new("node");
    node.current_dir(installed).stderr(Stdio::null()).args([
        "--input-type=module",
        "-e",
        include_str!("provider.mjs"),
        "provider.mjs",
    ]);
    node.args([port.to_string(), format!("http://localhost:{app_port}"), back_channel]);
    (Process::until(&mut node, "ready").0, format!("http://127.0.0.1:{port}"))
}

async fn log_in(browser: &Chromium) {
    browser.fill("login", "ann").await;
    browser.fill("password", "any").await;
    browser.submit("button[type=submit]").await;
    browser.submit("button[type=submit]").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts oidc-provider and Chromium"]
async fn a_login_a_refresh_and_both_logouts_work_with_lax_and_strict_cookies() {
    for same_site in [SameSite::Lax, SameSite::Strict] {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, clock) = (listener.local_addr().unwrap().port(), FakeClock::new());
        let ((_provider, issuer), origin) =
            (provider_for(port), format!("http://localhost:{port}"));
        let company = Provider::new("company", &issuer, "shop", SECRET)
            .public_url(&origin)
            .roles_claim("groups");
        let settings = SecurityManager::builder()
            .provider(company)
            .realm(accounts())
            .login_page()
            .after_logout_url("/open/bye")
            .clock(&clock);
        let settings =
            settings.session_cookie(CookieSettings::named("JSESSIONID").same_site(same_site));
        let (security, client) = app(settings
            .rule("/open/**", "anon")
            .rule("/logout", "logout")
            .rule("/login", "authc")
            .rule("/**", "authc, roles[staff]"))
        .await;
        tokio::spawn(async { axum::serve(listener, client.app).await });
        let browser = Chromium::start().await;
        let arrives_at = async |path: &str| {
            let wanted = format!("{origin}{path}").into();
            eventually(path, async || {
                browser.script("return location.href").await.as_ref() == Ok(&wanted)
            })
            .await;
        };

        browser.open(&format!("{origin}/email?a=b%20c")).await;
        browser.audit("provider-login").await;
        browser.submit("a.button").await;
        log_in(&browser).await;
        arrives_at("/email?a=b%20c").await;
        assert_eq!(browser.text().await, "ann@example.test");
        browser.open(&format!("{origin}/token")).await;
        let first = browser.text().await;
        clock.advance(minutes(1));
        browser.reload().await;
        assert!(browser.text().await != first && browser.text().await.len() == first.len());

        browser.open(&format!("{origin}/login/company/callback?code=old&state=old")).await;
        browser.audit("provider-try-again").await;
        browser.open(&format!("{origin}/logout")).await;
        browser.submit("button[name=logout]").await;
        arrives_at("/open/bye").await;

        browser.open(&format!("{origin}/login/company?next=/page")).await;
        log_in(&browser).await;
        arrives_at("/page").await;
        assert_has(&browser.text().await, "company:ann");
        browser.open(&format!("{issuer}/session/end")).await;
        browser.submit("button[name=logout]").await;
        eventually("the provider's logout arrives", async || {
            security.sessions_of("company:ann").await.unwrap().is_empty()
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts oidc-provider and Chromium"]
async fn the_two_examples_work() {
    let port = spare_port();
    let ((_provider, issuer), origin) = (provider_for(port), format!("http://localhost:{port}"));
    let mut command = example("log_in_with_a_provider");
    command
        .env("ISSUER", &issuer)
        .env("CLIENT_ID", "shop")
        .env("CLIENT_SECRET", SECRET)
        .env("PORT", port.to_string());
    let (_app, browser) = (Process::until(&mut command, "Open"), Chromium::start().await);
    browser.open(&origin).await;
    log_in(&browser).await;
    assert_has(&browser.text().await, "company:ann");

    let (_api, url) = serve_example(
        example("accept_tokens").env("ISSUER", &issuer).env("AUDIENCE", "urn:orders"),
    );
    let (mut api, credentials) = (Client::over_http(&url), basic("shop:a%2Bb%25c%3Ad"));
    let headers =
        [("authorization", &*credentials), ("content-type", "application/x-www-form-urlencoded")];
    for (resource, status) in [("urn:orders", 200), ("urn:other", 401)] {
        let body = format!("grant_type=client_credentials&scope=orders:read&resource={resource}");
        let tokens = Client::over_http(&issuer).send("POST /token", &headers, &body).await.json();
        let bearer = format!("Bearer {}", tokens["access_token"].as_str().unwrap());
        assert_eq!(api.with("/orders", &[("authorization", &bearer)]).await.status, status);
    }
}
