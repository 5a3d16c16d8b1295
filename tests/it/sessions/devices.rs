//! Lists of devices, and limits on how many one user has.

use crate::support::{
    Client, Roughness, Watched, hang_up_after, logged_in, minutes, start, usual, usual_over,
    waiting_realm, waiting_store,
};
use futures_util::future::join_all;
use std::time::Duration;
use tower_keep::{Builder, Login, WhenFull, store::MemoryStore, testing::FakeClock};

#[tokio::test]
async fn a_session_limit_ends_the_oldest_or_refuses_the_newest() {
    let clock = FakeClock::new();
    for (when_full, status, alive) in
        [(WhenFull::EndOldest, 200, [false, true]), (WhenFull::RefuseNewest, 401, [true, true])]
    {
        let (_, client) = start(usual().clock(&clock).session_limit(2, when_full)).await;
        let mut first = client.device_of("clerk&rememberMe=on").await;
        clock.advance(minutes(1));
        let mut second = client.device_of("clerk").await;
        second.login("clerk").await;
        assert_eq!(client.fresh().try_login("clerk", "pw").await.status, status);
        assert_eq!([first.who().await.is_some(), second.who().await.is_some()], alive);
    }
}

#[tokio::test]
async fn sessions_are_listed_in_pages_and_ended_by_key() {
    let (security, client) = start(usual()).await;
    let mut phone = client.fresh();
    phone
        .send(
            "POST /login",
            &[("user-agent", "Mozilla/5.0 (Android 14) Firefox/130.0")],
            "username=admin&password=pw&rememberMe=on",
        )
        .await;
    for _ in 0..4 {
        client.device_of("clerk").await;
    }
    let (mut after, mut sizes) = (None, Vec::new());
    while sizes.is_empty() || after.is_some() {
        let page = security.sessions(after, 2).await.unwrap();
        sizes.push(page.sessions().len());
        after = page.next();
    }
    assert_eq!(sizes, [2, 2, 1]);
    let [device] = &security.sessions_of("admin").await.unwrap()[..] else { panic!("one device") };
    assert_eq!((&*device.device(), device.is_remembered()), ("Firefox on Android", true));
    assert!(security.end_session(device.key()).await.unwrap());
    assert_eq!(phone.who().await, None);
}

fn one_device_only() -> Builder {
    usual_over(&waiting_realm()).store(waiting_store()).session_limit(1, WhenFull::RefuseNewest)
}

#[tokio::test(start_paused = true)]
async fn a_second_click_on_log_in_is_the_same_device_with_its_values() {
    for (has_session, waits) in [true, false]
        .into_iter()
        .flat_map(|has| [0, 1, 2, 4, 8, 16, 32, 1000].map(|waits| (has, waits)))
    {
        let (security, mut browser) = start(one_device_only()).await;
        browser.go(if has_session { "/open/set/cart" } else { "/login" }).await;
        let mut first = browser.clone();
        hang_up_after(waits, first.form("/login", "username=clerk&password=pw&rememberMe=on"))
            .await;
        browser.login("clerk").await;
        let values = browser.go("/open/values").await.body;
        assert_eq!(values, if has_session { r#"{"cart":1}"# } else { "{}" }, "{waits}");
        assert_eq!(security.sessions_of("clerk").await.unwrap().len(), 1, "{has_session} {waits}");
    }
}

#[tokio::test(start_paused = true)]
async fn someone_else_takes_over_no_session_with_the_cookie_from_before_its_login() {
    let (_, mut browser) = start(usual().store(waiting_store())).await;
    browser.go("/open/set/cart").await;
    let mut planter = browser.clone();
    browser.login("clerk").await;
    planter.login("guest").await;
    assert_eq!(planter.go("/open/values").await.body, "{}");
    assert_eq!(browser.who().await.unwrap(), "clerk");
}

#[tokio::test(start_paused = true)]
async fn a_remembered_device_that_logs_in_again_is_still_one_device() {
    for settings in [one_device_only(), usual_over(&waiting_realm())] {
        let (security, client) = start(settings).await;
        let mut before_restart = client.device_of("clerk&rememberMe=on").await;
        let mut browser = before_restart.clone();
        browser.cookies.remove("JSESSIONID");
        browser.login("clerk").await;
        assert_eq!(security.sessions_of("clerk").await.unwrap().len(), 1);
        assert_eq!(before_restart.who().await, None);
    }
}

#[tokio::test(start_paused = true)]
async fn of_logins_side_by_side_under_a_limit_of_one_exactly_one_wins() {
    for (seed, when_full) in
        (0..10).zip([WhenFull::RefuseNewest, WhenFull::EndOldest].into_iter().cycle())
    {
        let (store, users) = (waiting_store(), waiting_realm());
        store.1.roughen(Roughness::WAITS, seed);
        let settings = usual_over(&users).store(store).session_limit(1, when_full);
        let ((_, a), (_, b)) = (start(settings.clone()).await, start(settings).await);
        let mut devices = [a.fresh(), b.fresh(), a.from("192.0.2.9")];
        join_all(devices.iter_mut().map(|device| device.try_login("clerk", "pw"))).await;
        let known = join_all(devices.iter_mut().map(Client::who)).await;
        assert_eq!(known.into_iter().flatten().count(), 1, "{seed} {when_full:?}");
    }
}

#[tokio::test]
async fn one_users_script_cannot_fill_the_store() {
    let (security, client) = start(usual().store(MemoryStore::with_capacity(2100))).await;
    let mut first = client.device_of("clerk&rememberMe=on").await;
    tokio::time::sleep(Duration::from_millis(2)).await;
    for _ in 0..1100 {
        security.subject().login(Login::with_password("clerk", "pw").remember(true)).await.unwrap();
    }
    assert!((900..=1000).contains(&security.sessions_of("clerk").await.unwrap().len()));
    assert_eq!(first.who().await, None, "the least used went");
    client.device_of("guest").await;
}

#[tokio::test]
async fn the_cap_on_devices_can_be_set_and_spares_those_in_use() {
    let clock = FakeClock::new();
    let (security, client) = start(usual().max_devices(3).clock(&clock)).await;
    let mut busy = client.device_of("clerk").await;
    for logins in 2..8 {
        clock.advance(minutes(1));
        assert!(busy.who().await.is_some());
        client.device_of("clerk").await;
        assert_eq!(security.sessions_of("clerk").await.unwrap().len(), logins.min(3));
    }
}

#[tokio::test]
async fn a_remembered_logout_reads_few_of_the_users_sessions() {
    let (store, controls) = Watched::new(MemoryStore::new());
    let (security, client) = start(usual().store(store).max_devices(5000)).await;
    for _ in 0..1600 {
        logged_in(&security, "clerk").await;
    }
    let device = client.remembering("clerk").await;
    let mut tabs = [(); 3].map(|()| device.clone());
    join_all(tabs.iter_mut().map(Client::who)).await;
    controls.take_listed();
    tabs[0].go("/logout").await;
    assert!(controls.take_listed() <= 100);
    assert_eq!([tabs[1].who().await, tabs[2].who().await], [None, None]);
}
