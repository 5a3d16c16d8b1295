//! Ending the sessions of a user who is locked, deleted or logged out by someone else.

use crate::support::{Table, logged_in, minutes, start, usual_rules};
use tower_keep::{AccountStatus, Login, SecurityManager, testing::FakeClock};

#[tokio::test]
async fn a_locked_or_deleted_account_loses_its_sessions_with_its_cached_grants() {
    let (clock, table) =
        (FakeClock::new(), Table::of("users", &[("clerk", "pw", &[]), ("guest", "pw", &[])]));
    let (_, client) =
        start(usual_rules(SecurityManager::builder().realm(table.clone()).clock(&clock))).await;
    let (mut clerk, mut guest) = (client.device_of("clerk").await, client.device_of("guest").await);
    table.change("clerk", |row| row.status = AccountStatus::Locked);
    table.rows.lock().remove("guest");
    clock.advance(minutes(1));
    assert_eq!([clerk.who().await, guest.who().await], [None, None]);
    table.change("clerk", |row| row.status = AccountStatus::Active);
    client.device_of("clerk").await;
    assert_eq!(clerk.who().await, None, "unlocking brings no session back");
}

#[tokio::test]
async fn another_spelling_of_a_name_escapes_no_revocation() {
    let table = Table::of("users", &[("clerk", "pw", &["admin"])]);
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
    let (clock, table) = (FakeClock::new(), Table::of("users", &[("clerk", "pw", &[])]));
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
