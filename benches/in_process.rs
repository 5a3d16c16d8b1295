//! Requests straight into a `Router`, with the stacks taking turns.

use crate::{
    allocations, chart, floor, median, peer, runtime,
    stacks::{SESSIONS, Stack, accounts, bare, guarded, with_rules},
    tokens,
};
use std::{
    sync::Barrier,
    time::{Duration, Instant},
};
use tower::Service;
use tower_sessions::MemoryStore;

const ROUNDS: usize = 31;

/// The time and the allocations, with those of making each request.
async fn drive(stack: &mut Stack, from: usize, count: usize) -> (Duration, u64) {
    let (started, before) = (Instant::now(), allocations::so_far());
    for n in from..from + count {
        let request = stack.request(n);
        assert_eq!(stack.app.call(request).await.unwrap().status(), 200);
    }
    (started.elapsed(), allocations::so_far() - before)
}

async fn by_rule(rules: usize, permissions: usize, users: usize) -> Stack {
    Stack::keep(with_rules(accounts(permissions), rules), bare(), users).await
}

pub fn requests() {
    runtime().block_on(async {
        let (peer, rule) =
            (peer::stack(MemoryStore::default(), SESSIONS).await, by_rule(10, 50, SESSIONS).await);
        let (guard, plain) = (
            Stack::keep(accounts(50), guarded(), SESSIONS).await,
            Stack::new(bare(), rule.cookies.clone()),
        );
        let bearer = tokens::stack().await;
        let few_users = by_rule(10, 50, 100).await;
        // Each with the row that is subtracted from it, and the row that it is compared with.
        let mut rows = [
            ("bare router", plain.clone(), 0, 0),
            ("bare router, stranger", plain.for_strangers(), 1, 1),
            ("axum-login", peer.clone(), 0, 2),
            ("tower-keep, URL rule", rule.clone(), 0, 2),
            ("tower-keep, guard", guard.clone(), 0, 2),
            ("axum-login, a browser", peer.in_a_browser(), 13, 5),
            ("tower-keep, URL rule, a browser", rule.in_a_browser(), 13, 5),
            ("tower-keep, guard, a browser", guard.in_a_browser(), 13, 5),
            ("axum-login, stranger", peer.for_strangers(), 1, 8),
            ("tower-keep, stranger", rule.for_strangers(), 1, 8),
            ("tower-keep, 1,000 rules", by_rule(1000, 50, SESSIONS).await, 0, 3),
            ("tower-keep, 100 users", few_users, 0, 11),
            ("tower-keep, 100 users, 10,000 permissions", by_rule(10, 10_000, 100).await, 0, 11),
            ("bare router, a browser", plain.in_a_browser(), 13, 13),
            (
                "a layer that does nothing",
                Stack::new(bare().layer(tower::layer::util::Identity::new()), rule.cookies.clone()),
                0,
                2,
            ),
            ("the floor", floor::stack(SESSIONS), 0, 2),
            (
                "tower-keep, URL rule, no cookie jar",
                Stack::keep(with_rules(accounts(50), 10).without_cookie_jar(), bare(), SESSIONS)
                    .await,
                0,
                2,
            ),
            ("bare router, token", Stack { app: plain.app.clone(), ..bearer.clone() }, 17, 17),
            ("tower-keep, a repeated JWT", bearer, 17, 3),
        ];
        let (mut micros, mut counts) = (vec![Vec::new(); rows.len()], vec![Vec::new(); rows.len()]);
        for _ in 0..ROUNDS {
            for (at, (_, stack, ..)) in rows.iter_mut().enumerate() {
                let (time, allocated) = drive(stack, 0, SESSIONS).await;
                micros[at].push(time.as_secs_f64() * 1e6 / SESSIONS as f64);
                counts[at].push(allocated as f64 / SESSIONS as f64);
            }
        }
        let added = |all: &[Vec<f64>], at: usize| {
            median(all[at].iter().zip(&all[rows[at].2]).map(|(own, base)| own - base).collect())
        };
        println!(
            "The bare router takes {:.2} µs.\n\n| stack | added µs | added allocations | ratio | \
             to |\n|---|--:|--:|--:|---|",
            median(micros[0].clone())
        );
        for (at, (name, _, _, versus)) in rows.iter().enumerate().filter(|(at, row)| row.2 != *at) {
            let ratio = if at == *versus {
                "|".into()
            } else {
                format!("{:.2} | {}", added(&micros, at) / added(&micros, *versus), rows[*versus].0)
            };
            println!(
                "| {name} | {:.2} | {:.1} | {ratio} |",
                added(&micros, at),
                added(&counts, at)
            );
        }
        chart::write(&(2..10).map(|at| (rows[at].0, added(&micros, at))).collect::<Vec<_>>());
    });
}

pub fn threads() {
    let runtime = runtime();
    let (many, one) =
        runtime.block_on(async { (by_rule(10, 50, SESSIONS).await, by_rule(10, 50, 1).await) });
    let single = Stack { cookies: one.cookies[..1].to_vec(), ..one.clone() };
    let stacks = [
        ("bare router", Stack::new(bare(), many.cookies.clone())),
        ("10,000 users", many),
        ("one user", one),
        ("one session", single),
    ];
    let rate = |stack: &Stack, threads: usize| {
        let (count, start) = (3 * SESSIONS, Barrier::new(threads));
        let work = |n: usize| {
            let mut own = stack.clone();
            start.wait();
            count as f64
                / crate::runtime()
                    .block_on(drive(&mut own, n * SESSIONS / 2, count))
                    .0
                    .as_secs_f64()
        };
        std::thread::scope(|scope| {
            (0..threads)
                .map(|n| scope.spawn(move || work(n)))
                .collect::<Vec<_>>()
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .sum::<f64>()
        })
    };
    let mut gains = vec![Vec::new(); stacks.len()];
    for _ in 0..ROUNDS {
        gains
            .iter_mut()
            .zip(&stacks)
            .for_each(|(gains, (_, stack))| gains.push(rate(stack, 2) / rate(stack, 1)));
    }
    println!("| requests of | two threads over one |\n|---|--:|");
    stacks
        .iter()
        .zip(gains)
        .for_each(|((name, _), gains)| println!("| {name} | {:.2} |", median(gains)));
}
