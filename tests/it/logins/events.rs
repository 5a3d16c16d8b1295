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
