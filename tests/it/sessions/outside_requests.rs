//! Subjects in jobs, and in sockets that outlive their request.

use crate::support::{
    hang_up_after, logged_in, minutes, routes, start, start_with, usual, usual_over, usual_rules,
    waiting_realm, waiting_store,
};
use axum::routing::get;
use futures_util::{FutureExt, future::join_all};
use parking_lot::Mutex;
use std::{pin::pin, sync::Arc, time::Duration};
use tower_keep::{
    ErrorKind, Login, LoginFailure, SecurityManager, SessionCache, Subject, testing::FakeClock,
};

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

#[tokio::test(start_paused = true)]
async fn a_socket_outlives_its_request() {
    let (clock, table, kept) = (FakeClock::new(), waiting_realm(), Arc::new(Mutex::new(None)));
    let keep = kept.clone();
    let app = routes()
        .route("/open/socket", get(async move |subject: Subject| *keep.lock() = Some(subject)));
    let (security, mut client) = start_with(
        usual_rules(
            SecurityManager::builder().realm(table.clone()).store(waiting_store()).clock(&clock),
        ),
        app,
    )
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
    tokio::time::timeout(Duration::from_millis(100), ended).await.unwrap();
    assert_eq!(
        socket.session().insert("later", 1).await.unwrap_err().kind(),
        ErrorKind::SessionEnded
    );
    assert!(socket.refresh().await.is_err() && socket.principal().is_none());
}

/// This is the loop of `examples/close_a_websocket_on_logout.rs`.
#[tokio::test(start_paused = true)]
async fn a_logout_closes_sockets_that_are_busy() {
    let (security, client) = start(usual_over(&waiting_realm()).store(waiting_store())).await;
    let (mut device, mut sockets) = (client.device_of("clerk").await, Vec::new());
    for n in 0..20 {
        let subject = security.subject_for_session(&device.id()).await.unwrap();
        sockets.push(tokio::spawn(async move {
            let (mut ended, mut messages) =
                (pin!(subject.ended()), tokio::time::interval(Duration::from_millis(30 + n)));
            loop {
                tokio::select! {
                    () = &mut ended => break,
                    _ = messages.tick() => if subject.touch().await.is_err() { break },
                }
            }
        }));
    }
    tokio::time::sleep(Duration::from_secs(12)).await;
    assert!(sockets.iter().all(|socket| !socket.is_finished()));
    device.go("/logout").await;
    tokio::time::timeout(Duration::from_secs(1), join_all(sockets)).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_future_that_is_left_unpolled_holds_nobody_up() {
    for operation in 0..9 {
        for waits in 0..6 {
            let settings = usual_over(&waiting_realm())
                .store(waiting_store())
                .session_cache(SessionCache::For(minutes(5)));
            let (security, client) = start(settings).await;
            let mut device = client.device_of("clerk").await;
            let (id, mut other) = (device.id(), client.device_of("clerk").await);
            let subject = security.subject_for_session(&id).await.unwrap();
            security.evict_grants("clerk").await.unwrap();
            device.go("/open/set/a").await;
            security.evict_all_grants().await.unwrap();
            let mut own = subject.clone();
            let mut parked = Box::pin(async {
                match operation {
                    0 => own.ended().await,
                    1 => drop(own.refresh().await),
                    2 => drop(own.touch().await),
                    3 => drop(own.session().update("n", |_: Option<u8>| 1).await),
                    4 => drop(own.login(Login::with_password("clerk", "pw")).await),
                    5 => drop(own.run_as("clerk").await),
                    6 => drop(security.subject_for_session(&id).await),
                    7 => drop(security.subject_for_user("clerk").await),
                    _ => drop(security.reload().await),
                }
            });
            let poll =
                tokio::time::timeout(Duration::from_millis(100), hang_up_after(waits, &mut parked));
            let _ = poll.await;
            let others = async {
                assert_eq!(other.status("/page").await, 200, "{operation} {waits}");
                assert!(device.status("/page").await < 500, "{operation} {waits}");
                assert!(
                    subject
                        .touch()
                        .await
                        .err()
                        .is_none_or(|error| error.kind() == ErrorKind::SessionEnded)
                );
                security.reload().await.unwrap();
            };
            tokio::time::timeout(Duration::from_secs(1), others)
                .await
                .unwrap_or_else(|_| panic!("{operation} {waits}"));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_load_of_the_apps_cache_that_is_left_unpolled_is_taken_over() {
    let security = usual().build().await.unwrap();
    let cache = security.cache::<u8>("menus", 10, minutes(5)).unwrap();
    let mut parked = Box::pin(cache.get_or_load("key", std::future::pending::<Result<_, ()>>()));
    assert!((&mut parked).now_or_never().is_none());
    let second = cache.get_or_load("key", async { Ok::<_, ()>(2) });
    assert_eq!(tokio::time::timeout(Duration::from_secs(3), second).await, Ok(Ok(2)));
    cache.evict_all().await.unwrap();
    assert_eq!(cache.get_or_load("key", async { Ok::<_, ()>(3) }).await, Ok(3));
}

#[tokio::test(start_paused = true)]
async fn a_kept_subject_sees_the_configuration_in_force() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("shiro.ini");
    std::fs::write(&path, "[users]\nclerk = pw, staff").unwrap();
    let security = SecurityManager::builder().ini_file(&path).build().await.unwrap();
    let (mut kept, mut job) =
        (logged_in(&security, "clerk").await, security.subject_for_user("clerk").await.unwrap());
    let mut stranger = security.subject();
    std::fs::write(&path, "[users]\nclerk = pw").unwrap();
    security.reload().await.unwrap();
    for subject in [&mut kept, &mut job] {
        subject.refresh().await.unwrap();
        assert!(!subject.has_role("staff"));
    }
    std::fs::write(&path, "[users]\nother = pw").unwrap();
    security.reload().await.unwrap();
    tokio::time::timeout(Duration::from_secs(6), async { tokio::join!(kept.ended(), job.ended()) })
        .await
        .unwrap();
    assert!(stranger.login(Login::with_password("clerk", "pw")).await.is_err());
}
