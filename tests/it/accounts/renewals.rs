//! Renewals and reloads that meet an account which has just changed.

use super::{ANN, Members, serve_members};
use crate::{
    second_factor::{KEY, key_on, next_code},
    support::{Health, minutes},
};
use tower_keep::{
    second_factor::{MemoryFactors, SecondFactor},
    testing::FakeClock,
};

#[tokio::test]
async fn a_renewal_that_finds_the_account_gone_ends_its_sessions() {
    let members = Members::named("members");
    let mut device = serve_members(members.settings()).await.1.device_of(ANN).await;
    members.rows.lock().clear();
    assert_ne!(device.status("POST /open/do/renew/x").await, 200);
    assert_eq!(device.who().await, None);
}

#[tokio::test]
async fn setting_a_factor_up_does_not_carry_a_session_past_a_reset() {
    let (members, clock) = (Members::named("members"), FakeClock::new());
    let factor = SecondFactor::new("Shop", MemoryFactors::new(), KEY);
    let (security, client) =
        serve_members(members.settings().second_factor(factor).clock(&clock)).await;
    let mut thief = client.device_of(ANN).await;
    let code = next_code(&key_on(&thief.go("/login/factor").await), &clock);
    members.restamp();
    thief.form("/login/factor", &format!("do=confirm&code={code}")).await;
    security.evict_grants("7").await.unwrap();
    assert_eq!((thief.who().await, client.fresh().try_login(ANN, "pw").await.status), (None, 200));
}

#[tokio::test(start_paused = true)]
async fn a_review_that_an_outage_has_stopped_is_made_up_for() {
    let members = Members::named("members");
    let (security, client) = serve_members(members.settings()).await;
    client.device_of(ANN).await;
    members.rows.lock().clear();
    members.controls.set(Health::Failing);
    security.reload().await.unwrap();
    tokio::time::sleep(minutes(2)).await;
    members.controls.set(Health::Well);
    tokio::time::sleep(minutes(2)).await;
    assert!(security.sessions_of("7").await.unwrap().is_empty());
}
