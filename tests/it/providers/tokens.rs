//! The tokens that a session keeps.

use super::{
    app, company, device, log_in, settings, shop,
    stand_in::{Fault, StandIn},
};
use crate::support::{Watched, eventually, minutes};
use serde_json::json;
use std::time::Duration;
use tower_keep::{
    SessionId, Timestamp,
    store::{MemoryStore, Record, SessionStore},
    testing::FakeClock,
};

#[tokio::test]
async fn they_stay_in_the_store_and_a_reader_of_it_learns_none() {
    let (provider, store) = (StandIn::start().await, MemoryStore::new());
    let groups: Vec<_> = (0..400).map(|n| format!("group-{n:030}")).collect();
    provider.script().id_token = json!({"groups": groups, "email": "ann@example.com"});
    provider.script().token_answer = json!({"access_token": "opaque".repeat(500)});
    let (security, mut browser) =
        app(settings(&provider, company(&provider)).store(store.clone())).await;
    let answer = log_in(&provider, &mut browser).await;
    assert!(answer.status == 303 && answer.set_cookies().concat().len() < 500, "{answer:?}");
    assert_eq!(browser.go("/token").await.body, "opaque".repeat(500));
    assert_eq!(browser.go("/open/values").await.body, "{}");

    let id: SessionId =
        security.subject_for_session(&browser.id()).await.unwrap().session().id().unwrap();
    let stored = store.read(id.key()).await.unwrap().unwrap().encode();
    assert!(
        !["opaque", "refresh-", "eyJhbGci", "example.com"]
            .iter()
            .any(|secret| stored.contains(secret))
    );
    let thief = security.subject().session().start().await.unwrap();
    store.delete(thief.key()).await.unwrap();
    store.create(thief.key(), &Record::decode(&stored).unwrap()).await.unwrap();
    browser.cookies.insert("JSESSIONID".into(), thief.expose().into());
    assert_eq!(browser.status("/token").await, 403, "a copy under another id opens no token");
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_on_two_instances_spend_a_refresh_token_once() {
    let (provider, store) = (StandIn::start().await, MemoryStore::new());
    let start =
        || app(settings(&provider, company(&provider)).store(Watched::new(store.clone()).0));
    let apps = [start().await.1, start().await.1];
    let browser = device(&provider, &apps[0]).await;
    for round in 2..5 {
        provider.clock.advance(minutes(5));
        let call = |n: usize| {
            tokio::spawn({
                let mut own = browser.at(&apps[n % 2]);
                async move { own.go("/token").await.body }
            })
        };
        for token in futures_util::future::join_all((0..12).map(call)).await {
            assert_eq!(token.unwrap(), format!("access-{round}"));
        }
    }
    assert_eq!(provider.calls_to("/token").len(), 4);
}

#[tokio::test]
async fn an_outage_keeps_the_login_and_a_refusal_ends_it() {
    let (provider, app) = shop().await;
    let mut browser = device(&provider, &app).await;
    provider
        .script()
        .faults
        .insert("/token", Fault::Answer(503, r#"{"error": "invalid_grant"}"#.into()));
    provider.clock.advance(Duration::from_secs(280));
    assert_eq!(browser.go("/token").await.body, "access-1");
    provider.clock.advance(minutes(1));
    assert_eq!([browser.status("/token").await, browser.status("/page").await], [503, 200]);
    provider.script().faults.clear();
    assert_eq!(browser.go("/token").await.body, "access-2");

    provider.script().round += 1;
    provider.clock.advance(minutes(5));
    assert_eq!(
        (
            browser.with("/token", &[("accept", "application/json")]).await.status,
            browser.who().await
        ),
        (401, None)
    );
}

#[tokio::test]
async fn without_a_refresh_token_a_new_login_is_asked_for() {
    let (provider, app) = shop().await;
    provider.script().token_answer = json!({"refresh_token": null, "expires_in": "60"});
    let mut browser = device(&provider, &app).await;
    provider.clock.advance(minutes(1));
    assert_eq!([browser.status("/token").await, browser.status("/page").await], [303, 200]);
}

#[tokio::test]
async fn a_stored_session_of_version_1_opens() {
    let (provider, store) = (StandIn::start().await, MemoryStore::new());
    let (id, records) =
        include_str!("../../fixtures/provider-session-v1.txt").split_once('\n').unwrap();
    let (key, record) = records.trim().split_once(' ').unwrap();
    let record = Record::decode(record).unwrap();
    let then: Timestamp = record.created_at();
    store.create(key.parse().unwrap(), &record).await.unwrap();
    let (_, mut browser) =
        app(settings(&provider, company(&provider)).store(store).clock(&FakeClock::at(then))).await;
    browser.cookies.insert("JSESSIONID".into(), id.into());
    assert_eq!(
        (browser.status("/stock").await, browser.go("/token").await.body),
        (200, "access-1".into())
    );
}

#[tokio::test]
async fn a_refresh_follows_its_session_to_a_new_id() {
    let (provider, app) = shop().await;
    let mut browser = device(&provider, &app).await;
    provider.clock.advance(minutes(5));
    provider.script().faults.insert("/token", Fault::Late(Duration::from_secs(1)));
    let mut tab = browser.at(&app);
    let call = tokio::spawn(async move { tab.go("/token").await.body });
    eventually("the token is spent", async || provider.script().round == 2).await;
    assert_eq!(browser.status("/again").await, 200);
    assert_eq!(call.await.unwrap(), "access-2");
    assert_eq!(browser.go("/token").await.body, "access-2");
}

#[tokio::test]
async fn a_late_or_huge_answer_does_not_cost_the_new_refresh_token() {
    let (provider, app) = shop().await;
    let mut browser = device(&provider, &app).await;
    provider.clock.advance(minutes(5));
    provider.script().faults.insert("/token", Fault::Late(Duration::from_millis(5500)));
    assert_eq!(browser.go("/token").await.body, "access-2");

    provider.script().faults.clear();
    provider.script().token_answer = json!({"access_token": "x".repeat(60_000)});
    provider.clock.advance(minutes(5));
    assert_eq!(browser.go("/token").await.body.len(), 60_000);
    provider.script().token_answer = json!({});
    assert_eq!(browser.go("/token").await.body, "access-4");
}
