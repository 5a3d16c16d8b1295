//! The limits that docs/security.md states, each met and crossed. Those on logins and devices are
//! tested beside their subjects.

use crate::support::{
    CREDENTIALS, Client, UserTable, Watched, assert_has, build_error, builder, minutes, start,
    usual, usual_over, usual_rules,
};
use axum::body::Body;
use http::Request;
use std::{convert::Infallible, net::Ipv4Addr, time::Duration};
use tower_keep::{
    MemoryRealm, SecurityManager, SessionCache, credentials::PasswordHash, store::MemoryStore,
    testing::FakeClock,
};

#[tokio::test]
async fn a_path_and_the_cookies() {
    let (_, mut client) = start(usual()).await;
    assert_eq!(client.status(&format!("/open/{}", "a".repeat(8000))).await, 200);
    let answer = client.go(&format!("/open/{}", "a".repeat(8200))).await;
    assert!(answer.status == 414 && answer.body.contains("longer than 8 KiB"), "{answer:?}");
    assert_eq!(client.with("/open/x", &[("cookie", &"a=b; ".repeat(6000))]).await.status, 200);
    let answer = client.with("/open/x", &[("cookie", &"a=b; ".repeat(7000))]).await;
    assert!(answer.status == 431 && answer.body.contains("longer than 32 KiB"), "{answer:?}");
}

#[tokio::test]
async fn the_session_ids_and_tokens_that_are_tried() {
    let (_, client) = start(usual()).await;
    let device = client.device_of("clerk&rememberMe=on").await;
    for (name, most) in [("JSESSIONID", 8), ("rememberMe", 4)] {
        for (before, found) in [(most - 1, true), (most, false)] {
            let stale = format!("{name}={}; ", "a".repeat(64)).repeat(before);
            let cookies = format!("{stale}{name}={}", device.cookies[name]);
            assert_eq!(
                client
                    .fresh()
                    .with("/open/who", &[("cookie", &cookies)])
                    .await
                    .principal()
                    .is_some(),
                found,
                "{name} {before}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_time_for_a_logins_body() {
    let (_, mut client) = start(usual()).await;
    for (seconds, status) in [(29, 303), (31, 400)] {
        let late = futures_util::stream::once(async move {
            tokio::time::sleep(Duration::from_secs(seconds)).await;
            Ok::<_, Infallible>(CREDENTIALS)
        });
        assert_eq!(
            client.run(Request::post("/login").body(Body::from_stream(late)).unwrap()).await.status,
            status
        );
    }
}

#[tokio::test]
async fn a_user_name_and_a_password() {
    for (name, password, status) in [(320, 1024, 200), (321, 1024, 401), (320, 1025, 401)] {
        let (name, password) = ("n".repeat(name), "p".repeat(password));
        let realm = MemoryRealm::new().user(&name, PasswordHash::plain(&password), []);
        let (_, mut client) = start(usual_rules(SecurityManager::builder().realm(realm))).await;
        assert_eq!(client.try_login(&name, &password).await.status, status);
    }
}

#[tokio::test]
async fn a_return_url() {
    let (_, mut client) = start(usual()).await;
    for (length, followed) in [(3000, true), (3001, false)] {
        let next = format!("/{}", "a".repeat(length - 1));
        assert_eq!(
            client.form("/login", &format!("{CREDENTIALS}&next={next}")).await.location() == next,
            followed
        );
    }
}

#[tokio::test]
async fn a_pattern() {
    assert!(builder().rule(format!("/{}", "a".repeat(1023)), "anon").build().await.is_ok());
    assert_has(
        &build_error(builder().rule(format!("/{}", "a".repeat(1024)), "anon")).await,
        "longer than 1024 bytes",
    );
}

/// Fails to log in as `name` from the `n`th address, with a password that costs no hash.
async fn fail(client: &Client, name: &str, n: u32, guess: usize) -> u16 {
    client
        .from(&Ipv4Addr::from_bits(0x0a00_0000 + n).to_string())
        .try_login(name, &"x".repeat(1025 + guess))
        .await
        .status
}

#[tokio::test]
#[ignore = "takes a minute"]
async fn the_counts_of_failures_in_memory() {
    let clock = FakeClock::new();
    let (security, client) = start(usual().clock(&clock)).await;
    for guess in 0..5 {
        fail(&client, "clerk", 0, guess).await;
    }
    clock.advance(Duration::from_secs(1));
    for _ in 0..50_000 {
        let mut subject = security.subject();
        subject.session().start().await.unwrap();
        subject.logout().await.unwrap();
    }
    assert_eq!(fail(&client, "clerk", 0, 5).await, 429, "ended sessions push out no count");
    // Each of these makes three counts.
    for n in 1..=50_000 / 3 + 1 {
        fail(&client, &format!("user{n}"), n, 0).await;
    }
    assert_eq!(fail(&client, "clerk", 0, 5).await, 401);
}

#[tokio::test]
#[ignore = "takes a minute"]
async fn the_sessions_in_memory_and_in_the_cache() {
    let (store, controls) = Watched::new(MemoryStore::with_capacity(300_000));
    let cached = usual()
        .store(store)
        .session_cache(SessionCache::For(minutes(60)))
        .clock(&FakeClock::new())
        .build()
        .await
        .unwrap();
    let (plain, mut ids) = (usual().build().await.unwrap(), Vec::new());
    for n in 0..101_000 {
        assert_eq!(plain.subject().session().start().await.is_ok(), n < 50_000);
        ids.push(cached.subject().session().start().await.unwrap());
        cached.subject_for_session(ids[n].expose()).await.unwrap();
    }
    for (id, reads) in [(ids[2000], 0), (ids[0], 1)] {
        controls.take();
        assert!(
            cached.subject_for_session(id.expose()).await.unwrap().existing_session().is_some()
        );
        assert_eq!(controls.take().0, reads);
    }
}

#[tokio::test]
#[ignore = "takes a minute"]
async fn the_users_in_the_cache() {
    let users = UserTable::of("users", &[("clerk", "pw", &[])]);
    let (security, client) = start(usual_over(&users).clock(&FakeClock::new())).await;
    let (mut device, row) = (client.device_of("clerk").await, users.rows.lock()["clerk"].clone());
    for (others, calls) in [(1..100_000, 0), (100_000..130_000, 2)] {
        for name in others.map(|n| format!("user{n}")) {
            users.rows.lock().insert(name.clone(), row.clone());
            security.subject_for_user(&name).await.unwrap();
        }
        users.controls.take();
        assert_eq!((device.status("/page").await, users.controls.take().0), (200, calls));
    }
}
