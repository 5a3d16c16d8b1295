//! Subjects in jobs, and in sockets that outlive their request.

use crate::support::{Table, minutes, routes, start_with, usual, usual_rules};
use axum::routing::get;
use futures_util::FutureExt;
use parking_lot::Mutex;
use std::sync::Arc;
use tower_keep::{ErrorKind, LoginFailure, SecurityManager, Subject, testing::FakeClock};

#[tokio::test]
async fn a_job_runs_as_a_user() {
    let security = usual().build().await.unwrap();
    let subject = security.subject_for_user("clerk").await.unwrap();
    let task = tokio::spawn(
        subject.run(async { Subject::current().await.unwrap().is_permitted("doc:read") }),
    );
    assert!(task.await.unwrap() && !subject.is_authenticated());
    assert_eq!(Subject::current().await.unwrap_err().kind(), ErrorKind::Misuse);
    assert_eq!(
        security.subject_for_user("nobody").await.unwrap_err().failure(),
        LoginFailure::UnknownAccount
    );
}

#[tokio::test]
async fn a_socket_outlives_its_request() {
    let (clock, table, kept) = (
        FakeClock::new(),
        Table::of("users", &[("clerk", "pw", &["staff"])]),
        Arc::new(Mutex::new(None)),
    );
    let keep = kept.clone();
    let app = routes()
        .route("/open/socket", get(async move |subject: Subject| *keep.lock() = Some(subject)));
    let (security, mut client) =
        start_with(usual_rules(SecurityManager::builder().realm(table.clone()).clock(&clock)), app)
            .await;
    client.go("/open/socket").await;
    let stranger = kept.lock().take().unwrap();
    assert_eq!(stranger.session().insert("late", 1).await.unwrap_err().kind(), ErrorKind::Misuse);

    client.login("clerk").await;
    client.go("/open/socket").await;
    let mut socket = kept.lock().take().unwrap();
    for _ in 0..3 {
        clock.advance(minutes(20));
        socket.touch().await.unwrap();
    }
    socket.session().insert("late", 1).await.unwrap();
    assert_eq!(client.go("/open/values").await.body, r#"{"late":1}"#);
    table.change("clerk", |row| row.roles.clear());
    security.evict_grants("clerk").await.unwrap();
    socket.refresh().await.unwrap();
    assert!(!socket.has_role("staff"));

    let mut ended = Box::pin(socket.ended());
    assert!((&mut ended).now_or_never().is_none());
    client.go("/logout").await;
    assert!(ended.now_or_never().is_some());
    assert_eq!(
        socket.session().insert("later", 1).await.unwrap_err().kind(),
        ErrorKind::SessionEnded
    );
    assert!(socket.refresh().await.is_err() && socket.principal().is_none());
}
