//! Clients that hang up, at each point at which their request waits.

use crate::support::{
    CREDENTIALS, Client, PushingStore, Roughness, UserTable, Watched, hang_up_after, start,
    usual_over, waiting_realm, waiting_store,
};
use std::time::Duration;
use tower_keep::SecurityManager;

/// Sends `line` from a logged-in device, and hangs up at one wait after another until a request
/// gets through. `check` sees the device each time, once all work has ended.
async fn at_each_wait(line: &str, body: &str, check: impl AsyncFn(SecurityManager, Client)) {
    for waits in 0.. {
        let (users, (store, controls)) = (
            UserTable::of("users", &[("clerk", "pw", &[])]),
            Watched::new(PushingStore::default()),
        );
        let (security, client) = start(usual_over(&users).store(store)).await;
        let mut device = client.device_of("clerk&rememberMe=on").await;
        controls.roughen(Roughness::WAITS, 1);
        users.controls.roughen(Roughness::WAITS, 2);
        let answer = hang_up_after(waits, device.send(line, &[], body)).await;
        tokio::time::sleep(Duration::from_secs(1)).await;
        println!("it hung up after {waits} waits");
        check(security, device).await;
        if answer.is_some() {
            return assert!(waits > 0, "the request never waited");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_dropped_write_leaves_the_session_usable() {
    at_each_wait("/open/count", "", async |_, mut device| {
        assert!(matches!(&*device.go("/open/count").await.body, "1" | "2"));
        assert_eq!(device.who().await.unwrap(), "clerk");
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_dropped_login_or_logout_keeps_nobody_from_logging_in() {
    for (line, body) in [("POST /login", CREDENTIALS), ("/logout", "")] {
        at_each_wait(line, body, async |_, mut device| {
            device.login("clerk").await;
            assert_eq!(device.status("/page").await, 200);
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_logout_ends_whole_though_its_client_hangs_up() {
    at_each_wait("/logout", "", async |security, _| {
        assert!(security.sessions_of("clerk").await.unwrap().is_empty())
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_login_that_fails_halfway_leaves_nothing_behind_and_loses_no_value() {
    let mut failures = 0;
    for seed in 0..60 {
        let (users, store) = (waiting_realm(), waiting_store());
        let controls = [store.1.clone(), users.controls.clone()];
        let (security, mut client) = start(usual_over(&users).store(store)).await;
        client.go("/open/set/cart").await;
        (0..)
            .zip(&controls)
            .for_each(|(n, own)| own.roughen(Roughness::LOSES_ANSWERS, seed * 2 + n));
        let status = client.form("/login", "username=clerk&password=pw&rememberMe=on").await.status;
        controls.iter().for_each(|own| own.roughen(Roughness::WAITS, 0));
        tokio::time::sleep(Duration::from_secs(10)).await;
        assert_eq!(
            security.sessions_of("clerk").await.unwrap().len(),
            usize::from(status == 303),
            "seed {seed}"
        );
        assert_eq!(client.go("/open/values").await.body, r#"{"cart":1}"#, "seed {seed}");
        failures += usize::from(status == 503);
    }
    assert!(failures > 10, "{failures}");
}
