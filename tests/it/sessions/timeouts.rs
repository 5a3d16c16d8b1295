//! The idle limit and the absolute limit.

use crate::support::{minutes, start, usual};
use tower_keep::testing::FakeClock;

#[tokio::test]
async fn reading_keeps_a_session_alive_until_the_absolute_limit() {
    let clock = FakeClock::new();
    let (_, client) = start(usual().clock(&clock)).await;
    let (mut busy, mut leaver) = (client.device_of("clerk").await, client.device_of("clerk").await);
    for round in 1..=72 {
        clock.advance(minutes(10));
        assert_eq!(busy.status("/page").await, if round < 72 { 200 } else { 303 }, "round {round}");
        if round <= 12 || round == 16 {
            assert_eq!(leaver.status("/page").await, if round <= 12 { 200 } else { 303 });
        }
    }
}

#[tokio::test]
async fn polling_a_no_touch_path_does_not() {
    let clock = FakeClock::new();
    let (_, client) = start(usual().clock(&clock)).await;
    let mut clerk = client.device_of("clerk").await;
    for status in [200, 200, 200, 401] {
        clock.advance(minutes(8));
        assert_eq!(clerk.with("/poll", &[("accept", "application/json")]).await.status, status);
    }
}
