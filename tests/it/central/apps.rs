//! What apps share and what they do not, and how their mistakes in set-up show.

use super::{Company, Instance, api, ini};
use crate::{
    stores::sql::sqlite_file,
    support::{Client, Log, assert_has, eventually, minutes},
};
use serde_json::json;
use tower_keep::{
    CookieSettings, ErrorKind, Login, LoginError, LoginHook, SecurityManager, Session, Throttle,
    WhenFull,
};

scenarios!(each_app_has_its_own_values_and_its_own_room, no_app_lengthens_the_idle_limit);

async fn sessions_in_both_apps(company: &Company, device: &Client) -> [Session; 2] {
    let open = async |at: usize| {
        let (app, _) = company.instances[at].app(&company.credentials[at], &company.clock).await;
        app.subject_for_session(&device.id()).await.unwrap().session()
    };
    [open(0).await, open(1).await]
}

async fn each_app_has_its_own_values_and_its_own_room(company: &Company) {
    company.hire("lea").await;
    let device = company.device_of("lea", "").await;
    let sessions = sessions_in_both_apps(company, &device).await;
    for (session, letter) in sessions.iter().zip(["s", "w"]) {
        session.insert("draft", letter.repeat(60_000)).await.unwrap();
        assert_eq!(
            session.insert("more", letter.repeat(6000)).await.unwrap_err().kind(),
            ErrorKind::TooLarge
        );
        assert_eq!(session.update("count", |n: Option<u32>| n.unwrap_or(0) + 1).await.unwrap(), 1);
    }
    sessions[1].remove("count").await.unwrap();
    let [shop, wiki] = sessions_in_both_apps(company, &device).await;
    assert_eq!(shop.get("draft").unwrap(), Some("s".repeat(60_000)));
    assert_eq!(shop.names(), ["count", "draft"]);
    eventually("the wiki has its one value", async || {
        device.at(&company.wiki).go("/open/values").await.json()
            == json!({"draft": "w".repeat(60_000)})
    })
    .await;

    let (key, app) = (wiki.id().unwrap().key(), &company.credentials[1]);
    let name = format!("tower-keep:app:{}:count", company.credentials[0].key());
    let patch = json!({"now": 0, "values": [[name, "9"]]});
    api::call(
        &company.admin,
        &api::basic(app.key(), app.secret()),
        &format!("PATCH /sessions/{key}"),
        patch,
    )
    .await;
    assert_eq!(sessions_in_both_apps(company, &device).await[0].get("count").unwrap(), Some(1));
}

async fn no_app_lengthens_the_idle_limit(company: &Company) {
    company.hire("max").await;
    let mut device = company.device_of("max", "").await;
    let [shop, _] = sessions_in_both_apps(company, &device).await;
    shop.set_idle_timeout(minutes(600)).await.unwrap();
    company.clock.advance(minutes(31));
    assert_eq!(device.status("/auth/").await, 303);
}

struct Captcha;

impl LoginHook for Captcha {
    async fn check(&self, _: &Login, _: &Session) -> Result<(), LoginError> {
        Ok(())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_app_is_told_which_settings_belong_on_the_server() {
    let (_directory, url) = sqlite_file();
    let (directory, server) = Instance::start(
        &url,
        SecurityManager::builder().session_cookie(CookieSettings::named("sid")),
    )
    .await;
    let app = directory.add_app("shop", ["https://example.com/shop"]).await.unwrap();
    let plain = || SecurityManager::builder().session_cookie(CookieSettings::named("sid"));
    let usual = || plain().rule("/**", "authc");
    let timeout = "[main]\nsecurityManager.sessionManager.globalSessionTimeout = 60000";
    for (settings, help) in [
        (usual(), None),
        (
            usual().ini(timeout),
            Some(
                "`securityManager.sessionManager.globalSessionTimeout` in the file that `keep serve --config`",
            ),
        ),
        (usual().absolute_timeout(minutes(60)), Some("absoluteTimeout")),
        (usual().session_limit(1, WhenFull::EndOldest), Some("sessionLimit")),
        (usual().max_devices(3), Some("maxDevices")),
        (usual().remember_for(minutes(60)), Some("maxAge")),
        (usual().throttle(Throttle::default().per_account(3)), Some("failuresPerAccount")),
        (usual().before_login(Captcha), Some("`central::Server::start`")),
        (plain().rule("/**", "authcBasic"), Some("use `authc`")),
        (ini("[urls]\n/** = authc"), Some("CookieSettings::named(\"sid\")")),
    ] {
        let found = settings
            .central(&server.url, app.key(), app.secret())
            .build()
            .await
            .unwrap()
            .diagnostics();
        assert_eq!(found.len(), usize::from(help.is_some()), "{found:?}");
        found
            .iter()
            .zip(help)
            .for_each(|(finding, help)| assert_has(finding.help().unwrap(), help));
    }
}

#[tokio::test]
async fn a_cookie_that_cannot_arrive_gets_a_page_and_a_line_in_the_log() {
    let ((_directory, url), log) = (sqlite_file(), Log::capture());
    let cookie = CookieSettings::named("JSESSIONID").domain("example.com");
    let (directory, server) =
        Instance::start(&url, SecurityManager::builder().session_cookie(cookie)).await;
    let app = directory.add_app("shop", ["https://shop.example.org"]).await.unwrap();
    directory.import("shop", ini(super::SHOP)).await.unwrap();
    let mut browser = server.browser();
    for (origin, status, fix) in [
        ("http://example.com", 400, "--insecure-cookies"),
        ("https://notexample.com", 400, "--cookie-domain"),
        ("https://login.example.com", 303, ""),
    ] {
        let host = origin.split_once("//").unwrap().1;
        let headers = [
            ("content-type", "application/x-www-form-urlencoded"),
            ("origin", origin),
            ("host", host),
            ("sec-fetch-site", "same-origin"),
        ];
        let answer =
            browser.send("POST /auth/login", &headers, "username=clerk&password=clerk-pw").await;
        assert!(
            answer.status == status && answer.body.contains(fix) && log.text().contains(fix),
            "{answer:?}"
        );
    }
    assert_has(&browser.fresh().go("/auth/login").await.body, "a browser drops it over plain HTTP");

    let login = format!("/auth/login?app={}", app.key());
    assert_eq!([browser.status(&login).await, browser.status(&login).await], [303; 2]);
    let page = browser.go(&login).await.body;
    assert_has(&page, "the app at <code>shop.example.org</code> does not get the session cookie");
    assert_has(&log.text(), "hosts under `example.com`");
}
