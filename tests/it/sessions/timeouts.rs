//! The idle limit and the absolute limit.

use crate::support::{logged_in, minutes, start, usual};
use tower_keep::{ErrorKind, testing::FakeClock};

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

#[tokio::test]
async fn the_idle_limit_can_be_set_and_is_shown() {
    let clock = FakeClock::new();
    let security = usual().idle_timeout(minutes(5)).clock(&clock).build().await.unwrap();
    let (mut subject, began) = (logged_in(&security, "clerk").await, clock.now());
    let listed = subject.sessions().await.unwrap().remove(0);
    assert_eq!((listed.created_at(), listed.expires_at()), (began, began + minutes(5)));
    assert_eq!(subject.session().expires_at(), Some(began + minutes(5)));
    clock.advance(minutes(4));
    assert!(
        subject.check_recent_login(minutes(4)).is_ok()
            && subject.check_recent_login(minutes(3)).is_err()
    );
    clock.advance(minutes(1));
    assert_eq!(subject.refresh().await.unwrap_err().kind(), ErrorKind::SessionEnded);
}
