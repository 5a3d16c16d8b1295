//! The store in memory.

use super::scenarios;
use crate::support::{minutes, start, usual};
use tower_keep::{
    store::MemoryStore,
    testing::{FakeClock, check_store},
};

#[tokio::test]
async fn a_full_memory_store_refuses_new_sessions_and_loses_none() {
    let clock = FakeClock::new();
    let (_, client) = start(usual().store(MemoryStore::with_capacity(4)).clock(&clock)).await;
    for status in [200, 200, 503] {
        assert_eq!(client.fresh().status("/open/set/a").await, status);
    }
    let mut users = [client.device_of("clerk").await, client.device_of("admin").await];
    assert_eq!(client.fresh().try_login("guest", "pw").await.status, 503);
    for wait in [20, 20] {
        clock.advance(minutes(wait));
        assert_eq!([users[0].status("/page").await, users[1].status("/page").await], [200; 2]);
    }
    client.device_of("guest").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn memory_conforms_and_passes_the_scenarios() {
    check_store(MemoryStore::new()).await;
    scenarios::all(async |_| {
        let store = MemoryStore::new();
        [store.clone(), store]
    })
    .await;
}
