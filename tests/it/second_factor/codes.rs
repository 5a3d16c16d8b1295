//! Each code works once, and guesses are counted.

use super::{KEY, SECRET, STEP, Site, code_at, give, next_code};
use crate::support::{Client, assert_has, builder, hang_up_after, minutes, waiting_store};
use futures_util::future::join_all;
use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};
use tower_keep::{
    BoxError, Key,
    second_factor::{FactorStore, MemoryFactors, SecondFactor},
    testing::FakeClock,
};

#[test]
fn the_tests_own_codes_are_those_of_the_rfc() {
    assert_eq!(
        [59, 1_111_111_109].map(|time| code_at("GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ", time)),
        ["287082", "081804"]
    );
}

/// Two instances over one store that waits.
async fn pair() -> [Site; 2] {
    let (store, clock) = (waiting_store(), FakeClock::new());
    let settings = builder()
        .store(store)
        .ini(format!("mfa = keep.SecondFactor\nmfa.totpSecrets = clerk:{SECRET}"));
    [Site::with(settings.clone(), clock.clone()).await, Site::with(settings, clock).await]
}

/// The statuses, in their order, of codes that half-done logins send at once.
pub(super) async fn race(sites: &[Site], codes: impl IntoIterator<Item = String>) -> Vec<u16> {
    let mut devices: Vec<(Client, String)> = Vec::new();
    for (site, code) in sites.iter().cycle().zip(codes) {
        devices.push((site.half_done("clerk").await, code));
    }
    let mut statuses =
        join_all(devices.iter_mut().map(async |(device, code)| give(device, code).await.status))
            .await;
    statuses.sort_unstable();
    statuses
}

#[tokio::test(start_paused = true)]
async fn a_code_works_once_on_any_instance_and_an_earlier_one_not_after_it() {
    let sites = pair().await;
    let (earlier, code) = (next_code(SECRET, &sites[0].clock), next_code(SECRET, &sites[0].clock));
    assert_eq!(race(&sites, vec![code.clone(); 6]).await, [200, 401, 401, 401, 401, 401]);
    for used in [code, earlier] {
        assert_has(
            &give(&mut sites[1].half_done("clerk").await, &used).await.body,
            "has been used",
        );
    }
}

#[tokio::test]
async fn a_clock_may_be_one_step_off() {
    let site = Site::fixed(builder()).await;
    for (steps, status) in [(-2, 401), (2, 401), (-1, 200), (1, 200)] {
        let seconds = (site.clock.now().as_millis() / 1000).saturating_add_signed(30 * steps);
        assert_eq!(
            give(&mut site.half_done("clerk").await, &code_at(SECRET, seconds)).await.status,
            status,
            "{steps}"
        );
    }
}

#[tokio::test]
async fn guesses_count_across_logins_and_addresses_and_the_limit_ends_the_login() {
    let site = Site::open().await;
    let (_, secret, recovery) = site.enrol("clerk").await;
    let mut device = site.client.fresh();
    for guess in 1..=5 {
        device = site.client.from(&format!("192.0.2.{guess}"));
        device.login("clerk").await;
        assert_eq!(give(&mut device, "not a code").await.status, 401);
        assert_eq!(give(&mut device, "000000").await.status, if guess < 5 { 401 } else { 429 });
    }
    assert_has(&give(&mut device, &recovery[0]).await.body, "has expired");
    let refused = site
        .half_done("clerk")
        .await
        .form("/login/code", &format!("code={}", next_code(&secret, &site.clock)))
        .await;
    assert_eq!((refused.status, refused.header("retry-after")), (429, "870"));
    assert_eq!(
        give(&mut site.half_done("clerk").await, &recovery[0]).await.status,
        200,
        "the owner is not kept out"
    );
    site.clock.advance(minutes(15));
    site.logged_in("clerk", &secret).await;

    let mut checked = 5;
    for _ in 0..29 * 24 {
        site.clock.advance(Duration::from_hours(1));
        let mut device = site.half_done("clerk").await;
        while give(&mut device, "000000").await.status == 401 {
            checked += 1;
        }
    }
    assert!((50..100).contains(&checked), "{checked} in a month");
}

#[tokio::test]
async fn a_login_s_own_slips_are_forgiven() {
    let site = Site::fixed(builder()).await;
    for _ in 0..3 {
        let mut device = site.half_done("clerk").await;
        for _ in 0..4 {
            assert_eq!(give(&mut device, "000000").await.status, 401);
        }
        assert_eq!(give(&mut device, &next_code(SECRET, &site.clock)).await.status, 200);
    }
}

#[tokio::test(start_paused = true)]
async fn guesses_side_by_side_get_no_more_tries() {
    let statuses = race(&pair().await, (0..30).map(|guess| format!("{guess:06}"))).await;
    assert_eq!(statuses, [vec![401; 4], vec![429; 26]].concat());
}

/// It takes no writes while its flag is set.
#[derive(Clone, Default)]
struct Replica(MemoryFactors, Arc<AtomicBool>);

impl FactorStore for Replica {
    async fn read(&self, key: Key) -> Result<Option<String>, BoxError> {
        self.0.read(key).await
    }

    async fn replace(
        &self,
        key: Key,
        old: Option<&str>,
        new: Option<&str>,
    ) -> Result<bool, BoxError> {
        if self.1.load(SeqCst) {
            Err("read-only".into())
        } else {
            self.0.replace(key, old, new).await
        }
    }

    async fn keys(&self, after: Option<Key>) -> Result<Vec<Key>, BoxError> {
        self.0.keys(after).await
    }
}

#[tokio::test]
async fn while_a_guess_cannot_be_counted_no_code_is_judged() {
    let store = Replica::default();
    let site = Site::with(
        builder().second_factor(SecondFactor::new("Shop", store.clone(), KEY)),
        FakeClock::new(),
    )
    .await;
    let (_, secret, _) = site.enrol("clerk").await;
    let (mut device, code) = (site.half_done("clerk").await, next_code(&secret, &site.clock));
    store.1.store(true, SeqCst);
    assert_eq!(
        [give(&mut device, "000000").await.status, give(&mut device, &code).await.status],
        [503; 2]
    );
    store.1.store(false, SeqCst);
    assert_eq!(give(&mut device, &code).await.status, 200);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_hangs_up_is_never_logged_in_without_a_code() {
    let factor = SecondFactor::new("Shop", MemoryFactors::new(), KEY);
    let site =
        Site::with(builder().store(waiting_store()).second_factor(factor), FakeClock::new()).await;
    let (_, secret, _) = site.enrol("clerk").await;
    site.security.end_sessions_of("clerk").await.unwrap();
    for polls in 0..12 {
        let mut device = site.client.fresh();
        device.go("/open/set/cart").await;
        hang_up_after(polls, device.clone().try_login("clerk", "pw")).await;
        tokio::time::sleep(STEP).await;
        assert_eq!(
            (device.who().await, site.security.sessions_of("clerk").await.unwrap().len()),
            (None, 0)
        );
    }
    for polls in 0..12 {
        hang_up_after(
            polls,
            give(&mut site.half_done("clerk").await, &next_code(&secret, &site.clock)),
        )
        .await;
        tokio::time::sleep(STEP).await;
        site.logged_in("clerk", &secret).await;
    }
}
