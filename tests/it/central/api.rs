//! What an app may ask of the server, and what it may not.

use super::Company;
use crate::{
    stores::sql::sqlite_file,
    support::{Client, assert_has, build_error, eventually, minutes},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use tower::ServiceExt;
use tower_keep::{Login, SecurityManager};

pub(super) fn basic(key: &str, secret: &str) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(format!("{key}:{secret}")))
}

pub(super) async fn call(
    server: &Client,
    credentials: &str,
    line: &str,
    body: Value,
) -> (u16, Value) {
    let headers = [("authorization", credentials), ("content-type", "application/json")];
    let answer = server
        .fresh()
        .send(&line.replacen('/', "/auth/api/v1/", 1), &headers, &body.to_string())
        .await;
    (answer.status, serde_json::from_str(&answer.body).unwrap_or_default())
}

pub(super) async fn secrets_rotate_and_an_unavailable_app_gets_nothing(company: &Company) {
    let (server, spare) = (
        company.instances[1].browser(),
        company.directory.add_app("spare", ["https://example.com/spare"]).await.unwrap(),
    );
    let page = format!("app?key={}", spare.key());
    let until = async |secret: &str, status| {
        eventually("the secret's standing changes", async || {
            call(&server, &basic(spare.key(), secret), "GET /app", Value::Null).await.0 == status
        })
        .await;
    };
    until(spare.secret(), 200).await;
    let shown = company.post(&page, "do=rotate").await.1;
    let new = shown.split("id=\"secret\">").nth(1).unwrap().split('<').next().unwrap();
    until(new, 200).await;
    until(spare.secret(), 200).await;
    company.post(&page, "do=retire").await;
    until(spare.secret(), 401).await;
    assert!(!company.page(&page).await.contains(new) && !company.page("audit").await.contains(new));

    let (clerk, wiki) =
        (company.device_of("clerk", "").await, format!("app?key={}", company.credentials[1].key()));
    company.until_warm(&clerk).await;
    company.post(&wiki, "do=save&urls=https://example.com/wiki").await;
    company.until(&clerk, &company.wiki, "/wiki/page", 503).await;
    company.post(&wiki, "do=save&urls=https://example.com/wiki&available=on").await;
    company.until(&clerk, &company.wiki, "/wiki/page", 200).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_app_makes_no_identity_finds_no_session_and_sees_only_its_own_grants() {
    let (_directory, url) = sqlite_file();
    let company = Company::found(&url, SecurityManager::builder()).await;
    let (server, [shop, wiki]) = (company.instances[0].browser(), &company.credentials);
    let own = basic(wiki.key(), wiki.secret());
    let (security, _) = company.instances[0].app(wiki, &company.clock).await;
    let clerk = company.device_of("clerk", "").await;
    let key =
        security.subject_for_session(&clerk.id()).await.unwrap().session().id().unwrap().key();

    for line in [
        "GET /app",
        "GET /grants?user=clerk",
        "GET /notices",
        "POST /notices",
        "GET /sessions/K",
        "PUT /sessions/K",
        "PATCH /sessions/K",
        "DELETE /sessions/K",
    ] {
        for wrong in [String::new(), basic(shop.key(), wiki.secret()), basic("", "")] {
            assert_eq!(
                call(&server, &wrong, &line.replace('K', &key.to_string()), Value::Null).await.0,
                401,
                "{line}"
            );
        }
    }
    let grants =
        call(&server, &own, &format!("GET /grants?user=Clerk&app={}", shop.key()), Value::Null)
            .await
            .1;
    assert_eq!(
        grants,
        json!({"principal": "clerk", "locked": false, "roles": ["reader"], "permissions": ["page:read"]})
    );

    let (_, record) = call(&server, &own, &format!("GET /sessions/{key}"), Value::Null).await;
    assert_eq!(
        call(&server, &own, &format!("PUT /sessions/{}", "1".repeat(40)), record).await.0,
        403
    );
    assert!(security.subject().login(Login::already_proven("root")).await.is_err());
    assert!(
        security.sessions(None, 10).await.is_err()
            && security.end_sessions_of("clerk").await.is_err()
    );
    assert_eq!(call(&server, &own, "POST /notices", json!("forget")).await.0, 403);
    let future = json!({"now": 99_999_999_999_999_u64, "touch": true});
    assert_eq!(call(&server, &own, &format!("PATCH /sessions/{key}"), future).await.1, "applied");

    let request = http::Request::get("/auth/api/v1/notices")
        .header("authorization", &own)
        .body(axum::body::Body::empty())
        .unwrap();
    let mut stream =
        company.instances[0].server.router().oneshot(request).await.unwrap().into_body();
    clerk.at(&company.shop).go("/open/set/a").await;
    let heard = loop {
        let event =
            String::from_utf8(stream.frame().await.unwrap().unwrap().into_data().unwrap().into())
                .unwrap();
        if let Some(heard) = event.trim().strip_prefix("data: changed ") {
            break heard.to_owned();
        }
    };
    assert_eq!(
        call(&server, &own, &format!("GET /sessions/{heard}"), Value::Null).await,
        (200, Value::Null),
        "a notice opens no session"
    );

    let mut replay = company.admin.clone();
    replay.cookies.retain(|name, _| name == "JSESSIONID");
    assert_has(
        replay.form("/auth/console/user?name=clerk", "do=promote").await.location(),
        "/auth/login",
    );

    company.clock.advance(minutes(31));
    assert_eq!(clerk.at(&company.shop).who().await, None, "the server's clock counts");
    assert_has(
        &build_error(SecurityManager::builder().central(
            &company.instances[0].url,
            wiki.key(),
            "wrong",
        ))
        .await,
        "key or secret",
    );
}
