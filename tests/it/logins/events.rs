//! What listeners are told.

use crate::support::{minutes, start, usual};
use parking_lot::Mutex;
use std::sync::Arc;
use tower_keep::testing::FakeClock;

#[tokio::test]
async fn events_tell_who_did_what_from_where() {
    let (clock, events) = (FakeClock::new(), Arc::new(Mutex::new(Vec::new())));
    let heard = events.clone();
    let settings = usual().clock(&clock).on_event(move |event| {
        heard.lock().push(format!(
            "{:?} {} {}",
            event.kind(),
            event.principal().unwrap_or("-"),
            event.address().unwrap()
        ));
    });
    let (security, mut client) = start(settings).await;
    client.form("/login", "username=clerk&password=x").await;
    client.login("clerk").await;
    client.go("/admin/x").await;
    client.go("/logout").await;
    client.login("clerk").await;
    clock.advance(minutes(31));
    assert_eq!(security.sweep().await.unwrap(), 1);
    let kinds = [
        "LoginFailure(WrongCredentials)",
        "SessionStart",
        "Login",
        "Denial",
        "SessionStop",
        "Logout",
        "SessionStart",
        "Login",
        "SessionExpiry",
    ];
    assert_eq!(*events.lock(), kinds.map(|kind| format!("{kind} clerk 192.0.2.1")));
}

#[tokio::test]
async fn an_event_gives_its_reason_and_keeps_an_unknown_name_apart() {
    let (clock, events) = (FakeClock::new(), Arc::new(Mutex::new(Vec::new())));
    let (heard, now) = (events.clone(), clock.now());
    let settings = usual().clock(&clock).on_event(move |event| {
        assert!(event.at() == now && !format!("{event:?}").contains("hunter2"));
        heard.lock().push(format!(
            "{:?} {:?} {:?}",
            event.principal(),
            event.known_principal(),
            event.reason()
        ));
    });
    let (_, mut client) = start(settings).await;
    client.form("/login", "username=hunter2&password=").await;
    client.go("/page").await;
    assert_eq!(
        *events.lock(),
        [r#"Some("hunter2") None None"#, r#"None None Some("GET /page: a login is needed")"#]
    );
}
