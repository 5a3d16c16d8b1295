//! When a login computes a hash, and how many may wait for one.

use crate::support::{
    UserTable, basic, eventually,
    hashing::{hold_hashes, is_stuck, with_one_hashing_thread},
    recording, start, usual_over,
};
use futures_util::future::join_all;
use std::time::Duration;
use tower_keep::{
    SecurityManager,
    credentials::{Algorithm, HashFormat, hash_password},
};

/// `plain`, `md5` and `argon`, whose hashes are of those kinds. The last one's password is `pw`.
fn users() -> UserTable {
    let users =
        UserTable::of("users", &[("plain", "pw", &[]), ("md5", "", &[]), ("argon", "", &[])]);
    users.change("md5", |row| {
        row.hash = HashFormat::hex(Algorithm::Md5, 1).read(&"0".repeat(32), "").unwrap()
    });
    users.change("argon", |row| row.hash = hash_password("pw").unwrap().parse().unwrap());
    users
}

#[test]
fn every_failure_costs_a_full_hash() {
    with_one_hashing_thread(async {
        for name in ["nobody", "plain", "md5", "argon"] {
            let (_, mut client) = start(usual_over(&users())).await;
            let mut held = hold_hashes();
            let mut login = Box::pin(client.try_login(name, "guess"));
            assert!(is_stuck(&mut login).await, "{name}");
            if name == "md5" {
                // This lets the quick hash run, and holds the one after it.
                held = hold_hashes();
                assert!(is_stuck(&mut login).await);
            }
            drop(held);
            assert_eq!(login.await.status, 401);
        }
    });
}

#[test]
fn only_a_repeated_call_or_a_repeated_failure_skips_the_hash() {
    with_one_hashing_thread(async {
        let settings = SecurityManager::builder()
            .realm(users())
            .rule("/api", "authcBasic")
            .rule("/**", "authc");
        let (_, client) = start(settings).await;
        for (pair, status) in [("argon:pw", 200), ("argon:old", 401), ("nobody:old", 401)] {
            let call = async || {
                client.fresh().with("/api", &[("authorization", &basic(pair))]).await.status
            };
            assert_eq!(call().await, status);
            let _held = hold_hashes();
            assert_eq!(
                tokio::time::timeout(Duration::from_secs(10), call()).await,
                Ok(status),
                "{pair}"
            );
        }
        let _held = hold_hashes();
        assert!(is_stuck(&mut Box::pin(client.fresh().try_login("argon", "pw"))).await);
    });
}

#[test]
fn at_most_512_logins_wait_and_none_is_hashed_for_a_client_that_has_gone() {
    with_one_hashing_thread(async {
        let (settings, events) = recording(usual_over(&users()));
        let (_, client) = start(settings).await;
        let held = hold_hashes();
        let login = |_| {
            let mut device = client.fresh();
            tokio::spawn(async move { device.try_login("argon", "pw").await.status })
        };
        let logins: Vec<_> = (0..700).map(login).collect();
        eventually("the rest are refused", async || {
            logins.iter().filter(|login| login.is_finished()).count() == 700 - 512
        })
        .await;
        for login in logins {
            login.abort();
            assert!(login.await.ok().is_none_or(|status| status == 503));
        }
        // Up to 8 have been handed to the thread already.
        eventually("the others give up unhashed", async || events.lock().len() >= 700 - 8).await;
        drop(held);
        client.device_of("argon").await;
    });
}

#[test]
fn hanging_up_on_a_slow_answer_does_not_escape_the_count() {
    with_one_hashing_thread(async {
        for name in ["plain", "argon", "nobody"] {
            let (_, mut client) = start(usual_over(&users())).await;
            let held = hold_hashes();
            let other = client.from("192.0.2.7");
            // This fills the hasher, so that the guesses wait before it.
            let mut busy = Box::pin(join_all(
                (0..8).map(async |_| other.fresh().try_login("argon", "pw").await),
            ));
            assert!(is_stuck(&mut busy).await);
            for n in 0..5 {
                let guess = format!("guess{n}");
                assert!(is_stuck(&mut Box::pin(client.try_login(name, &guess))).await);
            }
            drop(held);
            assert_eq!(client.try_login(name, "pw").await.status, 429, "{name}");
        }
    });
}
