//! Requests that another site starts, and CORS preflights.

use crate::support::{CREDENTIALS, Client, Log, assert_has, builder, minutes, start, usual};
use axum::{Router, routing::any};
use tower_http::cors::CorsLayer;
use tower_keep::testing::FakeClock;

const CROSS_SITE: (&str, &str) = ("sec-fetch-site", "cross-site");

#[tokio::test]
async fn preflights_need_cors_outside_or_one_setting() {
    let preflight = [("origin", "https://app.example"), ("access-control-request-method", "PUT")];
    let app = || Router::new().route("/data", any(async || "ran"));
    let (strict, lenient) =
        (usual().build().await.unwrap(), usual().allow_preflight().build().await.unwrap());
    let log = Log::capture();
    for (app, status) in [
        (app().layer(strict.layer()).layer(CorsLayer::permissive()), 200),
        (app().layer(CorsLayer::permissive()).layer(lenient.layer()), 200),
        (app().layer(CorsLayer::permissive()).layer(strict.layer()), 303),
        (app().layer(strict.layer()), 303),
    ] {
        let mut client = Client::new(app);
        let answer = client.with("OPTIONS /data", &preflight).await;
        assert!(answer.status == status && answer.body != "ran", "{answer:?}");
        assert_eq!(client.with("PUT /data", &preflight).await.status, 303);
    }
    assert_has(&log.text(), "Builder::allow_preflight");
}

#[tokio::test]
async fn an_old_login_form_works_but_not_from_another_site() {
    let clock = FakeClock::new();
    let (_, mut client) = start(usual().clock(&clock)).await;
    let login = format!("POST {}", client.go("/page").await.location());
    clock.advance(minutes(24 * 60));
    assert_eq!(client.send(&login, &[CROSS_SITE], CREDENTIALS).await.status, 403);
    assert_eq!(
        client.send(&login, &[("sec-fetch-site", "same-origin")], CREDENTIALS).await.location(),
        "/page"
    );
}

#[tokio::test]
async fn other_sites_cannot_ride_on_the_cookie() {
    let (_, client) = start(
        crate::support::usual_rules(builder().rule("/hook", "noCsrf, authc"))
            .trusted_origin("https://friend.example"),
    )
    .await;
    let mut clerk = client.device_of("clerk").await;
    let (host, token) = (("host", "shop.example"), clerk.id());
    for (line, headers, status) in [
        ("POST /page", &[CROSS_SITE][..], 403),
        ("POST /open/x", &[("sec-fetch-site", "same-site")], 403),
        ("DELETE /page", &[host, ("origin", "https://evil.example")], 403),
        ("POST /page", &[host, ("origin", "https://shop.example:8443")], 403),
        ("POST /page", &[host, ("origin", "null")], 403),
        (
            "GET /socket",
            &[host, ("origin", "https://evil.example"), ("sec-websocket-version", "13")],
            403,
        ),
        ("GET /logout", &[CROSS_SITE], 403),
        ("GET /logout", &[("sec-purpose", "prefetch")], 403),
        ("POST /page", &[CROSS_SITE, ("authorization", "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa")], 401),
        ("GET /page", &[CROSS_SITE], 200),
        ("POST /page", &[], 200),
        ("POST /page", &[host, ("origin", "https://shop.example")], 200),
        ("POST /page", &[CROSS_SITE, ("origin", "https://friend.example")], 200),
        ("POST /page", &[CROSS_SITE, ("authorization", &token)], 200),
        ("POST /hook", &[CROSS_SITE], 200),
    ] {
        assert_eq!(clerk.with(line, headers).await.status, status, "{line} {headers:?}");
    }
}

#[tokio::test]
async fn a_refusal_shows_the_origin_and_the_host_that_it_compared() {
    let (_, mut client) = start(usual()).await;
    for (origin, hint) in [
        ("null", "referrer policy"),
        ("http://shop.example:8080", "with its port"),
        ("<b>", "&lt;b&gt;"),
    ] {
        let answer = client
            .send("POST /login", &[("origin", origin), ("host", "shop.example")], CREDENTIALS)
            .await;
        assert_eq!(answer.status, 403);
        assert_has(&answer.body, hint);
        assert_has(&answer.body, "the host is <code>shop.example</code>");
    }
}

#[tokio::test]
async fn a_preflight_that_no_cors_layer_answers_gets_no_body() {
    let (_, mut client) = start(usual().allow_preflight()).await;
    let preflight = [("origin", "https://a.example"), ("access-control-request-method", "GET")];
    let answer = client.with("OPTIONS /admin/x", &preflight).await;
    assert_eq!((answer.status, &*answer.body, answer.header("content-type")), (200, "", ""));
}
