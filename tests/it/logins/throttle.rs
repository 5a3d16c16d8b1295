//! Limits on guessing.

use crate::support::{Table, assert_has, minutes, start, usual, usual_over};
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::sync::Arc;
use tower_keep::{Throttle, testing::FakeClock};

#[tokio::test]
async fn guessing_is_throttled_under_any_spelling_but_the_owner_gets_in_from_elsewhere() {
    let (clock, table) = (FakeClock::new(), Table::of("users", &[("clerk", "pw", &[])]));
    let (_, client) = start(usual_over(&table).clock(&clock)).await;
    for (name, host) in ["clerk", "Clerk", "CLERK ", "clérk", "ｃlerk"].into_iter().zip(1..) {
        assert_eq!(
            client.from(&format!("2001:db8::{host}")).try_login(name, "guess").await.status,
            401
        );
    }
    let mut stranger = client.from("2001:db8::99");
    for answer in [
        stranger.try_login("clerK", "pw").await,
        stranger.form("/login", "username=clerk&password=pw").await,
    ] {
        assert_eq!((answer.status, answer.header("retry-after")), (429, "900"));
        assert_has(&answer.body, "Try again in 15 minutes");
    }
    assert_eq!(client.from("192.0.2.7").try_login("clerk", "pw").await.status, 200);
    clock.advance(minutes(15));
    assert_eq!(stranger.try_login("clerk", "pw").await.status, 200);
}

#[tokio::test]
async fn a_burst_gets_no_more_guesses_and_one_address_has_a_limit_of_its_own() {
    let (_, client) = start(usual().throttle(Throttle::default().per_address(7))).await;
    let answers =
        join_all((0..40).map(async |_| client.fresh().try_login("clerk", "guess").await.status))
            .await;
    assert_eq!(answers.iter().filter(|status| **status == 401).count(), 5);
    for (name, status) in [("a", 401), ("b", 401), ("c", 429)] {
        assert_eq!(client.fresh().try_login(name, "guess").await.status, status);
    }
}

#[tokio::test]
async fn hanging_up_on_a_slow_answer_does_not_escape_the_count() {
    let failures = Arc::new(Mutex::new(0));
    let count = failures.clone();
    let (_, mut client) = start(usual().on_event(move |event| {
        *count.lock() += usize::from(matches!(event.kind(), tower_keep::EventKind::LoginFailure(_)))
    }))
    .await;
    for _ in 0..5 {
        assert!(
            futures_util::FutureExt::now_or_never(client.try_login("clerk", "guess")).is_none()
        );
    }
    crate::support::eventually("all five are settled", async || *failures.lock() == 5).await;
    assert_eq!(client.try_login("clerk", "pw").await.status, 429);
}
