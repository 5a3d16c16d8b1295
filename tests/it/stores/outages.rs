//! Real servers that crash, and push channels that fall silent.

use super::scenarios::Pair;
use crate::support::{
    Client, basic, builder, eventually, minutes, proxy::Proxy, servers::Server, start, usual,
    usual_rules,
};
use futures_util::future::join_all;
use std::{
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    time::{Duration, Instant},
};
use tower_keep::{Builder, store::SessionStore};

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
    let proxy = Proxy::to(server.port).await;
    let detour = proxy.detour(&server.url);
    let pair = Pair::new([open(&server.url).await, open(&detour).await], |same| same).await;
    let (leaver, stayer) = (pair.a.device_of("clerk").await, pair.a.device_of("clerk").await);
    pair.until_cached(&leaver).await;
    proxy.mute_subscribers(true);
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
    proxy.mute_subscribers(false);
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

/// Each try has a timeout of its own, so this bounds the length of an outage and measures no speed.
pub(super) async fn serves_again(client: &Client) {
    let (started, mut in_a_row) = (Instant::now(), 0);
    let mut last_failure = Duration::ZERO;
    while in_a_row < 20 {
        let mut device = client.fresh();
        let works = device.try_login("guest", "pw").await.status == 200
            && device.status("/logout").await == 303;
        in_a_row = if works { in_a_row + 1 } else { 0 };
        if !works {
            last_failure = started.elapsed();
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        assert!(last_failure < Duration::from_secs(10), "the outage outlasts its cause");
    }
}

pub(super) async fn survives_silent_connections(server: &Server) {
    let proxy = Proxy::to(server.port).await;
    let (_, client) = start(usual().store_url(proxy.detour(&server.url))).await;
    let device = client.device_of("clerk").await;
    let burst = || join_all((0..30).map(|_| async { client.fresh().status("/open/set/a").await }));
    assert_eq!(burst().await, [200; 30]);
    tokio::join!(burst(), async {
        tokio::time::sleep(Duration::from_millis(2)).await;
        proxy.silence();
    });
    serves_again(&client).await;
    assert_eq!(device.clone().who().await.unwrap(), "clerk");
}

/// The store must refuse writes by now.
pub(super) async fn still_throttles(client: &Client) {
    let call = async |password: &str| {
        client
            .fresh()
            .with("/api/x", &[("authorization", &basic(format!("admin:{password}")))])
            .await
            .status
    };
    for guess in 0..30 {
        call(&guess.to_string()).await;
    }
    assert_eq!(call("pw").await, 429);
}

/// The usual rules, with Basic under `/api`.
pub(super) fn with_api() -> Builder {
    usual_rules(builder().rule("/api/**", "authcBasic"))
}
