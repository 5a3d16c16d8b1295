//! Changes of password, and the stamp.

use super::{ANN, Members, restarted, serve_members};
use crate::support::{minutes, usual, waiting_store};
use futures_util::future::join_all;
use std::time::Duration;
use tower_keep::{ErrorKind, OneTimeToken, WhenFull, testing::FakeClock};

const REMEMBERED: &str = "ann@example.com&rememberMe=on";

#[tokio::test]
async fn a_new_stamp_ends_every_session_and_token_within_the_caches_life() {
    let (members, clock) = (Members::named("members"), FakeClock::new());
    let (security, client) = serve_members(members.settings().clock(&clock)).await;
    let (mut first, second) = (client.device_of(ANN).await, client.device_of(REMEMBERED).await);
    members.restamp();
    assert_eq!(restarted(&second).who().await, None);
    clock.advance(minutes(1));
    assert_eq!(first.who().await, None);

    let mut later = client.device_of(REMEMBERED).await;
    members.rows.lock().clear();
    members.add("7", ANN);
    security.evict_grants("7").await.unwrap();
    assert!(security.sessions_of("7").await.unwrap().is_empty(), "the id is someone else's now");
    assert_eq!(later.who().await, None);
}

#[tokio::test]
async fn an_instance_with_an_old_stamp_in_its_cache_ends_no_new_session() {
    let (members, store) = (Members::named("members"), waiting_store());
    let (_, a) = serve_members(members.settings().store(store.clone())).await;
    let (_, b) = serve_members(members.settings().store(store)).await;
    b.device_of(ANN).await;
    members.restamp();
    let device = a.device_of(REMEMBERED).await;
    assert_eq!(
        [device.at(&b).who().await, restarted(&device).at(&b).who().await],
        [Some("7".into()), Some("7".into())]
    );
}

