//! Lists of devices, and limits on how many one user has.

use crate::support::{minutes, start, usual};
use tower_keep::{WhenFull, testing::FakeClock};

#[tokio::test]
async fn a_session_limit_ends_the_oldest_or_refuses_the_newest() {
    let clock = FakeClock::new();
    for (when_full, status, alive) in
        [(WhenFull::EndOldest, 200, [false, true]), (WhenFull::RefuseNewest, 401, [true, true])]
    {
        let (_, client) = start(usual().clock(&clock).session_limit(2, when_full)).await;
        let mut first = client.device_of("clerk&rememberMe=on").await;
        clock.advance(minutes(1));
        let mut second = client.device_of("clerk").await;
        second.login("clerk").await;
        assert_eq!(client.fresh().try_login("clerk", "pw").await.status, status);
        assert_eq!([first.who().await.is_some(), second.who().await.is_some()], alive);
    }
}

#[tokio::test]
async fn sessions_are_listed_in_pages_and_ended_by_key() {
    let (security, client) = start(usual()).await;
    let mut phone = client.fresh();
    phone
        .send(
            "POST /login",
            &[("user-agent", "Mozilla/5.0 (Android 14) Firefox/130.0")],
            "username=admin&password=pw&rememberMe=on",
        )
        .await;
    for _ in 0..4 {
        client.device_of("clerk").await;
    }
    let (mut after, mut sizes) = (None, Vec::new());
    while sizes.is_empty() || after.is_some() {
        let page = security.sessions(after, 2).await.unwrap();
        sizes.push(page.sessions().len());
        after = page.next();
    }
    assert_eq!(sizes, [2, 2, 1]);
    let [device] = &security.sessions_of("admin").await.unwrap()[..] else { panic!("one device") };
    assert_eq!((&*device.device(), device.is_remembered()), ("Firefox on Android", true));
    assert!(security.end_session(device.key()).await.unwrap());
    assert_eq!(phone.who().await, None);
}
