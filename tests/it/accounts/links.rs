//! One-time tokens.

use super::{Members, serve_members};
use crate::support::{Health, Log, assert_has, minutes, waiting_store};
use futures_util::future::join_all;
use std::time::Duration;
use tower_keep::{AccountStatus, OneTimeToken, store::MemoryStore, testing::FakeClock};

#[tokio::test]
async fn a_token_works_once_for_its_purpose_on_any_instance() {
    let (members, store, clock) = (Members::named("members"), waiting_store(), FakeClock::new());
    let settings = members.settings().store(store).clock(&clock);
    let both = [settings.clone().build().await.unwrap(), settings.build().await.unwrap()];
    let issue = async || {
        both[0]
            .issue_token(OneTimeToken::new("reset", minutes(60)).for_user("7").payload("报告"))
            .await
            .unwrap()
    };
    let token = issue().await;
    let link = both[1].peek_token("reset", &token).await.unwrap().unwrap();
    assert_eq!(
        (link.user(), link.realm(), link.payload_text()),
        (Some("7"), Some("members"), "报告")
    );
    for (purpose, text) in [
        ("verify", token.as_str()),
        ("reset", &token[1..]),
        ("reset", ""),
        ("reset", &"x".repeat(100_000)),
    ] {
        assert!(both[0].redeem_token(purpose, text).await.unwrap().is_none());
    }
    assert!(both[0].subject_for_session(&token).await.unwrap().principal().is_none());
    let tries = join_all((0..16).map(|n| both[n % 2].redeem_token("reset", &token))).await;
    assert_eq!(tries.into_iter().filter_map(Result::unwrap).count(), 1);

    let token = issue().await;
    members.change("7", |row| row.status = AccountStatus::Disabled);
    assert!(both[0].peek_token("reset", &token).await.unwrap().is_some());
    let voiders: [&dyn Fn(); 3] =
        [&|| members.restamp(), &|| clock.advance(minutes(60)), &|| members.rows.lock().clear()];
    for void in voiders {
        let token = issue().await;
        void();
        assert!(both[1].redeem_token("reset", &token).await.unwrap().is_none());
    }
}

#[tokio::test]
async fn an_outage_spends_no_token_and_a_full_store_drops_none() {
    let members = Members::named("members");
    let security = members.settings().store(MemoryStore::with_capacity(4)).build().await.unwrap();
    let invitation = || OneTimeToken::new("invite", minutes(60));
    let tokens = [
        security.issue_token(invitation().for_user("7")).await.unwrap(),
        security.issue_token(invitation()).await.unwrap(),
    ];
    assert_eq!(security.issue_token(invitation()).await.unwrap_err().status(), 503);
    members.controls.set(Health::Failing);
    assert_eq!(security.redeem_token("invite", &tokens[0]).await.unwrap_err().status(), 503);
    members.controls.set(Health::Well);
    for token in tokens {
        assert!(security.redeem_token("invite", &token).await.unwrap().is_some());
    }
    for (bad, words) in [
        (invitation().for_user("9"), "no realm has the user"),
        (invitation().payload("x".repeat(8193)), "8 KiB"),
        (OneTimeToken::new("invite", Duration::MAX), "366 days"),
    ] {
        assert_has(&security.issue_token(bad).await.unwrap_err().to_string(), words);
    }
}

#[tokio::test]
async fn a_token_is_void_in_another_realm_and_under_a_first_stamp() {
    let (staff, customers) = (Members::named("staff"), Members::named("customers"));
    customers.change("7", |row| row.stamp = None);
    let security = staff.settings().realm(customers.clone()).build().await.unwrap();
    let own = security.in_realm("customers");
    let token =
        own.issue_token(OneTimeToken::new("reset", minutes(60)).for_user("7")).await.unwrap();
    assert!(security.in_realm("staff").redeem_token("reset", &token).await.unwrap().is_none());
    assert!(own.peek_token("reset", &token).await.unwrap().is_some());
    customers.restamp();
    assert!(own.peek_token("reset", &token).await.unwrap().is_none());
}

#[tokio::test(start_paused = true)]
async fn a_client_that_hangs_up_while_the_realm_waits_spends_no_token() {
    let members = Members::named("members");
    let security = members.settings().build().await.unwrap();
    let token =
        security.issue_token(OneTimeToken::new("reset", minutes(60)).for_user("7")).await.unwrap();
    members.controls.set(Health::Slow(Duration::from_secs(1)));
    let call =
        tokio::time::timeout(Duration::from_millis(500), security.redeem_token("reset", &token));
    assert!(call.await.is_err());
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert!(security.redeem_token("reset", &token).await.unwrap().is_some());
}

#[tokio::test]
async fn a_token_in_a_path_is_not_logged() {
    let log = Log::capture();
    let (security, mut client) = serve_members(Members::named("members").settings()).await;
    let token = security.issue_token(OneTimeToken::new("invite", minutes(60))).await.unwrap();
    for path in ["/open/invite", "/invite"] {
        client.go(&format!("{path}/{token}/accept")).await;
        assert_has(&log.text(), &format!("path=\"{path}/"));
    }
    assert!(!log.text().contains(&token[token.len() - 20..]), "{}", log.text());
}
