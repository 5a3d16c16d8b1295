//! Hooks, listeners and realms of the app's that hang, panic or are slow.

use crate::support::{
    CREDENTIALS, Health, Watched, minutes, start, usual, usual_over, usual_rules, waiting_realm,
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
    Account, BoxError, Login, LoginError, LoginFailure, LoginHook, Realm, SecurityManager, Session,
    credentials::PasswordHash, store::MemoryStore, testing::FakeClock,
};

/// Hangs or panics for a login that asks it to, and refuses one without the field `captcha`.
struct Hook;

impl LoginHook for Hook {
    async fn check(&self, login: &Login, _: &Session) -> Result<(), LoginError> {
        match login.field("captcha") {
            Some("hang") => std::future::pending().await,
            Some("panic") => std::panic::resume_unwind(Box::new(())),
            Some(_) => Ok(()),
            None => Err(LoginError::refused("Solve the captcha.")),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_hook_that_hangs_or_panics_costs_only_its_own_login() {
    let (security, client) = start(usual().before_login(Hook)).await;
    let status = async |captcha: &str| {
        client.fresh().form("/login", &format!("{CREDENTIALS}&captcha={captcha}")).await.status
    };
    let others = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        tokio::time::timeout(Duration::from_secs(1), async {
            [status("panic").await, status("7").await]
        })
        .await
    };
    let hung = tokio::time::timeout(minutes(1), status("hang"));
    assert_eq!(tokio::join!(hung, others), (Ok(503), Ok([503, 303])));

    let login = || Login::with_password("clerk", "pw");
    let error = security.subject().login(login()).await.unwrap_err();
    assert_eq!(
        (error.failure(), &*error.to_string()),
        (LoginFailure::Refused, "Solve the captcha.")
    );
    security.subject().login(login().with_field("captcha", "7")).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_listener_that_panics_stops_no_login_logout_or_sweep() {
    let clock = FakeClock::new();
    let store = MemoryStore::new();
    let settings = usual()
        .store(store.clone())
        .clock(&clock)
        .on_event(|_| std::panic::resume_unwind(Box::new(())));
    let (_, client) = start(settings).await;
    let mut device = client.device_of("clerk&rememberMe=on").await;
    assert_eq!((device.clone().status("/logout").await, device.who().await), (303, None));
    for _ in 0..2 {
        client.device_of("clerk").await;
        clock.advance(minutes(31));
        tokio::time::sleep(minutes(2)).await;
        assert!(store.is_empty());
    }
}

#[tokio::test]
async fn a_realm_that_panics_is_an_outage_for_that_call() {
    #[derive(Clone, Default)]
    struct Brittle(Arc<AtomicBool>);

    impl Realm for Brittle {
        async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
            if self.0.swap(false, SeqCst) {
                std::panic::resume_unwind(Box::new(()));
            }
            Ok(Some(Account::new(username, PasswordHash::plain("pw"))))
        }
    }

    let realm = Brittle::default();
    let (_, client) = start(usual_rules(
        SecurityManager::builder().realm(realm.clone()).grants_cache(Duration::ZERO),
    ))
    .await;
    let mut device = client.device_of("clerk").await;
    realm.0.store(true, SeqCst);
    assert_eq!([device.status("/page").await, device.status("/page").await], [503, 200]);
}

#[tokio::test(start_paused = true)]
async fn each_call_has_the_whole_timeout_and_no_more() {
    let (users, (store, controls)) = (waiting_realm(), Watched::new(MemoryStore::new()));
    let settings = usual_over(&users)
        .store(store)
        .grants_cache(Duration::ZERO)
        .call_timeout(Duration::from_secs(1));
    let mut device = start(settings).await.1.device_of("clerk").await;
    for controls in [&users.controls, &controls] {
        for (millis, status) in [(1100, 503), (900, 200)] {
            controls.set(Health::Slow(Duration::from_millis(millis)));
            assert_eq!(device.status("/page").await, status);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn requests_that_share_a_load_share_its_failure() {
    let users = waiting_realm();
    let clock = FakeClock::new();
    let device = start(usual_over(&users).clock(&clock)).await.1.device_of("clerk").await;
    clock.advance(minutes(1));
    users.controls.set(Health::Hanging);
    let requests = join_all((0..10).map(async |_| device.clone().status("/page").await));
    assert_eq!(tokio::time::timeout(Duration::from_secs(3), requests).await, Ok(vec![503; 10]));
    users.controls.set(Health::Well);
    assert_eq!(device.clone().status("/page").await, 200);
}
