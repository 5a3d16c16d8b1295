//! What is set, and who else may set cookies.

use crate::support::{Client, assert_has, build_error, builder, minutes, routes, start, usual};
use axum::{Router, routing::post};
use tower_cookies::{Cookie, CookieManagerLayer, Cookies};
use tower_keep::{CookieSettings, Login, SameSite, Subject, testing::FakeClock};

#[tokio::test]
async fn cookies_are_locked_down_unless_the_switch_is_set() {
    for (settings, flags) in [
        (usual(), "; HttpOnly; SameSite=Lax; Secure; Path=/"),
        (usual().insecure_cookies(), "; HttpOnly; SameSite=Lax; Path=/"),
    ] {
        let (_, mut client) = start(settings).await;
        let answer = client.login("clerk").await;
        assert_eq!(answer.set_cookies(), [format!("JSESSIONID={}{flags}", client.id())]);
        assert_eq!((client.id().len(), answer.header("cache-control")), (32, "no-store"));
    }
}

#[tokio::test]
async fn logout_clears_the_cookie_with_the_scope_that_set_it() {
    let cookie = CookieSettings::named("sid").path("/app").domain("example.com");
    let (_, client) = start(usual().session_cookie(cookie)).await;
    let answer = client.device_of("clerk").await.go("/logout").await;
    assert_eq!(
        answer.set_cookies(),
        ["sid=; HttpOnly; SameSite=Lax; Secure; Path=/app; Domain=example.com; Max-Age=0"]
    );
}

#[tokio::test]
async fn cookies_that_browsers_would_drop_stop_the_build() {
    let named = CookieSettings::named;
    for cookie in [
        named("__Host-sid").path("/app"),
        named("a b"),
        named("sid").path("app"),
        named("sid").domain("example.com:80"),
        named("sid").path("/;Domain=x"),
    ] {
        assert_has(&build_error(builder().session_cookie(cookie)).await, "browsers would drop");
    }
}

#[tokio::test]
async fn every_cookie_is_sent_once_wherever_the_apps_jar_is() {
    let security = builder().build().await.unwrap();
    let enter = async |mut subject: Subject, cookies: Cookies| {
        cookies.add(Cookie::new("theme", "dark"));
        subject.login(Login::with_password("clerk", "pw")).await.map(|()| [("set-cookie", "raw=1")])
    };
    let app = || routes().route("/enter", post(enter));
    let apps: [Router; 3] = [
        app().layer(security.layer()),
        app().layer(security.layer()).layer(CookieManagerLayer::new()),
        app().layer(CookieManagerLayer::new()).layer(security.layer()),
    ];
    for app in apps {
        let answer = Client::new(app).go("POST /enter").await;
        let mut names: Vec<_> =
            answer.set_cookies().iter().map(|cookie| cookie.split('=').next().unwrap()).collect();
        names.sort_unstable();
        assert_eq!(names, ["JSESSIONID", "raw", "theme"]);
    }
}

#[tokio::test]
async fn a_cookie_with_a_max_age_is_sent_again_while_it_is_in_use() {
    let (clock, cookie) =
        (FakeClock::new(), CookieSettings::named("JSESSIONID").max_age(minutes(20)));
    let mut device =
        start(usual().session_cookie(cookie).clock(&clock)).await.1.device_of("clerk").await;
    for (wait, path, renewed) in [
        (1, "/page", false),
        (4, "/poll", false),
        (0, "/page", true),
        (4, "/page", false),
        (1, "/page", true),
    ] {
        clock.advance(minutes(wait));
        let expected = format!("JSESSIONID={};", device.id());
        let answer = device.go(path).await;
        let is_own =
            |cookie: &&str| cookie.starts_with(&expected) && cookie.contains("Max-Age=1200");
        assert_eq!(answer.set_cookies().iter().any(is_own), renewed, "{answer:?}");
    }
}

#[tokio::test]
async fn the_remember_me_cookie_takes_its_own_settings() {
    let cookie = CookieSettings::named("stay").same_site(SameSite::Strict);
    let (_, mut client) = start(usual().remember_cookie(cookie)).await;
    let answer = client.login("clerk&rememberMe=on").await;
    assert!(
        answer
            .set_cookies()
            .iter()
            .any(|cookie| cookie.starts_with("stay=") && cookie.contains("SameSite=Strict"))
    );
    client.cookies.remove("JSESSIONID");
    assert!(client.who().await.is_some());
}

#[tokio::test]
async fn a_cookie_that_the_browser_may_have_withheld_is_not_replaced() {
    for (same_site, line, site, is_set) in [
        (SameSite::Lax, "POST /open/set/a", "cross-site", false),
        (SameSite::Lax, "POST /open/set/a", "same-site", true),
        (SameSite::Lax, "/open/set/a", "cross-site", true),
        (SameSite::Strict, "/open/set/a", "cross-site", false),
        (SameSite::None, "POST /open/set/a", "cross-site", true),
    ] {
        let (_, mut client) =
            start(usual().session_cookie(CookieSettings::named("sid").same_site(same_site))).await;
        let answer = client.with(line, &[("sec-fetch-site", site)]).await;
        assert_eq!(
            (answer.status, !answer.set_cookies().is_empty()),
            (200, is_set),
            "{same_site:?} {line} {site}"
        );
    }
}

#[tokio::test]
async fn without_the_jar_only_the_apps_own_layer_gives_one() {
    let routes = || axum::Router::new().route("/jar", axum::routing::get(async |_: Cookies| ()));
    for (routes, status) in [(routes(), 500), (routes().layer(CookieManagerLayer::new()), 200)] {
        let (_, client) =
            crate::support::start_with(crate::support::usual().without_cookie_jar(), routes).await;
        assert_eq!(client.device_of("clerk").await.status("/jar").await, status);
    }
}
