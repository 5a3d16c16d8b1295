//! Situations in which users of other libraries got hurt, for every store.

use crate::support::{
    Client, Controls, Health, Roughness, UserTable, Watched, eventually, minutes, routes,
    start_with, usual_rules,
};
use axum::routing::get;
use futures_util::future::join_all;
use std::{sync::Arc, time::Duration};
use tokio::sync::Barrier;
use tower_keep::{Builder, SecurityManager, Session, store::SessionStore, testing::FakeClock};

pub(crate) struct Pair {
    pub(super) a: Client,
    pub(super) b: Client,
    pub(super) security: SecurityManager,
    pub(super) clock: FakeClock,
    pub(super) controls: [Arc<Controls>; 2],
    users: UserTable,
    /// `/open/slow` meets the test here twice, and then writes.
    pause: Arc<Barrier>,
    pushes: bool,
}

impl Pair {
    pub(crate) async fn new<S: SessionStore>(
        stores: [S; 2],
        settings: impl Fn(Builder) -> Builder,
    ) -> Self {
        let (clock, users, pause) = (
            FakeClock::new(),
            UserTable::of("users", &[("clerk", "pw", &["admin"])]),
            Arc::new(Barrier::new(2)),
        );
        let (meet, pushes) = (pause.clone(), stores[0].pushes());
        let slow = async move |session: Session| {
            meet.wait().await;
            meet.wait().await;
            session.insert("slow", 1).await
        };
        let app = routes().route("/open/slow", get(slow));
        let common = usual_rules(
            SecurityManager::builder()
                .realm(users.clone())
                .clock(&clock)
                .call_timeout(Duration::from_secs(20)),
        );
        let [(first, a_controls), (second, b_controls)] = stores.map(Watched::new);
        let (security, a) = start_with(settings(common.clone().store(first)), app.clone()).await;
        let (_, b) = start_with(settings(common.store(second)), app).await;
        Self { a, b, security, clock, controls: [a_controls, b_controls], users, pause, pushes }
    }

    /// Makes the store and the realm rough, and the clients patient.
    pub(crate) fn roughened(mut self, roughness: Roughness, seed: u64) -> Self {
        for (n, controls) in (0..).zip(self.controls.iter().chain([&self.users.controls])) {
            controls.roughen(roughness, seed * 3 + n);
        }
        (self.a.retries, self.b.retries) = (roughness.can_fail(), roughness.can_fail());
        self
    }

    /// Ends the roughness, for a test that calls the manager directly.
    fn calm(&self) {
        self.controls
            .iter()
            .chain([&self.users.controls])
            .for_each(|own| own.roughen(Roughness::YIELDS, 0));
    }

    /// The device, at one instance or the other.
    fn either(&self, device: &Client, n: usize) -> Client {
        device.at([&self.a, &self.b][n % 2])
    }

    pub(super) async fn until_out(&self, device: &Client) {
        for n in 0..2 {
            eventually("the session ends", async || self.either(device, n).who().await.is_none())
                .await;
        }
    }

    /// Waits until instance B answers this device from its cache.
    pub(super) async fn until_cached(&self, device: &Client) {
        eventually("the cache is in use", async || {
            device.at(&self.b).status("/page").await == 200 && self.controls[1].take() == (0, 0)
        })
        .await;
    }
}

/// `open` gives two handles of one empty store, under the prefix that it is given.
pub(super) async fn all<S: SessionStore>(open: impl AsyncFn(&str) -> [S; 2]) {
    let pair = async |prefix| Pair::new(open(prefix).await, |same| same).await;
    races(pair).await;
    a_long_request_does_not_move_time_back(pair("s7").await).await;
    an_outage_is_no_logout(
        Pair::new(open("s9").await, |own| own.call_timeout(Duration::from_secs(1))).await,
    )
    .await;
    strangers_store_nothing(pair("s12").await).await;
    instances_share_their_count_of_failures(pair("failures").await).await;
    let cached = pair("cached").await;
    if cached.pushes {
        warm_requests_cost_nothing(cached).await;
    }
}