#[tokio::test]
async fn renew_keeps_this_device_and_shuts_out_every_copy() {
    for stamped in [true, false] {
        let members = Members::named("members");
        members.change("7", |row| row.stamp = row.stamp.take().filter(|_| stamped));
        let (security, client) = serve_members(members.settings().store(waiting_store())).await;
        let (mut device, other) =
            (client.device_of(REMEMBERED).await, client.device_of(REMEMBERED).await);
        device.go("/open/set/cart").await;
        let copy = device.clone();
        if stamped {
            members.restamp();
        }
        assert_eq!(device.status("/open/do/renew/x").await, 200);
        for mut old in [restarted(&copy), copy, restarted(&other), other] {
            assert_eq!(old.who().await, None);
        }
        assert_eq!(
            (device.status("/page").await, device.go("/open/values").await.body),
            (200, r#"{"cart":1}"#.into())
        );
        assert_eq!(security.sessions_of("7").await.unwrap().len(), 1);
        assert_eq!(restarted(&device).who().await.unwrap(), "7");
    }
}

#[tokio::test]
async fn renew_brings_no_ended_session_back() {
    let (security, client) = serve_members(Members::named("members").settings()).await;
    let mut subject =
        security.subject_for_session(&client.device_of(REMEMBERED).await.id()).await.unwrap();
    security.end_sessions_of("7").await.unwrap();
    assert_eq!(subject.renew().await.unwrap_err().kind(), ErrorKind::SessionEnded);
    assert!(security.sessions_of("7").await.unwrap().is_empty());
}

#[tokio::test]
async fn a_session_from_before_stamps_adopts_one_once() {
    let members = Members::named("members");
    members.change("7", |row| row.stamp = None);
    let (_, client) = serve_members(members.settings().grants_cache(Duration::ZERO)).await;
    let (mut device, mut closed) =
        (client.device_of(ANN).await, restarted(&client.device_of(REMEMBERED).await));
    members.restamp();
    assert_eq!(
        (device.go("/open/values").await.body, closed.who().await),
        ("{}".into(), Some("7".into()))
    );
    assert_eq!(device.status("/open/do/write/tower-keep:stamp").await, 400);
    members.restamp();
    assert_eq!([restarted(&closed).who().await, device.who().await], [None, None]);
}

#[tokio::test]
async fn an_upgraded_hash_ends_nothing_even_if_it_is_the_stamp() {
    let (members, clock) = (Members::named("members"), FakeClock::new());
    members.change("7", |row| row.stamp = Some("hash".into()));
    let (security, client) =
        serve_members(members.settings().clock(&clock).grants_cache(Duration::ZERO)).await;
    let (mut earlier, mut idle) = (client.fresh(), client.fresh());
    join_all([&mut earlier, &mut idle].map(|device| device.go("/open/do/as/7"))).await;
    let link =
        security.issue_token(OneTimeToken::new("reset", minutes(60)).for_user("7")).await.unwrap();
    let mut device = client.device_of(REMEMBERED).await;
    members.change("7", |row| assert!(!row.hash.is_weak()));
    clock.advance(minutes(10));
    for own in [&mut restarted(&device), &mut device, &mut earlier] {
        assert_eq!(own.who().await.unwrap(), "7");
    }
    assert!(security.peek_token("reset", &link).await.unwrap().is_some());
    members.restamp();
    assert_eq!([idle.who().await, earlier.who().await], [None, None]);
}

#[tokio::test]
async fn the_current_password_is_checked_under_the_logins_throttle() {
    let (_, client) = serve_members(Members::named("members").settings()).await;
    let mut device = client.device_of(ANN).await;
    let right = device.go("/open/do/check/pw").await;
    assert_eq!((right.status, right.set_cookies().len()), (200, 0));
    let guesses =
        (0..20).map(async |guess| device.clone().status(&format!("/open/do/check/{guess}")).await);
    assert_eq!(join_all(guesses).await.iter().filter(|status| **status == 403).count(), 5);
    assert_eq!(
        [
            device.status("/open/do/check/pw").await,
            client.fresh().try_login(ANN, "pw").await.status,
            device.status("/page").await
        ],
        [429, 429, 200]
    );
    assert_eq!(client.fresh().status("/open/do/check/pw").await, 303);

    let (_, older) = serve_members(usual()).await;
    let mut admin = older.device_of("admin").await;
    assert_eq!(
        [admin.status("/open/do/check/pw").await, admin.status("/open/do/check/no").await],
        [200, 403]
    );
    admin.go("/open/do/run-as/clerk").await;
    assert_eq!(admin.status("/open/do/check/pw").await, 403);
    assert_eq!(admin.status("/open/do/renew/x").await, 403);
}

#[tokio::test]
async fn requests_between_a_new_stamp_and_renew_do_not_end_this_device() {
    let (members, clock) = (Members::named("members"), FakeClock::new());
    let (security, client) =
        serve_members(members.settings().clock(&clock).grants_cache(Duration::ZERO)).await;
    let (device, other) = (client.device_of(REMEMBERED).await, client.device_of(REMEMBERED).await);
    let mut subject = security.subject_for_session(&device.id()).await.unwrap();
    members.restamp();
    assert_eq!([other.clone().who().await, device.clone().who().await], [None, None]);
    subject.renew().await.unwrap();

    let id = subject.session().id().unwrap();
    members.restamp();
    for left in [1, 0] {
        assert!(security.subject_for_session(id.expose()).await.unwrap().principal().is_none());
        assert_eq!(security.sessions_of("7").await.unwrap().len(), left);
        clock.advance(minutes(1));
    }
}

#[tokio::test]
async fn a_reset_frees_the_session_limit_and_the_count_of_wrong_passwords() {
    let members = Members::named("members");
    let (_, client) =
        serve_members(members.settings().session_limit(1, WhenFull::RefuseNewest)).await;
    let mut old = client.fresh();
    old.go("/open/do/as/7").await;
    join_all((0..5).map(async |guess| old.clone().go(&format!("/open/do/check/{guess}")).await))
        .await;
    assert_eq!(old.status("/open/do/check/pw").await, 429);
    members.restamp();
    let mut new = client.fresh();
    assert_eq!(
        [
            new.status("/open/do/as/7").await,
            new.status("/open/do/check/pw").await,
            old.status("/open/do/renew/x").await
        ],
        [200, 200, 303]
    );
    members.restamp();
    client.device_of(ANN).await;
}
