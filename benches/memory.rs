//! Resident memory per session, each figure from a fresh process.

use crate::{
    runtime,
    stacks::{accounts, log_in},
};
use std::process::Command;
use tower_keep::store::MemoryStore;

fn resident() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status
        .split("RssAnon:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .parse::<f64>()
        .unwrap()
        * 1024.0
}

pub fn fill(sessions: usize, users: usize) {
    runtime().block_on(async {
        let security =
            accounts(50).store(MemoryStore::with_capacity(sessions)).build().await.unwrap();
        let before = resident();
        for n in 0..sessions {
            log_in(&security, n % users).await;
        }
        print!("{:.0}", (resident() - before) / sessions as f64);
    });
}

pub fn report() {
    let measure = |sessions: usize, users: usize| {
        let child = Command::new(std::env::current_exe().unwrap())
            .args(["fill", &sessions.to_string(), &users.to_string()])
            .output();
        String::from_utf8(child.unwrap().stdout).unwrap()
    };
    println!(
        "| sessions | bytes each, among 1,000 users | bytes each, with a user each |\n|--:|--:|--:|"
    );
    for sessions in [100_000, 1_000_000] {
        println!("| {sessions} | {} | {} |", measure(sessions, 1000), measure(sessions, sessions));
    }
}
