//! The markers and values that version 0.2 has added to records.

use super::{ANN, Members, restarted, serve_members};
use crate::{
    second_factor::{KEY, SECRET, code_at, give, next_code},
    support::{Client, minutes, store_with},
};
use tower_keep::{
    SecurityManager, Timestamp,
    second_factor::{MemoryFactors, SecondFactor},
    store::SessionStore,
    testing::FakeClock,
};

/// When the fixture was made.
const THEN: u64 = 1_800_000_000_000;

/// A line of the fixture's secrets.
fn secret(name: &str) -> &'static str {
    let mut lines = include_str!("../../fixtures/markers-secrets-v1.txt").lines();
    lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')).unwrap()
}

/// Ann has a stamp, Bo a factor from a file, and Cy's stamp is a hash.
fn members(hash_of_cy: &str) -> Members {
    let members = Members::named("members");
    members.add("8", "bo").add("9", "cy");
    for (id, stamp) in [("7", "first"), ("8", "first"), ("9", hash_of_cy)] {
        members.change(id, |row| row.stamp = Some(stamp.into()));
    }
    members
}

async fn site(
    members: &Members,
    store: impl SessionStore,
    clock: &FakeClock,
) -> (SecurityManager, Client) {
    let factor = SecondFactor::new("Shop", MemoryFactors::new(), KEY);
    let file = format!("mfa = keep.SecondFactor\nmfa.totpSecrets = 8:{SECRET}");
    serve_members(members.settings().store(store).clock(clock).second_factor(factor).ini(file))
        .await
}

async fn opened() -> (Members, SecurityManager, Client, FakeClock) {
    let (members, clock) = (members(secret("hash")), FakeClock::at(Timestamp::from_millis(THEN)));
    members.change("9", |row| row.hash = secret("hash").parse().unwrap());
    let store = store_with(include_str!("../../fixtures/markers-v1.txt")).await;
    let (security, client) = site(&members, store, &clock).await;
    (members, security, client, clock)
}

fn with_cookie(client: &Client, cookie: &str, name: &str) -> Client {
    let mut device = client.fresh();
    device.cookies.insert(cookie.into(), secret(name).into());
    device
}

#[tokio::test]
async fn a_stamp_a_token_and_a_link_hold_until_the_stamp_changes() {
    for is_restamped in [false, true] {
        let (members, security, client, clock) = opened().await;
        clock.advance(minutes(1));
        if is_restamped {
            members.restamp();
        }
        let user = (!is_restamped).then_some("7");
        let link = security.redeem_token("reset", secret("link")).await.unwrap();
        assert_eq!(link.as_ref().and_then(|link| link.user()), user);
        assert!(link.is_none_or(|link| link.payload_text() == "报告"));
        for (cookie, name) in [("JSESSIONID", "session"), ("rememberMe", "remember")] {
            assert_eq!(with_cookie(&client, cookie, name).who().await.as_deref(), user);
        }
    }
}

#[tokio::test]
async fn a_token_ends_with_the_sessions_that_it_lists() {
    let (_, _, client, _) = opened().await;
    with_cookie(&client, "rememberMe", "remember").go("POST /logout").await;
    assert_eq!(with_cookie(&client, "JSESSIONID", "session").who().await, None);
}

#[tokio::test]
async fn an_enrolment_and_a_half_done_login_can_be_finished_and_a_used_code_stays_used() {
    let (_, _, client, clock) = opened().await;
    let mut bo = with_cookie(&client, "JSESSIONID", "half-login");
    assert_eq!(give(&mut bo, &code_at(SECRET, THEN / 1000)).await.status, 401);
    assert_eq!(give(&mut bo, &next_code(SECRET, &clock)).await.status, 200);
    assert_eq!(restarted(&bo).who().await.unwrap(), "8");

    let confirm = format!("do=confirm&code={}", next_code(secret("enrolment"), &clock));
    let mut ann = with_cookie(&client, "JSESSIONID", "session");
    assert_eq!(ann.form("/login/factor", &confirm).await.status, 200);
    assert_eq!(client.fresh().login(ANN).await.location(), "/login/code");
}

#[tokio::test]
async fn a_session_from_before_an_upgraded_hash_lives_and_failures_still_count() {
    let (_, _, mut client, _) = opened().await;
    assert_eq!(with_cookie(&client, "JSESSIONID", "before-upgrade").who().await.unwrap(), "9");
    assert_eq!(client.try_login("nobody", "another").await.status, 429);
}
