//! Remember-me.

use crate::support::{Table, minutes, start, usual, usual_rules};
use tower_keep::{AccountStatus, SecurityManager, testing::FakeClock};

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
async fn reuse_after_the_grace_period_revokes_the_token_and_its_sessions() {
    let clock = FakeClock::new();
    let (_, client) = start(usual().clock(&clock)).await;
    let mut owner = client.remembering("clerk").await;
    let mut thief = owner.clone();
    assert!(thief.who().await.is_some());
    clock.advance(minutes(2));
    assert_eq!([owner.who().await, thief.who().await], [None, None]);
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
    let table = Table::of("users", &[("clerk", "pw", &[])]);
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
