//! Remember-me.

use crate::support::{UserTable, minutes, recording, start, usual, usual_rules, waiting_store};
use std::time::Duration;
use tower_keep::{AccountStatus, CookieSettings, EventKind, SecurityManager, testing::FakeClock};

#[tokio::test]
async fn a_remembered_user_is_known_but_not_logged_in() {
    let (_, client) = start(usual()).await;
    assert!(!client.device_of("clerk").await.cookies.contains_key("rememberMe"));
    let mut device = client.remembering("clerk").await;
    let first = device.cookies["rememberMe"].clone();
    let page = device.go("/known/x").await.json();
    assert_eq!((&page["principal"], &page["remembered"]), (&"clerk".into(), &true.into()));
    assert_ne!(device.cookies["rememberMe"], first);
    assert_eq!(device.status("/page").await, 303);
}

#[tokio::test]
async fn a_token_expires_on_the_server_however_often_it_is_used() {
    let clock = FakeClock::new();
    let (_, client) = start(usual().clock(&clock).remember_for(minutes(3 * 60))).await;
    let mut device = client.remembering("clerk").await;
    for known in [true, true, false] {
        clock.advance(minutes(61));
        assert_eq!(device.who().await.is_some(), known);
    }
}

#[tokio::test]
async fn logout_and_a_new_login_revoke_the_token() {
    let (_, client) = start(usual()).await;
    for line in ["/logout", "POST /login"] {
        let mut device = client.remembering("clerk").await;
        let mut copy = device.clone();
        device.send(line, &[], "username=guest&password=pw").await;
        assert!(!device.cookies.contains_key("rememberMe") && copy.who().await.is_none(), "{line}");
    }
}

#[tokio::test]
async fn recall_asks_the_realm_and_a_token_is_no_session_id() {
    let table = UserTable::of("users", &[("clerk", "pw", &[])]);
    let (_, client) = start(usual_rules(SecurityManager::builder().realm(table.clone()))).await;
    let mut device = client.remembering("clerk").await;
    let token = device.cookies["rememberMe"].clone();
    for id in [&token[..], &token[..32]] {
        assert_eq!(client.fresh().with("/known/x", &[("authorization", id)]).await.status, 401);
    }
    table.change("clerk", |row| row.status = AccountStatus::Locked);
    assert_eq!(device.who().await, None);
}

#[tokio::test]
async fn one_token_holds_few_sessions_and_they_count_as_one_device() {
    let (security, client) =
        start(usual().session_limit(2, tower_keep::WhenFull::RefuseNewest)).await;
    let device = client.remembering("clerk").await;
    for _ in 0..40 {
        assert!(device.clone().who().await.is_some());
    }
    assert_eq!(security.sessions_of("clerk").await.unwrap().len(), 16);
    for status in [200, 401] {
        assert_eq!(client.fresh().try_login("clerk", "pw").await.status, status);
    }
}

#[tokio::test]
async fn reuse_after_the_grace_period_revokes_the_token_and_its_sessions() {
    let clock = FakeClock::new();
    let (settings, events) = recording(usual().clock(&clock));
    let mut owner = start(settings).await.1.remembering("clerk").await;
    let mut thief = owner.clone();
    assert!(thief.who().await.is_some() && thief.who().await.is_some());
    clock.advance(minutes(2));
    assert_eq!([owner.who().await, thief.who().await], [None, None]);
    events.lock().retain(|kind| matches!(kind, EventKind::Recall | EventKind::TokenReuse));
    assert_eq!(*events.lock(), [EventKind::Recall, EventKind::TokenReuse]);
}

#[tokio::test(start_paused = true)]
async fn a_token_whose_replacement_was_lost_stays_good() {
    let clock = FakeClock::new();
    let (_, client) = start(usual().store(waiting_store()).clock(&clock)).await;
    let mut device = client.remembering("clerk").await;
    for wait in [0, 2, 3 * 24 * 60] {
        clock.advance(minutes(wait));
        assert!(device.clone().who().await.is_some(), "after {wait} minutes");
    }
    for _ in 0..3 {
        assert!(device.who().await.is_some());
        clock.advance(minutes(60));
    }
}

#[tokio::test(start_paused = true)]
async fn tabs_are_no_thieves_where_clocks_differ_by_over_a_minute() {
    let (store, slow, fast) = (waiting_store(), FakeClock::new(), FakeClock::new());
    fast.advance(Duration::from_secs(65));
    let (_, a) = start(usual().store(store.clone()).clock(&slow)).await;
    let (_, b) = start(usual().store(store).clock(&fast)).await;
    let mut first = a.remembering("clerk").await;
    let mut late = first.at(&b);
    assert!(first.who().await.is_some() && first.who().await.is_some());
    assert!(late.who().await.is_some() && first.who().await.is_some());
}

#[tokio::test]
async fn a_dead_token_falls_through_and_is_cleared_from_other_domains() {
    let cookie = CookieSettings::named("JSESSIONID").domain("example.com");
    let (_, client) = start(usual().session_cookie(cookie)).await;
    let token = async |name| client.remembering(name).await.cookies["rememberMe"].clone();
    let send = async |first: &str, second: &str| {
        let cookies = format!("rememberMe={first}; rememberMe={second}");
        client
            .fresh()
            .with("/open/who", &[("cookie", &cookies), ("host", "shop.example.com")])
            .await
    };
    let answer = send(&"a".repeat(64), &token("clerk").await).await;
    assert_eq!(answer.principal().unwrap(), "clerk");
    let mut cleared =
        answer.set_cookies().into_iter().filter(|cookie| cookie.contains("Max-Age=0"));
    assert!(
        cleared.clone().any(|cookie| !cookie.contains("Domain"))
            && !cleared.any(|cookie| cookie.contains("Domain=example.com"))
    );
    assert_eq!(send(&token("admin").await, &token("clerk").await).await.principal(), None);
}
