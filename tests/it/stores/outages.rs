//! Real servers that crash, and push channels that fall silent.

use super::scenarios::Pair;
use crate::support::{
    Client, eventually, minutes,
    servers::{Server, muting_proxy},
    start, usual,
};
use std::{
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    time::Duration,
};
use tower_keep::store::SessionStore;

/// Counts up through the trouble. Every answer is 200 or 503, and no confirmed write is lost.
pub(super) async fn under_traffic(device: &Client, trouble: impl Future<Output = ()>) {
    let over = AtomicBool::new(false);
    let traffic = async {
        let mut last = 0;
        while !over.load(SeqCst) {
            let (page, count) =
                (device.clone().go("/page").await, device.clone().go("/open/count").await);
            assert!(
                matches!((page.status, count.status), (200 | 503, 200 | 503)),
                "{page:?} {count:?}"
            );
            assert!(page.set_cookies().is_empty() && count.set_cookies().is_empty());
            if let Ok(now) = count.body.parse() {
                assert!(now > std::mem::replace(&mut last, now));
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::join!(traffic, async {
        trouble.await;
        eventually("the app recovers", async || device.clone().status("/open/set/a").await == 200)
            .await;
        over.store(true, SeqCst);
    });
}

pub(super) async fn survives_a_crash(server: &mut Server) {
    let (_, client) =
        start(usual().store_url(&server.url).call_timeout(Duration::from_secs(1))).await;
    let mut device = client.device_of("clerk").await;
    under_traffic(&device, async {
        tokio::time::sleep(Duration::from_millis(200)).await;
        server.kill();
        eventually("the outage shows", async || device.clone().status("/page").await == 503).await;
        assert_eq!(
            [device.clone().status("/asset/logo").await, device.clone().status("/logout").await],
            [200, 503]
        );
        server.start().await;
    })
    .await;

    server.kill();
    server.start().await;
    assert_eq!(
        device.status("/open/count").await,
        200,
        "the first visitor after a quiet restart is served"
    );
    let (_, restarted) = start(usual().store_url(&server.url)).await;
    assert_eq!(device.at(&restarted).who().await.unwrap(), "clerk");
}

pub(super) async fn distrusts_a_silent_channel<S: SessionStore>(
    server: &Server,
    open: impl AsyncFn(&str) -> S,
) {
    let (port, muted) = muting_proxy(server.port).await;
    let detour = server.url.replace(&server.port.to_string(), &port.to_string());
    let pair = Pair::new([open(&server.url).await, open(&detour).await], |same| same).await;
    let (leaver, stayer) = (pair.a.device_of("clerk").await, pair.a.device_of("clerk").await);
    pair.until_cached(&leaver).await;
    muted.store(true, SeqCst);
    leaver.clone().go("/logout").await;
    // The fake clock stands still, so no entry grows old.
    pair.until_out(&leaver).await;
    for _ in 0..2 {
        pair.controls[1].take();
        assert_eq!(
            (stayer.at(&pair.b).status("/page").await, pair.controls[1].take()),
            (200, (1, 0))
        );
    }
    muted.store(false, SeqCst);
    pair.until_cached(&stayer).await;
    assert_eq!(leaver.at(&pair.b).who().await, None);
}

/// `damage` gets a session's key, and cuts its record short.
pub(super) async fn survives_a_damaged_record(url: &str, damage: impl AsyncFn(String)) {
    let clock = tower_keep::testing::FakeClock::new();
    let (security, client) = start(usual().store_url(url).clock(&clock)).await;
    let mut device = client.device_of("guest").await;
    damage(security.sessions_of("guest").await.unwrap()[0].key().to_string()).await;
    let log = crate::support::Log::capture_all_threads();
    assert_eq!(device.go("/page").await.location(), "/login?next=%2Fpage");
    crate::support::assert_has(&log.text(), "a stored record is damaged");
    device.login("guest").await;
    assert_eq!(security.sessions_of("guest").await.unwrap().len(), 1);

    device.go("/open/set/other").await;
    let session = security.subject_for_session(&device.id()).await.unwrap().session();
    session.insert("count", "once it was text").await.unwrap();
    assert_eq!(
        [device.status("/open/count").await, device.status("/open/values").await],
        [500, 200]
    );
    clock.advance(minutes(31));
    assert!(security.sweep().await.unwrap() >= 1);
}
