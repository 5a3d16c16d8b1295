//! Where the session id is found.

use crate::support::{Client, Log, assert_has, routes, start, start_with, usual};
use axum::routing::get;
use http::HeaderName;
use tower_keep::Links;

const STALE: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";

#[tokio::test]
async fn all_four_sources_work_and_the_app_sees_no_path_parameter() {
    let (_, client) = start(usual().ids_in_urls()).await;
    let id = client.device_of("clerk").await.id();
    for header in [
        ("cookie", format!("JSESSIONID={id}")),
        ("cookie", format!("JSESSIONID=\"{id}\"")),
        ("authorization", id.clone()),
        ("authorization", format!("bearer {id}")),
    ] {
        assert_eq!(
            client.fresh().with("/page", &[(header.0, &header.1)]).await.principal().unwrap(),
            "clerk"
        );
    }
    for (uri, seen) in [
        ("/page;JSESSIONID=ID?a=1", "/page?a=1"),
        ("/a;jsessionid=ID/b", "/a/b"),
        ("/;JSESSIONID=x;JSESSIONID=ID", "/"),
        ("/page?JSESSIONID=ID", ""),
        ("/page?a=1&jsessionid=ID", ""),
    ] {
        let answer = client.fresh().go(&uri.replace("=ID", &format!("={id}"))).await;
        assert_eq!(answer.principal().unwrap(), "clerk");
        assert!(seen.is_empty() || answer.json()["uri"] == seen, "{answer:?}");
    }
}

#[tokio::test]
async fn the_first_live_id_wins_and_a_stale_one_falls_through() {
    let (_, client) = start(usual().ids_in_urls()).await;
    let (clerk, admin) =
        (client.device_of("clerk").await.id(), client.device_of("admin").await.id());
    for live in 0..4 {
        let id = |source: usize| [STALE, &clerk, &admin][(source.cmp(&live) as i8 + 1) as usize];
        let (uri, cookie) = (
            format!("/page;JSESSIONID={}?JSESSIONID={}", id(1), id(3)),
            format!("JSESSIONID={}", id(0)),
        );
        let answer =
            client.fresh().with(&uri, &[("cookie", &cookie), ("authorization", id(2))]).await;
        assert_eq!(answer.principal().unwrap(), "clerk", "source {live}");
    }
}

#[tokio::test]
async fn ids_in_urls_are_off_by_default_and_never_logged() {
    let (log, (_, client)) = (Log::capture(), start(usual()).await);
    let id = client.device_of("clerk").await.id();
    assert_eq!(
        client.fresh().go(&format!("/page?JSESSIONID={id}")).await.location(),
        "/login?next=%2Fpage"
    );
    let answer = client.fresh().go(&format!("/page;JSESSIONID={id}")).await;
    assert_eq!(answer.status, 400);
    assert_has(&answer.body, "ids_in_urls");
    assert!(!log.text().contains(&id));
}

#[tokio::test]
async fn a_path_id_after_routing_is_refused_and_the_log_names_the_fix() {
    let (log, security) = (Log::capture(), usual().ids_in_urls().build().await.unwrap());
    let mut client = Client::new(routes().layer(security.layer()));
    assert_eq!(client.status(&format!("/open/set/a;JSESSIONID={STALE}")).await, 400);
    assert_has(&log.text(), "security.protect(router)");
}

#[tokio::test]
async fn the_header_can_be_renamed_or_turned_off() {
    let (_, mut client) = start(usual().id_header(Some(HeaderName::from_static("x-token")))).await;
    let token = client.try_login("clerk", "pw").await.json()["token"].as_str().unwrap().to_owned();
    assert_eq!(client.fresh().with("/page", &[("x-token", &token)]).await.status, 200);
    assert_eq!(client.fresh().with("/page", &[("authorization", &token)]).await.status, 303);

    let (_, mut client) = start(usual().id_header(None)).await;
    assert!(client.try_login("clerk", "pw").await.json()["token"].is_null());
    assert_eq!(client.fresh().with("/page", &[("authorization", &client.id())]).await.status, 303);
}

#[tokio::test]
async fn an_id_is_never_adopted_and_changes_at_login() {
    let (_, mut client) = start(usual()).await;
    client.cookies.insert("JSESSIONID".into(), STALE.into());
    client.go("/open/set/cart").await;
    let mut before = client.clone();
    assert_ne!(before.id(), STALE);
    client.login("clerk").await;
    assert_ne!(client.id(), before.id());
    assert_eq!(before.who().await, None);
    assert_eq!(client.go("/open/values").await.body, r#"{"cart":1}"#);
}

#[tokio::test]
async fn a_stale_cookie_does_not_hide_a_live_one_but_two_users_cancel_out() {
    let (_, client) = start(usual()).await;
    let cookie = |id: &str| format!("JSESSIONID={id}");
    let [clerk, admin, stale] =
        [&client.device_of("clerk").await.id(), &client.device_of("admin").await.id(), STALE]
            .map(cookie);
    for (first, second, expected) in
        [(&stale, &clerk, Some("clerk")), (&clerk, &stale, Some("clerk")), (&clerk, &admin, None)]
    {
        let joined = format!("broken; {first};=;\"; x=%; JSESSIONID=<>; {second}");
        for headers in [
            &[("cookie", &*joined)][..],
            &[("cookie", first), ("cookie", "broken"), ("cookie", second)],
        ] {
            assert_eq!(
                client.fresh().with("/open/who", headers).await.principal().as_deref(),
                expected,
                "{headers:?}"
            );
        }
    }
}

#[tokio::test]
async fn redirects_and_links_carry_the_id_only_for_clients_that_need_it() {
    let page = get(async |links: Links| {
        format!("{} {}", links.to("/a?b=1"), links.to("//elsewhere.example/"))
    });
    let (_, mut client) =
        start_with(usual().ids_in_urls(), routes().route("/open/links", page)).await;
    client.go("/open/set/cart").await;
    let id = client.id();
    assert_eq!(client.go("/open/links").await.body, "/a?b=1 //elsewhere.example/");
    assert_eq!(
        client.fresh().go(&format!("/open/links;JSESSIONID={id}")).await.body,
        format!("/a;JSESSIONID={id}?b=1 //elsewhere.example/")
    );
    assert_eq!(
        client.go(&format!("/page;JSESSIONID={id}")).await.location(),
        "/login?next=%2Fpage"
    );

    let login = client.fresh().go(&format!("/page;JSESSIONID={id}")).await.location().to_owned();
    assert_eq!(login, format!("/login;JSESSIONID={id}?next=%2Fpage"));
    assert_eq!(client.fresh().go(&login).await.json()["action"], login);
    let mut cookieless = client.fresh();
    let answer = cookieless.form(&login, "username=clerk&password=pw").await;
    assert_eq!(answer.location(), format!("/page;JSESSIONID={}", cookieless.id()));
}

#[tokio::test]
async fn the_id_generator_is_replaceable_and_checked() {
    let (_, client) =
        start(usual().id_generator(|| format!("node1-{:032x}", fastrand::u128(..)))).await;
    assert_has(&client.device_of("clerk").await.id(), "node1-");
    let (_, mut client) = start(usual().id_generator(|| "short".into())).await;
    assert_eq!(client.try_login("clerk", "pw").await.status, 500);
    let (_, mut client) = start(usual().id_generator(|| "a".repeat(32))).await;
    assert_eq!(
        [
            client.fresh().try_login("admin", "pw").await.status,
            client.try_login("clerk", "pw").await.status
        ],
        [200, 500]
    );
}
