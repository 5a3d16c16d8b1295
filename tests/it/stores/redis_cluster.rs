//! Redis Cluster: shards, slots that move, and masters that fail.

use super::{outages, redis::conforms, scenarios::Pair};
use crate::support::{
    Log, assert_has, build_error,
    cluster::{Cluster, ask},
    eventually,
    servers::Server,
    start, usual,
};
use futures_util::future::join_all;
use std::{
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    time::Duration,
};
use tower_keep::store::RedisStore;

async fn pair(cluster: &Cluster, sharded: [bool; 2]) -> Pair {
    let open = async |sharded| RedisStore::connect(&cluster.url(sharded)).await.unwrap();
    Pair::new([open(sharded[0]).await, open(sharded[1]).await], |own| {
        own.call_timeout(Duration::from_secs(2))
    })
    .await
}

fn sessions_on(node: &Server) -> usize {
    let keys = ask(node, "keys *:index");
    keys.lines()
        .map(|index| {
            ask(node, &format!("zlexcount {index} (session:*: (session:*:~"))
                .parse::<usize>()
                .unwrap()
        })
        .sum()
}

/// A login at one instance is seen at the other, and so is its logout.
async fn round_trip(pair: &Pair) {
    let mut device = pair.a.fresh();
    assert_eq!(device.status("/open/set/cart").await, 200);
    device.login("clerk").await;
    assert_eq!(device.at(&pair.b).go("/open/values").await.body, r#"{"cart":1}"#);
    assert_eq!(device.clone().status("/logout").await, 303);
    // The fake clock stands still, so only a notice or a distrusted cache can end it there.
    pair.until_out(&device).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn both_layouts_conform_and_pass_the_scenarios() {
    let cluster = Cluster::start(0).await;
    for sharded in [false, true] {
        conforms(&cluster.url(sharded)).await;
        cluster.nodes.iter().for_each(|node| _ = ask(node, "flushall"));
    }
    let log = Log::capture_all_threads();
    let builds =
        join_all(cluster.nodes.iter().map(|node| usual().store_url(&node.url).build())).await;
    let refusals: Vec<_> = builds.into_iter().filter_map(Result::err).collect();
    assert_eq!(refusals.len(), 2, "the node with the slot can serve");
    refusals.iter().for_each(|error| assert_has(&error.to_string(), "use `redis+cluster://`"));
    assert_has(&log.text(), "this Redis is one node of a cluster");

    let with_rights = |rights: &str, sharded| {
        cluster.nodes.iter().for_each(|node| {
            _ = ask(node, &format!("acl setuser app reset on >pw +@all -@dangerous {rights}"))
        });
        usual().store_url(cluster.url(sharded).replace("//", "//app:pw@"))
    };
    let (_, early) = start(with_rights("~{keep}:* &{keep}:*", false)).await;
    early.device_of("clerk").await;
    assert_has(&build_error(with_rights("~{keep}:* &{keep}:*", true)).await, "~{keep:* &{keep:*");
    let device = start(with_rights("~{keep}:* &{keep}:* ~{keep:* &{keep:*", true))
        .await
        .1
        .device_of("clerk")
        .await;
    eventually("an instance from before the grant reads the shards", async || {
        device.at(&early).who().await.is_some()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn sessions_spread_over_the_masters_and_go_on_through_a_reshard() {
    let cluster = Cluster::start(0).await;
    let pair = pair(&cluster, [true; 2]).await;
    for _ in 0..100 {
        let visits = (0..30).map(|_| async { pair.a.fresh().status("/open/set/a").await });
        assert_eq!(join_all(visits).await, [200; 30]);
    }
    let counts: Vec<_> = cluster.nodes.iter().map(sessions_on).collect();
    assert!(
        counts.iter().sum::<usize>() == 3000 && counts.iter().all(|count| *count >= 600),
        "{counts:?}"
    );

    let (stayer, over) = (pair.a.device_of("clerk").await, AtomicBool::new(false));
    let traffic = async {
        while !over.load(SeqCst) {
            round_trip(&pair).await;
        }
    };
    tokio::join!(traffic, async {
        cluster.reshard(0, 1, 1600).await;
        over.store(true, SeqCst);
    });
    let after: Vec<_> = cluster.nodes.iter().map(sessions_on).collect();
    assert!(after[0] < counts[0] - 200 && after.iter().sum::<usize>() == 3001, "{after:?}");
    pair.until_cached(&stayer).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn instances_change_over_to_shards_one_by_one() {
    let cluster = Cluster::start(0).await;
    let pair = pair(&cluster, [false, true]).await;
    let mut devices = Vec::new();
    for (first, second) in [(&pair.a, &pair.b), (&pair.b, &pair.a)] {
        let mut device = first.fresh();
        device.go("/open/count").await;
        let (mut before, mut device) = (device.clone(), device.at(second));
        device.login("clerk&rememberMe=on").await;
        assert_eq!(device.at(first).go("/open/count").await.body, "2");
        eventually("the old id ends", async || before.go("/open/values").await.body == "{}").await;
        devices.push(device);
    }
    assert_eq!(pair.security.sessions_of("clerk").await.unwrap().len(), 2);
    assert_eq!(pair.security.end_sessions_of("clerk").await.unwrap(), 2);
    for device in &devices {
        pair.until_out(device).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn the_only_seed_may_die_or_hang() {
    for signal in ["KILL", "STOP"] {
        let cluster = Cluster::start(1).await;
        let pair = pair(&cluster, [true; 2]).await;
        let (_, client) = start(usual().store_url(cluster.url(true))).await;
        let devices = join_all((0..12).map(|_| pair.a.device_of("clerk"))).await;
        pair.until_cached(&devices[0]).await;
        tokio::time::sleep(Duration::from_millis(1500)).await;
        cluster.nodes[0].signal(signal);
        let others = &cluster.nodes[1..];
        eventually("a replica takes over", async || {
            others.iter().filter(|node| ask(node, "role").starts_with("master")).count() == 3
                && others.iter().all(|node| ask(node, "cluster info").contains("cluster_state:ok"))
        })
        .await;
        outages::serves_again(&client).await;
        for device in devices {
            eventually("the session is served", async || {
                device.clone().status("/page").await == 200
            })
            .await;
            pair.until_cached(&device).await;
            eventually("it logs out", async || device.clone().status("/logout").await == 303).await;
            pair.until_out(&device).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn busy_sessions_are_touched_in_batches_on_every_shard() {
    let cluster = Cluster::start(0).await;
    let ports: Vec<_> = cluster.nodes.iter().map(|node| node.port).collect();
    super::redis::touches_in_batches(&cluster.url(true), &ports).await;
}
