//! The caches in front of the store and the realms.

use crate::support::{
    Health, UserTable, Watched, minutes, routes, start, start_with, usual, usual_rules,
};
use axum::routing::get;
use futures_util::future::join_all;
use tower_keep::{
    SecurityManager, Session, SessionCache, Subject, store::MemoryStore, testing::FakeClock,
};

#[tokio::test]
async fn the_apps_caches_expire_and_are_evicted_on_every_instance() {
    let (clock, store) = (FakeClock::new(), tower_keep::store::MemoryStore::new());
    let settings = usual().clock(&clock).store(store);
    let (a, b) = (settings.clone().build().await.unwrap(), settings.build().await.unwrap());
    let [here, there] =
        [&a, &b].map(|security| security.cache::<u8>("menus", 10, minutes(5)).unwrap());
    let load = async |value| here.get_or_load("key", async { Ok::<_, ()>(value) }).await.unwrap();
    assert_eq!([load(1).await, load(2).await], [1, 1]);
    there.evict("key").await.unwrap();
    assert_eq!(load(3).await, 3);
    clock.advance(minutes(5));
    assert_eq!(load(4).await, 4);
    assert!(a.cache::<String>("menus", 10, minutes(5)).is_err());
}

#[tokio::test]
async fn a_request_loads_its_session_once_and_an_asset_not_at_all() {
    let ((store, controls), table) =
        (Watched::new(MemoryStore::new()), UserTable::of("users", &[("clerk", "pw", &["staff"])]));
    let busy = async |session: Session| {
        for _ in 0..20 {
            assert!(
                session.get::<u8>("a").unwrap().is_none()
                    && Subject::current().await.unwrap().has_role("staff")
            );
        }
    };
    let settings = usual_rules(SecurityManager::builder().realm(table.clone()).store(store));
    let (security, client) = start_with(settings, routes().route("/busy", get(busy))).await;
    let mut clerk = client.device_of("clerk").await;
    let _ = (controls.take(), table.controls.take());
    for (path, reads) in [("/busy", 1), ("/asset/logo", 0)] {
        assert_eq!(
            (clerk.status(path).await, controls.take(), table.controls.take()),
            (200, (reads, 0), (0, 0))
        );
    }
    security.evict_all_grants().await.unwrap();
    table.controls.take();
    join_all((0..10).map(async |_| clerk.clone().go("/busy").await)).await;
    assert_eq!(table.controls.take(), (2, 0), "the account and its grants, once for all");
}

#[tokio::test]
async fn a_load_that_races_a_delete_does_not_cache_the_dead_session() {
    let (store, controls) = Watched::new(MemoryStore::new());
    let (security, client) =
        start(usual().store(store).session_cache(SessionCache::For(minutes(5)))).await;
    let (mut clerk, _) = (client.device_of("clerk").await, controls.take());
    controls.set(Health::ReadsLate);
    let mut racer = clerk.clone();
    let delete = async {
        crate::support::eventually("the load has read", async || controls.take().0 > 0).await;
        assert_eq!(security.end_sessions_of("clerk").await.unwrap(), 1);
        controls.set(Health::Well);
    };
    assert_eq!(tokio::join!(racer.status("/page"), delete).0, 200);
    assert_eq!(clerk.status("/page").await, 303);
}
