//! `wrk` against servers of one thread each, which take turns.

use crate::{
    median, peer, runtime,
    stacks::{PATH, SESSIONS, Stack, accounts, bare, with_rules},
    support::{
        serve,
        servers::{Server, redis_cli},
    },
};
use axum::{body::Body, http::Request};
use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};
use tower::ServiceExt;
use tower_sessions_redis_store::{RedisStore, fred::prelude::*};

struct Load {
    requests: f64,
    per_second: f64,
    p99_millis: f64,
}

async fn wrk(origin: &str, stack: &Stack, seconds: u32) -> Load {
    let script = tempfile::NamedTempFile::new().unwrap();
    let source = format!(
        "local ready, n = {{}}, 0
         function init() for i, cookie in ipairs({{'{}'}}) do ready[i] = wrk.format(nil, nil, \
         {{Cookie = cookie}}) end end
         function request() n = n + 1 return ready[n * 7919 % #ready + 1] end
         function done(all, latency) print('=', all.requests, all.duration, \
         latency:percentile(99), all.errors.status) end",
        stack.cookies.join("','")
    );
    std::fs::write(&script, source).unwrap();
    let mut command = tokio::process::Command::new("wrk");
    let output = command
        .args(["-t1", "-c32", &format!("-d{seconds}s"), "-s"])
        .arg(script.path())
        .arg(format!("{origin}{PATH}"))
        .output()
        .await
        .unwrap();
    let figures: Vec<f64> = String::from_utf8_lossy(&output.stdout)
        .rsplit('=')
        .next()
        .unwrap()
        .split_whitespace()
        .map(|word| word.parse().unwrap())
        .collect();
    assert_eq!(figures[3], 0.0, "some requests were refused");
    Load {
        requests: figures[0],
        per_second: figures[0] / figures[1] * 1e6,
        p99_millis: figures[2] / 1000.0,
    }
}

pub fn redis() {
    runtime().block_on(async {
        let server = Server::redis("").await;
        let pool = Pool::new(Config::from_url(&server.url).unwrap(), None, None, None, 1).unwrap();
        pool.init().await.unwrap();
        let ours =
            Stack::keep(with_rules(accounts(50), 10).store_url(&server.url), bare(), SESSIONS)
                .await;
        let stacks = [
            ("axum-login", peer::stack(RedisStore::new(pool), SESSIONS).await),
            ("tower-keep", ours.clone()),
            ("bare router", Stack::new(bare(), ours.cookies)),
        ];
        let commands = || {
            let stats = redis_cli(server.port, &["info", "stats"]);
            stats
                .split("total_commands_processed:")
                .nth(1)
                .unwrap()
                .split_whitespace()
                .next()
                .unwrap()
                .parse::<f64>()
                .unwrap()
        };
        let (mut origins, mut rates, mut per_request) =
            (Vec::new(), [const { Vec::new() }; 3], [const { Vec::new() }; 3]);
        for (_, stack) in &stacks {
            origins.push(serve(stack.app.clone()).await);
            wrk(&origins[origins.len() - 1], stack, 2).await;
        }
        for _ in 0..5 {
            for (at, (_, stack)) in stacks.iter().enumerate() {
                let (before, load) = (commands(), wrk(&origins[at], stack, 3).await);
                rates[at].push(load.per_second);
                per_request[at].push((commands() - before) / load.requests);
            }
        }
        println!(
            "| stack | requests per second | ratio | Redis commands per request \
             |\n|---|--:|--:|--:|"
        );
        let rates = rates.map(median);
        for ((name, _), (rate, commands)) in stacks.iter().zip(rates.iter().zip(per_request)) {
            println!("| {name} | {rate:.0} | {:.1} | {:.4} |", rate / rates[0], median(commands));
        }
        let (before, load) = (commands(), wrk(&origins[1], &stacks[1].1, 60).await);
        println!(
            "| tower-keep, a whole minute with its touches | {:.0} | {:.1} | {:.4} |",
            load.per_second,
            load.per_second / rates[0],
            (commands() - before) / load.requests
        );
    });
}

pub fn logins() {
    runtime().block_on(async {
        let stack = Stack::keep(with_rules(accounts(50), 10), bare(), SESSIONS).await;
        let (origin, done) = (serve(stack.app.clone()).await, Arc::new(AtomicUsize::new(0)));
        println!(
            "| meanwhile | logins per second | other requests per second | their p99, ms \
             |\n|---|--:|--:|--:|"
        );
        for (name, callers) in [("nothing", 0), ("32 callers log in without pause", 32)] {
            for caller in 0..callers {
                let (app, done) = (stack.app.clone(), done.clone());
                tokio::spawn(async move {
                    loop {
                        let login = Request::post("/login")
                            .body(Body::from(format!("username=caller{caller}&password=pw")));
                        assert_eq!(
                            app.clone().oneshot(login.unwrap()).await.unwrap().status(),
                            303
                        );
                        done.fetch_add(1, Relaxed);
                    }
                });
            }
            let load = wrk(&origin, &stack, 8).await;
            println!(
                "| {name} | {} | {:.0} | {:.1} |",
                done.load(Relaxed) / 8,
                load.per_second,
                load.p99_millis
            );
        }
    });
}