/// The scenarios that must also hold while calls fail.
pub(crate) async fn races(pair: impl AsyncFn(&'static str) -> Pair) {
    parallel_writes_all_land(pair("s1").await).await;
    a_late_write_undoes_no_logout(pair("s2").await).await;
    requests_beside_a_login_do_not_undo_it(pair("s3").await).await;
    restored_tabs_are_all_remembered(pair("s4").await).await;
    a_removed_role_is_lost_everywhere(pair("s13").await).await;
    one_device_logs_out_the_others(pair("s14").await).await;
}

async fn parallel_writes_all_land(pair: Pair) {
    let device = pair.a.device_of("clerk").await;
    let paths =
        (0..100).map(|n| format!("/open/set/key{n}")).chain((0..50).map(|_| "/open/count".into()));
    let write = |(n, path): (usize, String)| {
        let mut device = pair.either(&device, n);
        tokio::spawn(async move { device.status(&path).await })
    };
    assert!(
        join_all(paths.enumerate().map(write))
            .await
            .into_iter()
            .all(|status| status.unwrap() == 200)
    );
    eventually("all writes show", async || {
        let values = pair.either(&device, 1).go("/open/values").await.json();
        (values.as_object().unwrap().len(), &values["count"]) == (101, &50.into())
    })
    .await;
}

async fn a_late_write_undoes_no_logout(pair: Pair) {
    let device = pair.a.device_of("clerk").await;
    let logout = async {
        pair.pause.wait().await;
        assert_eq!(device.clone().status("/logout").await, 303);
        pair.pause.wait().await;
    };
    let (late, ()) = tokio::join!(async { device.at(&pair.b).go("/open/slow").await }, logout);
    let later = device.clone().go("/open/set/a").await;
    for answer in [late, later] {
        assert!(
            answer.status == 303
                && answer.set_cookies().iter().all(|cookie| !cookie.starts_with("JSESSIONID")),
            "{answer:?}"
        );
    }
    pair.until_out(&device).await;
    pair.calm();
    assert!(pair.security.sessions(None, 10).await.unwrap().sessions().is_empty());
}

async fn requests_beside_a_login_do_not_undo_it(pair: Pair) {
    for round in 0..6 {
        let mut device = pair.a.fresh();
        device.go("/open/set/cart").await;
        let old = device.clone();
        let request = async |n: usize| {
            let mut tab = pair.either(&old, n);
            if n == round {
                tab.login("clerk").await
            } else {
                tab.go(["/open/count", "/page"][n / 2 % 2]).await
            }
        };
        let mut answers = join_all((0..6).map(request)).await;
        answers.push(old.clone().go("/open/count").await);
        fastrand::Rng::with_seed(round as u64).shuffle(&mut answers);
        for answer in &answers {
            assert!(answer.status < 500, "{answer:?}");
            device.take_cookies(answer);
        }
        assert_eq!(device.at(&pair.b).who().await.unwrap(), "clerk");
        pair.until_out(&old).await;
    }
}

async fn restored_tabs_are_all_remembered(pair: Pair) {
    let mut device = pair.a.remembering("clerk").await;
    let mut answers =
        join_all((0..10).map(async |n| pair.either(&device, n).go("/known/x").await)).await;
    // As if all those responses were lost.
    answers.push(device.clone().go("/known/x").await);
    pair.clock.advance(minutes(60));
    for answer in answers {
        assert_eq!(answer.principal().unwrap(), "clerk");
        device.take_cookies(&answer);
        assert_eq!(device.at(&pair.b).who().await.unwrap(), "clerk");
    }
}

pub(crate) async fn a_long_request_does_not_move_time_back(pair: Pair) {
    let device = pair.a.device_of("clerk").await;
    let newer = async {
        pair.pause.wait().await;
        pair.clock.advance(minutes(20));
        device.clone().go("/page").await;
        pair.pause.wait().await;
    };
    assert_eq!(tokio::join!(async { device.at(&pair.b).status("/open/slow").await }, newer).0, 200);
    assert_eq!(
        pair.security.sessions_of("clerk").await.unwrap()[0].last_access(),
        pair.clock.now()
    );
    pair.clock.advance(minutes(20));
    assert_eq!(device.at(&pair.b).status("/page").await, 200);
}

async fn an_outage_is_no_logout(pair: Pair) {
    let mut device = pair.a.device_of("clerk").await;
    for health in [Health::Failing, Health::Hanging] {
        pair.controls[0].set(health);
        assert_eq!(device.status("/asset/logo").await, 200);
        for path in ["/page", "/logout"] {
            let answer = device.go(path).await;
            assert!(answer.status == 503 && answer.set_cookies().is_empty(), "{answer:?}");
        }
    }
    pair.controls[0].set(Health::Well);
    assert_eq!(device.status("/page").await, 200);
}

async fn strangers_store_nothing(pair: Pair) {
    for n in 0..1000 {
        pair.a.fresh().go(["/asset/logo", "/open/who", "/page", "/login", "/logout"][n % 5]).await;
    }
    assert_eq!(pair.controls[0].take(), (0, 0));
}

async fn a_removed_role_is_lost_everywhere(pair: Pair) {
    let mut device = pair.a.device_of("clerk").await;
    let mut at_b = device.at(&pair.b);
    assert_eq!(at_b.status("/admin/x").await, 200);
    let remove = async {
        pair.users.change("clerk", |row| row.roles.clear());
        eventually("it is evicted", async || pair.security.evict_grants("clerk").await.is_ok())
            .await;
        assert_eq!(device.status("/admin/x").await, 403);
        if !pair.pushes {
            pair.clock.advance(minutes(1));
        }
    };
    tokio::join!(eventually("B denies", async || at_b.status("/admin/x").await == 403), remove);
}

async fn one_device_logs_out_the_others(pair: Pair) {
    let mut devices = Vec::new();
    for n in 0..5 {
        devices.push(pair.either(&pair.a, n).device_of("clerk&rememberMe=on").await);
        assert_eq!(devices[n].status("/page").await, 200);
    }
    pair.calm();
    // What failed logins have left is cleared in the background.
    eventually("five devices are left", async || {
        pair.security.sessions_of("clerk").await.unwrap().len() == 5
    })
    .await;
    let subject = pair.security.subject_for_session(&devices[0].id()).await.unwrap();
    assert_eq!(subject.sessions().await.unwrap().len(), 5);
    assert_eq!(subject.end_other_sessions().await.unwrap(), 4);
    assert_eq!(
        subject.sessions().await.unwrap().iter().map(|own| own.is_current()).collect::<Vec<_>>(),
        [true]
    );
    for other in &devices[1..] {
        pair.until_out(other).await;
    }
}

pub(crate) async fn instances_share_their_count_of_failures(pair: Pair) {
    for (n, status) in [401, 401, 401, 401, 401, 429].into_iter().enumerate() {
        assert_eq!(
            pair.either(&pair.a, n).try_login("clerk", &format!("guess{n}")).await.status,
            status
        );
    }
}

async fn warm_requests_cost_nothing(pair: Pair) {
    let device = pair.a.device_of("clerk").await;
    pair.until_cached(&device).await;
    pair.clock.advance(minutes(2));
    for n in 0..2 {
        pair.controls[n].take();
        join_all(
            (0..50).map(async |_| assert_eq!(pair.either(&device, n).status("/page").await, 200)),
        )
        .await;
        assert_eq!(pair.controls[n].take().1, 1 - n, "one touch for both instances");
    }
    pair.until_cached(&device).await;
    device.clone().go("/logout").await;
    pair.until_out(&device).await;
}
