//! Clients that hang up, at each point at which their request waits.

use crate::support::{
    CREDENTIALS, Client, PushingStore, Roughness, Table, Watched, hang_up_after, start, usual_over,
};
use std::time::Duration;

/// Sends `line` from a logged-in device, and hangs up at one wait after another until a request
/// gets through. `check` sees the device each time, once all work has ended.
async fn at_each_wait(line: &str, body: &str, check: impl AsyncFn(Client)) {
    for waits in 0.. {
        let (users, (store, controls)) =
            (Table::of("users", &[("clerk", "pw", &[])]), Watched::new(PushingStore::default()));
        let (_, client) = start(usual_over(&users).store(store)).await;
        let mut device = client.device_of("clerk&rememberMe=on").await;
        controls.roughen(Roughness::WAITS, 1);
        users.controls.roughen(Roughness::WAITS, 2);
        let answer = hang_up_after(waits, device.send(line, &[], body)).await;
        tokio::time::sleep(Duration::from_secs(1)).await;
        println!("it hung up after {waits} waits");
        check(device).await;
        if answer.is_some() {
            return assert!(waits > 0, "the request never waited");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_dropped_write_leaves_the_session_usable() {
    at_each_wait("/open/count", "", async |mut device| {
        assert!(matches!(&*device.go("/open/count").await.body, "1" | "2"));
        assert_eq!(device.who().await.unwrap(), "clerk");
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_dropped_login_or_logout_keeps_nobody_from_logging_in() {
    for (line, body) in [("POST /login", CREDENTIALS), ("/logout", "")] {
        at_each_wait(line, body, async |mut device| {
            device.login("clerk").await;
            assert_eq!(device.status("/page").await, 200);
        })
        .await;
    }
}
