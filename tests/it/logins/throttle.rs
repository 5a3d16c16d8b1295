//! Limits on guessing.

use crate::support::{
    Client, Health, UserTable, Watched, assert_has, basic, builder, minutes, start, usual,
    usual_over, usual_rules, waiting_realm, waiting_store,
};
use futures_util::future::join_all;
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};
use tower_keep::{
    Account, BoxError, Login, Realm, SecurityManager, Throttle, store::MemoryStore,
    testing::FakeClock,
};

#[tokio::test]
async fn guessing_is_throttled_under_any_spelling_but_the_owner_gets_in_from_elsewhere() {
    let (clock, table) = (FakeClock::new(), UserTable::of("users", &[("clerk", "pw", &[])]));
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

/// How many of the logins got 401, which means that their password was checked.
async fn checked(client: &Client, logins: impl Iterator<Item = (String, String)>) -> usize {
    let answers = join_all(
        logins
            .map(async |(name, password)| client.fresh().try_login(&name, &password).await.status),
    )
    .await;
    assert!(answers.iter().all(|status| matches!(status, 401 | 429 | 503)), "{answers:?}");
    answers.into_iter().filter(|status| *status == 401).count()
}

/// `count` different wrong passwords. They are too long to be right, and so cost no hash.
fn guesses(name: &str, count: usize) -> impl Iterator<Item = (String, String)> {
    (0..count).map(move |n| (name.to_owned(), format!("{n:01025}")))
}

#[tokio::test(start_paused = true)]
async fn a_burst_gets_no_more_guesses_and_one_address_has_a_limit_of_its_own() {
    let (_, client) = start(usual_over(&waiting_realm()).store(waiting_store())).await;
    assert_eq!(checked(&client, (0..40).map(|n| ("clerk".into(), format!("guess{n}")))).await, 5);
    assert_eq!(
        checked(&client.from("192.0.2.2"), (0..1500).map(|n| (format!("user{n}"), "guess".into())))
            .await,
        100
    );
}

#[tokio::test]
async fn the_limits_and_the_window_can_be_set() {
    let (clock, throttle) =
        (FakeClock::new(), Throttle::default().per_account(2).per_address(3).window(minutes(1)));
    let (security, client) = start(usual().throttle(throttle).clock(&clock)).await;
    assert_eq!(
        [checked(&client, guesses("clerk", 9)).await, checked(&client, guesses("guest", 9)).await],
        [2, 1]
    );
    clock.advance(minutes(1));
    client.device_of("clerk").await;
    let mut subject = security.subject();
    for (name, password) in guesses("clerk", 2) {
        subject.login(Login::with_password(name, password)).await.unwrap_err();
    }
    assert_eq!(
        subject.login(Login::with_password("clerk", "pw")).await.unwrap_err().retry_after(),
        Some(minutes(1))
    );
    let (_, client) = start(usual().throttle(Throttle::off())).await;
    assert_eq!(checked(&client, guesses("clerk", 9)).await, 9);
}

#[tokio::test]
async fn an_account_under_attack_from_everywhere_gives_each_address_one_try() {
    let (_, client) = start(usual()).await;
    let mut all = guesses("clerk", 200);
    for host in 0..20 {
        assert_eq!(
            checked(&client.from(&format!("198.51.100.{host}")), all.by_ref().take(5)).await,
            5
        );
    }
    assert_eq!(checked(&client.from("198.51.100.20"), all.take(5)).await, 1);
    client.from("198.51.100.21").device_of("clerk").await;
}

#[tokio::test(start_paused = true)]
async fn a_wrong_password_that_a_realm_refuses_late_counts_but_an_outage_does_not() {
    #[derive(Clone, Default)]
    struct Directory(Arc<AtomicBool>);

    impl Realm for Directory {
        async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
            Ok(None)
        }

        async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
            if self.0.load(SeqCst) {
                return std::future::pending().await;
            }
            if login.password() == Some("pw") {
                return Ok(Some(Account::without_password("clerk")));
            }
            tokio::time::sleep(Duration::from_secs(3)).await;
            Ok(None)
        }
    }

    for (down, afterwards) in [(false, 429), (true, 200)] {
        let directory = Directory::default();
        let (_, mut client) =
            start(usual_rules(SecurityManager::builder().realm(directory.clone()))).await;
        directory.0.store(down, SeqCst);
        for n in 0..5 {
            assert_eq!(client.try_login("clerk", &format!("guess{n}")).await.status, 503);
        }
        directory.0.store(false, SeqCst);
        tokio::time::sleep(minutes(1)).await;
        assert_eq!(client.try_login("clerk", "pw").await.status, afterwards);
    }
}

#[tokio::test]
async fn the_same_wrong_password_counts_once() {
    let (_, mut client) = start(builder().rule("/mail", "authcBasic").rule("/**", "authc")).await;
    for _ in 0..120 {
        assert_eq!(
            client.with("/mail", &[("authorization", &basic("clerk:old"))]).await.status,
            401
        );
    }
    client.login("clerk").await;
}

#[tokio::test]
async fn an_administrator_can_clear_a_count() {
    let (security, client) = start(usual().throttle(Throttle::default().per_address(12))).await;
    let mut all = guesses("clerk", 100);
    for _ in 0..2 {
        assert_eq!(checked(&client, all.by_ref().take(9)).await, 5);
        security.clear_login_failures("Clerk").await.unwrap();
    }
    assert_eq!(checked(&client, all.take(9)).await, 2);
    security.clear_login_failures_from(client.address.unwrap().ip()).await.unwrap();
    client.device_of("clerk").await;
}

#[tokio::test]
async fn ipv4_clients_inside_ipv6_addresses_have_counts_of_their_own() {
    for (guesser, same, other) in [
        ("64:ff9b::198.51.100.1", "198.51.100.1", "64:ff9b::198.51.100.2"),
        ("64:ff9b:1::198.51.100.1", "64:ff9b:1::198.51.100.1", "64:ff9b:1::198.51.100.2"),
        ("2002:c633:6401:1::1", "2002:c633:6401:2::1", "2002:c633:6402:1::1"),
        ("2001:0:c000:201::39cc:9bfe", "198.51.100.1", "2001:0:c000:201::39cc:9bfd"),
    ] {
        let (_, client) = start(usual()).await;
        checked(&client.from(guesser), guesses("clerk", 5)).await;
        assert_eq!(client.from(same).try_login("clerk", "pw").await.status, 429, "{guesser}");
        assert_eq!(client.from(other).try_login("clerk", "pw").await.status, 200, "{guesser}");
    }
}

#[tokio::test]
async fn the_limit_holds_while_the_store_takes_no_writes() {
    let (store, controls) = Watched::new(MemoryStore::new());
    let (_, mut client) = start(builder().store(store).rule("/**", "authcBasic")).await;
    controls.set(Health::RefusesWrites);
    for (password, status) in
        [("pw", 200), ("a", 401), ("b", 401), ("c", 401), ("d", 401), ("e", 401), ("pw", 429)]
    {
        assert_eq!(
            client
                .with("/", &[("authorization", &basic(format!("clerk:{password}")))])
                .await
                .status,
            status
        );
    }
}
