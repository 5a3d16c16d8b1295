//! Instructions per request, counted by callgrind. Each stack runs in a process of its own.
//!
//! It fails if one of our counts is over 5% above `instructions.txt`. Counts are compared as shares of
//! axum-login's in the same run, which takes out what another compiler or C library changes for both.

use crate::{
    floor, peer, runtime,
    stacks::{Stack, accounts, bare, guarded, with_rules},
};
use std::{collections::HashMap, process::Command};
use tower::Service;
use tower_sessions::MemoryStore;

const SESSIONS: usize = 1000;
const REQUESTS: usize = 3000;
const RECORDED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/instructions.txt");

const CLIENTS: [&str; 3] = ["logged in", "a browser", "a stranger"];
const PEER: &str = "axum-login";
const OURS: [&str; 3] =
    ["tower-keep, URL rule", "tower-keep, guard", "tower-keep, URL rule, no cookie jar"];
const OTHERS: [&str; 3] = ["a layer that does nothing", "tower-cookies alone", "the floor"];

async fn stack(name: &str) -> Stack {
    let by_rule = || with_rules(accounts(50), 10);
    let unchecked = |app| Stack::new(app, vec![format!("JSESSIONID={}", "a".repeat(32))]);
    match name {
        PEER => peer::stack(MemoryStore::default(), SESSIONS).await,
        "tower-keep, URL rule" => Stack::keep_with(by_rule(), bare(), SESSIONS, SESSIONS).await,
        "tower-keep, guard" => Stack::keep_with(accounts(50), guarded(), SESSIONS, SESSIONS).await,
        "tower-keep, URL rule, no cookie jar" => {
            Stack::keep_with(by_rule().without_cookie_jar(), bare(), SESSIONS, SESSIONS).await
        }
        "a layer that does nothing" => unchecked(bare().layer(tower::layer::util::Identity::new())),
        "tower-cookies alone" => unchecked(bare().layer(tower_cookies::CookieManagerLayer::new())),
        "the floor" => floor::stack(SESSIONS),
        _ => unchecked(bare()),
    }
}

/// What runs under callgrind, which counts only inside [`counted`].
pub fn run(name: &str, client: &str) {
    let runtime = runtime();
    let stack = runtime.block_on(stack(name));
    let mut stack = match client {
        "a browser" => stack.in_a_browser(),
        "a stranger" => stack.for_strangers(),
        _ => stack,
    };
    let mut serve = || {
        runtime.block_on(async {
            for n in 0..REQUESTS {
                let request = stack.request(n);
                assert_eq!(stack.app.call(request).await.unwrap().status(), 200);
            }
        });
    };
    serve();
    counted(&mut serve);
}

#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    std::hint::black_box(work)();
    std::hint::black_box(());
}

fn count(name: &str, client: &str) -> f64 {
    let output = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--callgrind-out-file=/dev/null",
            "--toggle-collect=*instructions::counted",
        ])
        .arg(std::env::current_exe().unwrap())
        .args(["count", name, client])
        .output()
        .expect("valgrind is installed");
    let log = String::from_utf8_lossy(&output.stderr);
    let total = log
        .split("Collected :")
        .nth(1)
        .and_then(|rest| rest.split_whitespace().next()?.parse::<f64>().ok());
    total.filter(|total| output.status.success() && *total > 0.0).unwrap_or_else(|| panic!("{log}"))
        / REQUESTS as f64
}

pub fn report() {
    let counts = |name: &str| {
        std::thread::scope(|scope| {
            CLIENTS
                .map(|client| scope.spawn(move || count(name, client)))
                .map(|run| run.join().unwrap())
        })
    };
    let bare = counts("bare router");
    let added = |name: &str| {
        let own = counts(name);
        [0, 1, 2].map(|at| own[at] - bare[at])
    };
    let (peer, mut shares) = (added(PEER), Vec::new());
    println!("| added instructions | {} |\n|---|--:|--:|--:|", CLIENTS.join(" | "));
    println!("| {PEER} | {:.0} | {:.0} | {:.0} |", peer[0], peer[1], peer[2]);
    for name in OURS.into_iter().chain(OTHERS) {
        let own = added(name);
        println!(
            "| {name} | {} |",
            [0, 1, 2].map(|at| format!("{:.0} ({:.2})", own[at], own[at] / peer[at])).join(" | ")
        );
        shares.extend(
            (0..3)
                .filter(|_| OURS.contains(&name))
                .map(|at| (format!("{name}, {}", CLIENTS[at]), own[at] / peer[at])),
        );
    }
    println!("\nThe bare router takes {:.0}, {:.0} and {:.0}.", bare[0], bare[1], bare[2]);
    if std::env::var_os("KEEP_RECORD").is_some() {
        std::fs::write(
            RECORDED,
            shares.iter().map(|(case, share)| format!("{share:.4} {case}\n")).collect::<String>(),
        )
        .unwrap();
    }
    hold_to_record(&shares);
}

fn hold_to_record(shares: &[(String, f64)]) {
    let text = std::fs::read_to_string(RECORDED).unwrap();
    let recorded: HashMap<&str, f64> = text
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(share, case)| (case, share.parse().unwrap()))
        .collect();
    let risen: Vec<_> =
        shares.iter().filter(|(case, share)| *share > recorded[case.as_str()] * 1.05).collect();
    assert!(
        risen.is_empty(),
        "these have risen by more than 5%: {risen:.3?}; if that is meant, run this with KEEP_RECORD=1"
    );
}
