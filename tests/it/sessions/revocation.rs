//! Ending the sessions of a user who is locked, deleted or logged out by someone else.

use crate::support::{
    UserTable, logged_in, minutes, routes, start, start_with, usual_over, usual_rules,
    waiting_realm, waiting_store,
};
use axum::routing::post;
use std::time::Duration;
use tower_keep::{AccountStatus, Login, SecurityManager, Subject, testing::FakeClock};

#[tokio::test]
async fn another_spelling_of_a_name_escapes_no_revocation() {
    let table = UserTable::of("users", &[("clerk", "pw", &["admin"])]);
    let (security, client) =
        start(usual_rules(SecurityManager::builder().realm(table.clone()))).await;
    let mut loud = client.device_of("CLERK").await;
    table.change("clerk", |row| row.roles.clear());
    security.evict_grants("clerk").await.unwrap();
    assert_eq!(loud.status("/admin/x").await, 403);
    assert_eq!(logged_in(&security, "clerk").await.end_other_sessions().await.unwrap(), 1);
    let mut remembered = client.remembering("Clerk").await;
    security.end_sessions_of("clerk ").await.unwrap();
    assert_eq!([loud.who().await, remembered.who().await], [None, None]);
}

#[tokio::test]
async fn users_cannot_see_or_end_the_sessions_of_a_lookalike() {
    let security =
        SecurityManager::builder().ini("[users]\nclerk = pw\nClerk = other").build().await.unwrap();
    let (own, mut other) = (logged_in(&security, "clerk").await, security.subject());
    other.login(Login::with_password("Clerk", "other")).await.unwrap();
    assert_eq!(
        (own.sessions().await.unwrap().len(), own.end_other_sessions().await.unwrap()),
        (1, 0)
    );
    assert!(!own.end_session(other.session().id().unwrap().key()).await.unwrap());
    assert!(other.refresh().await.is_ok());
}

#[tokio::test]
async fn a_lock_that_another_instance_still_has_cached_ends_no_newer_session() {
    let (clock, table) = (FakeClock::new(), UserTable::of("users", &[("clerk", "pw", &[])]));
    let settings = usual_rules(SecurityManager::builder().realm(table.clone()).clock(&clock))
        .store(tower_keep::store::MemoryStore::new());
    let ((_, a), (_, b)) = (start(settings.clone()).await, start(settings).await);
    let old = a.device_of("clerk").await;
    table.change("clerk", |row| row.status = AccountStatus::Locked);
    clock.advance(minutes(1));
    assert_eq!(old.at(&b).who().await, None);
    table.change("clerk", |row| row.status = AccountStatus::Active);
    assert!(a.device_of("clerk").await.at(&b).who().await.is_some());
}

/// The ways in which a manager can learn that an account has been locked or deleted.
#[derive(Clone, Copy, Debug)]
enum Learns {
    ByEviction,
    ByEvictingAll,
    FromARequest,
    FromARecall,
    FromALogin,
}

#[tokio::test(start_paused = true)]
async fn a_locked_or_deleted_account_loses_all_its_devices_at_once() {
    use Learns::*;
    let locks =
        [ByEviction, ByEvictingAll, FromARequest, FromARecall, FromALogin].map(|way| (way, true));
    for (way, locked) in locks.into_iter().chain([(ByEviction, false), (FromARequest, false)]) {
        let (clock, users) = (FakeClock::new(), waiting_realm());
        let (security, client) =
            start(usual_over(&users).store(waiting_store()).clock(&clock)).await;
        let (mut session, mut token) =
            (client.device_of("CLERK").await, client.remembering("clerk").await);
        let (mut asks, mut is_recalled) =
            (client.device_of("clerk").await, client.remembering("clerk").await);
        let row = users.rows.lock().remove("clerk").unwrap();
        if locked {
            users.rows.lock().insert("clerk".into(), row.clone());
            users.change("clerk", |row| row.status = AccountStatus::Locked);
        }
        clock.advance(minutes(1));
        match way {
            ByEviction => security.evict_grants("clerk").await.unwrap(),
            ByEvictingAll => security.evict_all_grants().await.unwrap(),
            FromARequest => assert_eq!(asks.who().await, None),
            FromARecall => assert_eq!(is_recalled.who().await, None),
            FromALogin => assert_eq!(client.fresh().try_login("clerk", "pw").await.status, 401),
        }
        users.rows.lock().insert("clerk".into(), row);
        security.evict_grants("clerk").await.unwrap();
        assert_eq!([session.who().await, token.who().await], [None, None], "{way:?}, {locked}");
    }
}

#[tokio::test]
async fn a_user_whom_a_reload_removes_leaves_no_token_for_a_namesake() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("shiro.ini");
    std::fs::write(&path, "[users]\nclerk = pw").unwrap();
    let (security, client) =
        start(usual_rules(SecurityManager::builder().ini_file(&path).login_url("/login"))).await;
    let mut device = client.remembering("clerk").await;
    for users in ["other = pw", "clerk = another"] {
        std::fs::write(&path, format!("[users]\n{users}")).unwrap();
        security.reload().await.unwrap();
    }
    assert_eq!(device.who().await, None);
}

#[tokio::test(start_paused = true)]
async fn a_login_under_way_does_not_outlive_a_lock() {
    for delay in 0..40 {
        let users = waiting_realm();
        let (security, mut client) = start(usual_over(&users).store(waiting_store())).await;
        let lock = async {
            tokio::time::sleep(Duration::from_millis(delay)).await;
            users.change("clerk", |row| row.status = AccountStatus::Locked);
            security.evict_grants("clerk").await.unwrap();
        };
        tokio::join!(client.form("/login", "username=clerk&password=pw&rememberMe=on"), lock);
        assert!(security.sessions_of("clerk").await.unwrap().is_empty(), "after {delay} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn ending_the_other_sessions_shuts_out_a_copy_of_this_devices_token() {
    let end = async |subject: Subject| subject.end_other_sessions().await.map(drop);
    let settings = usual_over(&waiting_realm()).store(waiting_store());
    let (_, client) = start_with(settings, routes().route("/end", post(end))).await;
    let mut owner = client.device_of("clerk&rememberMe=on").await;
    let mut thief = owner.clone();
    thief.cookies.remove("JSESSIONID");
    let mut idle_copy = thief.clone();
    assert!(thief.who().await.is_some());
    assert_eq!(owner.status("POST /end").await, 200);
    assert_eq!([thief.who().await, idle_copy.who().await], [None, None]);
    assert!(owner.who().await.is_some(), "the copies cannot log the owner out");
    owner.cookies.remove("JSESSIONID");
    assert!(owner.who().await.is_some(), "the owner is still remembered");
}
