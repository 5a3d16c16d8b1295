//! How the time to load a file grows with its size.

use crate::{median, runtime};
use std::time::Instant;
use tower_keep::SecurityManager;

/// A quarter each of literal paths, subtrees, captures and globs, and a role for each tenth rule.
fn file(rules: usize) -> String {
    let roles = (0..rules / 10).map(|n| format!("role{n} = doc:read:{n}\n"));
    let rule = |n: usize| match n % 4 {
        0 => format!("/page{n} = authc\n"),
        1 => format!("/area{n}/** = authc, roles[role{}]\n", n / 10),
        2 => format!("/docs{n}/{{id}} = perms[doc:read:{{id}}]\n"),
        _ => format!("/files/report{n}-*.pdf = user\n"),
    };
    format!(
        "[users]\nclerk = pw, role0\n[roles]\n{}[urls]\n{}/** = authc\n",
        roles.collect::<String>(),
        (0..rules).map(rule).collect::<String>()
    )
}

pub fn report() {
    let (files, mut times) = ([1_000, 10_000].map(file), [Vec::new(), Vec::new()]);
    runtime().block_on(async {
        for _ in 0..15 {
            for (file, times) in files.iter().zip(&mut times) {
                let started = Instant::now();
                let _security = SecurityManager::builder().ini(file).build().await.unwrap();
                times.push(started.elapsed().as_secs_f64() * 1000.0);
            }
        }
    });
    let [small, large] = times.map(median);
    println!(
        "| 1,000 rules, ms | 10,000 rules, ms | ratio |\n|--:|--:|--:|\n| {small:.1} | {large:.1} | {:.1} |",
        large / small
    );
}
