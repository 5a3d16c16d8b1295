//! Redis: one server, and Sentinel.

use super::{outages, scenarios};
use crate::support::{
    Log, assert_has, build_error,
    cluster::ask,
    eventually, minutes,
    proxy::Proxy,
    servers::{Server, redis_cli, spare_port},
    start, usual,
};
use std::time::Duration;
use tower_keep::{
    store::RedisStore,
    testing::{FakeClock, check_store},
};

pub(super) async fn conforms(url: &str) {
    let open = async |prefix: &str| RedisStore::connect(url).await.unwrap().prefix(prefix).unwrap();
    check_store(open("suite").await).await;
    scenarios::all(async |prefix| [open(prefix).await, open(prefix).await]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn one_server_conforms_and_passes_the_scenarios() {
    let server = Server::redis("").await;
    conforms(&server.url).await;
    let own_client = redis::Client::open(server.url.as_str()).unwrap();
    check_store(RedisStore::from_client(own_client).await.unwrap().prefix("own").unwrap()).await;
    let damage = async |key| {
        _ = redis_cli(server.port, &["hset", &format!("{{keep}}:{key}"), "head", "{\"vers"])
    };
    outages::survives_a_damaged_record(&server.url, damage).await;
    outages::distrusts_a_silent_channel(&server, async |url| {
        RedisStore::connect(url).await.unwrap()
    })
    .await;
}

#[tokio::test]
#[ignore = "starts redis-server"]
async fn records_expire_by_themselves_and_hold_no_id() {
    let server = Server::redis("").await;
    let device =
        start(usual().store_url(&server.url)).await.1.device_of("clerk&rememberMe=on").await;
    let keys = redis_cli(server.port, &["keys", &format!("{{keep}}:{}", "?".repeat(40))]);
    assert_eq!(keys.lines().count(), 2);
    for key in keys.lines() {
        assert!(redis_cli(server.port, &["ttl", key]).parse::<u32>().unwrap() > 1800);
        let stored = key.to_owned() + &redis_cli(server.port, &["hgetall", key]);
        assert!(device.cookies.values().all(|secret| !stored.contains(&secret[..20])
            && !stored.contains(&secret[secret.len() - 20..])));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn a_crash_a_hang_and_a_closed_connection_need_no_restart() {
    let mut server = Server::redis("appendonly yes\nappendfsync always").await;
    outages::survives_a_crash(&mut server).await;

    let (_, client) =
        start(usual().store_url(&server.url).call_timeout(Duration::from_secs(1))).await;
    let device = client.device_of("clerk").await;
    tokio::time::sleep(Duration::from_millis(100)).await;
    redis_cli(server.port, &["client", "kill", "type", "normal"]);
    redis_cli(server.port, &["script", "flush"]);
    tokio::time::sleep(Duration::from_millis(100)).await;
    assert_eq!(client.fresh().status("/open/set/a").await, 200);

    outages::under_traffic(&device, async {
        server.signal("STOP");
        eventually("the hang shows", async || device.clone().status("/page").await == 503).await;
        server.signal("CONT");
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn sessions_outlive_a_sentinel_failover() {
    let common = "requirepass sample\nmasterauth sample\nrepl-diskless-sync-delay 0";
    let mut primary = Server::redis(common).await;
    let replica = Server::redis(&format!("{common}\nreplicaof 127.0.0.1 {}", primary.port)).await;
    let on_replica =
        |command: &[&str]| redis_cli(replica.port, &[&["-a", "sample"], command].concat());
    eventually("the replica is in step", async || {
        on_replica(&["info", "replication"]).contains("master_link_status:up")
    })
    .await;
    let watch = format!(
        "sentinel monitor main 127.0.0.1 {} 1\nsentinel auth-pass main sample\nsentinel \
         down-after-milliseconds main 2000\nsentinel failover-timeout main 3000",
        primary.port
    );
    let sentinel = Server::redis(&watch).await;
    let url = format!(
        "redis+sentinel://:sample@127.0.0.1:{},127.0.0.1:{}/main/1",
        spare_port(),
        sentinel.port
    );
    check_store(RedisStore::connect(&url).await.unwrap().prefix("suite").unwrap()).await;

    let open = async || RedisStore::connect(&url).await.unwrap();
    let pair = scenarios::Pair::new([open().await, open().await], |own| {
        own.call_timeout(Duration::from_secs(1))
    })
    .await;
    let device = pair.a.device_of("clerk").await;
    eventually("the session is copied", async || {
        !on_replica(&["-n", "1", "zrange", "{keep}:index", "0", "0"]).is_empty()
    })
    .await;
    primary.kill();
    outages::under_traffic(
        &device,
        eventually("the replica takes over", async || on_replica(&["role"]).starts_with("master")),
    )
    .await;
    pair.until_cached(&device).await;
    device.clone().go("/logout").await;
    pair.until_out(&device).await;
}

#[tokio::test]
async fn a_store_that_cannot_be_reached_stops_the_build_and_shows_no_password() {
    let port = spare_port();
    for url in [
        format!("redis://:hunter2@127.0.0.1:{port}"),
        format!("postgres://u:hunter2@127.0.0.1:{port}/d"),
        "redis://:hunter2@[".into(),
        "ftp://:hunter2@127.0.0.1".into(),
    ] {
        let report = build_error(usual().store_url(url)).await;
        assert_has(&report, "the session store cannot be opened");
        assert!(!report.contains("hunter2"), "{report}");
    }
}

#[tokio::test]
#[ignore = "starts redis-server"]
async fn a_full_redis_refuses_new_sessions_and_still_logs_out() {
    let server = Server::redis("").await;
    let (security, client) = start(usual().store_url(&server.url)).await;
    let (mut clerk, mut guest) = (client.device_of("clerk").await, client.device_of("guest").await);
    redis_cli(server.port, &["config", "set", "maxmemory", "1"]);
    assert_eq!(
        [client.fresh().status("/open/set/a").await, clerk.status("/page").await],
        [503, 200]
    );
    assert_eq!(
        (clerk.clone().status("/logout").await, security.end_sessions_of("guest").await.unwrap()),
        (303, 1)
    );
    assert_eq!([clerk.who().await, guest.who().await], [None, None]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn a_full_redis_keeps_active_users_and_the_throttle() {
    let (server, clock) = (Server::redis("").await, FakeClock::new());
    let (_, client) = start(outages::with_api().store_url(&server.url).clock(&clock)).await;
    let mut clerk = client.device_of("clerk").await;
    ask(&server, "config set maxmemory 1");
    let stored = || ask(&server, "zrange {keep}:expiries 0 -1 withscores");
    for _ in 0..4 {
        let before = stored();
        clock.advance(minutes(20));
        assert_eq!(clerk.status("/page").await, 200);
        eventually("the touch is stored", async || stored() != before).await;
    }
    outages::still_throttles(&client).await;
    let (_, restarted) = start(usual().store_url(&server.url).clock(&clock)).await;
    assert_eq!(clerk.at(&restarted).status("/page").await, 200);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn a_redis_that_cannot_serve_stops_the_start_with_the_fix() {
    let server = Server::redis("").await;
    let as_user = |rights: &str| {
        ask(&server, &format!("acl setuser app reset on >pw {rights}"));
        usual().store_url(server.url.replace("//", "//app:pw@"))
    };
    let enough = "~{keep}:* &{keep}:* +@all -@dangerous";
    for rights in [
        "~* +@all",
        "~keep:* &* +@all",
        "~* &* +@all -@scripting",
        "~* &* +@all -publish",
        "~* &* +@all -subscribe",
        "~* &* +@all -@write",
        "%R~* &* +@all",
        "~* &* +@all -rename",
    ] {
        assert_has(&build_error(as_user(rights)).await, enough);
    }
    let mut device = start(as_user(enough)).await.1.remembering("clerk").await;
    assert_eq!((device.clone().status("/logout").await, device.who().await), (303, None));

    for (settings, fix) in [
        (format!("replicaof 127.0.0.1 {}", server.port), "connect to the primary"),
        ("min-replicas-to-write 1".into(), "min-replicas-to-write"),
        ("rename-command EVALSHA \"\"".into(), "Lua scripts"),
        ("requirepass sample".into(), "the password into the URL"),
        (format!("sentinel monitor main 127.0.0.1 {} 1", server.port), "redis+sentinel://"),
    ] {
        assert_has(&build_error(usual().store_url(&Server::redis(&settings).await.url)).await, fix);
    }
    let as_cluster = server.url.replace("redis:", "redis+cluster:");
    assert_has(&build_error(usual().store_url(as_cluster)).await, "this is no cluster");

    let log = Log::capture_all_threads();
    ask(&server, "config set maxmemory 100mb maxmemory-policy allkeys-lru");
    start(usual().store_url(&server.url)).await;
    assert_has(&log.text(), "set `maxmemory-policy noeviction`");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn silent_connections_and_a_demoted_primary_are_left_behind() {
    let (old, new) = (Server::redis("").await, Server::redis("").await);
    outages::survives_silent_connections(&old).await;
    let proxy = Proxy::to(old.port).await;
    let (_, client) = start(usual().store_url(proxy.detour(&old.url))).await;
    client.device_of("clerk").await;
    proxy.lead_to(new.port);
    ask(&old, &format!("replicaof 127.0.0.1 {}", new.port));
    outages::serves_again(&client).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn writes_follow_a_planned_failover_before_it_has_ended() {
    let primary = Server::redis("repl-diskless-sync-delay 0").await;
    let replica = Server::redis(&format!("replicaof 127.0.0.1 {}", primary.port)).await;
    let laggard =
        Server::redis(&format!("replicaof 127.0.0.1 {}\nreplica-priority 0", primary.port)).await;
    let is_in_step =
        |node: &Server| ask(node, "info replication").contains("master_link_status:up");
    eventually("the replicas are in step", async || is_in_step(&replica) && is_in_step(&laggard))
        .await;
    let sentinel =
        Server::redis(&format!("sentinel monitor main 127.0.0.1 {} 1", primary.port)).await;
    let (_, client) =
        start(usual().store_url(format!("redis+sentinel://127.0.0.1:{}/main", sentinel.port)))
            .await;
    client.device_of("clerk").await;
    eventually("both are known", async || {
        ask(&sentinel, "sentinel replicas main").matches("master-link-status\nok").count() == 2
    })
    .await;
    // The failover does not end before this one has followed.
    laggard.signal("STOP");
    eventually("the failover begins", async || ask(&sentinel, "sentinel failover main") == "OK")
        .await;
    let port = replica.port.to_string();
    eventually("the sentinel names the replica", async || {
        ask(&sentinel, "sentinel get-master-addr-by-name main").ends_with(&port)
    })
    .await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    let device = client.device_of("admin").await;
    assert_eq!(
        device.at(&start(usual().store_url(&replica.url)).await.1).who().await.unwrap(),
        "admin"
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts Valkey"]
async fn conda_valkey_conforms_and_recovers() {
    let mut server = Server::valkey("appendonly yes\nappendfsync always").await;
    conforms(&server.url.replace("redis:", "valkey:")).await;
    outages::survives_a_crash(&mut server).await;
    let (_, client) = start(usual().store_url(server.url.replace("redis:", "valkey:"))).await;
    let mut device = client.device_of("clerk").await;
    ask(&server, "config set maxmemory 1");
    assert_eq!(
        [client.fresh().status("/open/set/a").await, device.status("/logout").await],
        [503, 303]
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn busy_sessions_are_touched_in_batches() {
    let server = Server::redis("").await;
    touches_in_batches(&server.url, &[server.port]).await;
}

/// `ports` are those of all masters.
pub(super) async fn touches_in_batches(url: &str, ports: &[u16]) {
    let clock = FakeClock::new();
    let settings = usual().store_url(url).clock(&clock).call_timeout(minutes(1));
    let ((security, client), (elsewhere, _)) =
        (start(settings.clone()).await, start(settings).await);
    let mut devices = Vec::new();
    for _ in 0..100 {
        devices.push(client.device_of("clerk").await);
    }
    let mut all_call = async || {
        let mut served = 0;
        for device in &mut devices {
            served += usize::from(device.status("/page").await == 200);
        }
        served
    };
    let reads = || {
        let count = |port: &u16| {
            let stats = redis_cli(*port, &["info", "commandstats"]);
            stats
                .split("cmdstat_hgetall:calls=")
                .nth(1)
                .map_or(0, |rest| rest.split(',').next().unwrap().parse().unwrap())
        };
        ports.iter().map(count).sum::<usize>()
    };
    // A channel that drops for a moment empties the cache, so a round may have to be repeated.
    eventually("a round of touches reads next to nothing", async || {
        all_call().await;
        clock.advance(Duration::from_secs(55));
        let before = reads();
        all_call().await == 100 && reads() - before < 5
    })
    .await;
    eventually("the store has every touch", async || {
        let sessions = elsewhere.sessions_of("clerk").await.unwrap();
        sessions.len() == 100 && sessions.iter().all(|session| session.last_access() == clock.now())
    })
    .await;
    clock.advance(minutes(29));
    assert_eq!(security.sweep().await.unwrap(), 0);
    assert_eq!(all_call().await, 100);

    // After a longer pause, a lost batch would cost more than the touch interval, so each request writes its own.
    clock.advance(minutes(2));
    for device in devices.iter_mut().take(3) {
        assert_eq!(device.status("/page").await, 200);
    }
    let sessions = elsewhere.sessions_of("clerk").await.unwrap();
    assert_eq!(sessions.iter().filter(|session| session.last_access() == clock.now()).count(), 3);

    ports.iter().for_each(|port| _ = redis_cli(*port, &["flushall"]));
    clock.advance(Duration::from_secs(55));
    eventually("sessions that the store has lost end", async || {
        devices[0].status("/page").await == 303
    })
    .await;
}
