//! Whom each filter and each guard lets pass.

use super::statuses;
use crate::support::{assert_has, builder, logged_in, minutes, routes, start, start_with, usual};
use axum::routing::get;
use http::Request;
use tower_keep::{
    ErrorKind, Require, SecurityManager,
    testing::{FakeClock, TestUser},
};

#[tokio::test]
async fn each_filter_and_its_guard_let_the_same_people_pass() {
    for (chain, guard, expected) in [
        ("authc", Require::login(), [303, 200, 200, 200]),
        ("user", Require::user(), [303, 200, 200, 200]),
        ("roles[staff, admin]", Require::all_roles(["staff", "admin"]), [303, 403, 403, 200]),
        ("roles[admin], roles[staff]", Require::role("admin"), [303, 403, 403, 200]),
        ("anyRole[admin, staff]", Require::any_role(["admin", "staff"]), [303, 403, 200, 200]),
        (
            "perms[doc:read, doc:delete]",
            Require::all_permissions(["doc:read", "doc:delete"]),
            [303, 403, 403, 200],
        ),
        (
            "anyPerm[doc:delete, DOC:read]",
            Require::any_permission(["doc:delete", "DOC:read"]),
            [303, 403, 200, 200],
        ),
        ("perms[doc:edit:{id}]", Require::permission("doc:edit:{id}"), [303, 403, 200, 200]),
    ] {
        let app = routes().route("/guard/{id}", get(async || "").route_layer(guard));
        let (_, client) =
            start_with(builder().rule("/rule/{id}", chain).rule("/guard/*", "anon"), app).await;
        assert_eq!(
            [statuses(&client, "/rule/7").await, statuses(&client, "/guard/7").await],
            [expected; 2],
            "{chain}"
        );
    }
}

#[tokio::test]
async fn a_captured_segment_is_one_literal_word() {
    let app = routes()
        .route("/guard/{id}", get(async || "").route_layer(Require::permission("doc:edit:{id}")));
    let (_, client) = start_with(
        builder().rule("/rule/{id}", "perms[doc:edit:{id}]").rule("/guard/*", "anon"),
        app,
    )
    .await;
    let mut clerk = client.device_of("clerk").await;
    for (id, status) in [
        ("7", 200),
        ("%37", 200),
        ("8", 403),
        ("7:x", 403),
        ("7,7", 403),
        ("7%3A", 403),
        ("*", 403),
        ("7%20", 403),
    ] {
        assert_eq!(
            [
                clerk.status(&format!("/rule/{id}")).await,
                clerk.status(&format!("/guard/{id}")).await
            ],
            [status; 2],
            "{id}"
        );
    }
}

#[tokio::test]
async fn methods_narrow_a_rule_and_unmatched_paths_are_closed() {
    let (security, client) = start(
        builder()
            .rule("GET /a", "anon")
            .rule("POST, PUT /a", "roles[admin]")
            .rule("/docs/**", "rest[doc]"),
    )
    .await;
    assert_has(&security.diagnostics()[0].to_string(), "paths that no rule matches are denied");
    for (line, expected) in [
        ("HEAD /a", [200; 4]),
        ("PUT /a", [303, 403, 403, 200]),
        ("DELETE /a", [303, 403, 403, 403]),
        ("/b", [303, 403, 403, 403]),
        ("/docs/1", [303, 403, 200, 200]),
        ("DELETE /docs/1", [303, 403, 403, 200]),
    ] {
        assert_eq!(statuses(&client, line).await, expected, "{line}");
    }
    let patch = TestUser::named("user")
        .permissions(["doc:update"])
        .sign(Request::patch("/docs/1").body(Default::default()).unwrap());
    assert_eq!(client.fresh().run(patch).await.status, 200);
    assert_eq!(start(builder()).await.1.status("/anything;at/all%2F").await, 200);
}

#[tokio::test]
async fn permissive_no_session_creation_and_post_only_logout_work_as_in_shiro() {
    let ini = "[main]\nshiro.loginUrl=/login\nlogout.postOnlyLogout=true\n[urls]\n/\
               maybe=authc[permissive]\n/logout=logout\n/open/set/*=noSessionCreation";
    let (_, mut client) = start(builder().ini(ini)).await;
    assert_eq!([client.status("/maybe").await, client.status("/open/set/a").await], [200, 500]);
    client.login("clerk").await;
    assert_eq!(
        [
            client.status("/open/set/a").await,
            client.status("/logout").await,
            client.status("POST /logout").await
        ],
        [200, 405, 303]
    );
}

#[tokio::test]
async fn a_recent_login_is_asked_for_again() {
    let (clock, guard) = (FakeClock::new(), Require::recent_login(minutes(10)));
    let rules = builder().clock(&clock).rule("/rule", "authc[maxAge=10m]").rule("/**", "authc");
    let (_, client) =
        start_with(rules, routes().route("/guard", get(async || "").route_layer(guard))).await;
    let mut clerk = client.device_of("clerk").await;
    for (wait, status) in [(9, 200), (2, 303)] {
        clock.advance(minutes(wait));
        assert_eq!(
            [
                clerk.status("/rule").await,
                clerk.status("/guard").await,
                clerk.status("/other").await
            ],
            [status, status, 200]
        );
    }
    clerk.login("clerk").await;
    assert_eq!(clerk.status("/rule").await, 200);
}

#[tokio::test]
async fn one_call_acts_as_an_admin_or_a_guest_with_no_realm() {
    let (_, mut client) =
        start(SecurityManager::builder().rule("/**", "authc, roles[admin]")).await;
    let admin = TestUser::named("root").roles(["admin"]);
    for (user, status) in [
        (admin.clone(), 200),
        (admin.remembered(), 303),
        (TestUser::named("visitor"), 403),
        (TestUser::guest(), 303),
    ] {
        assert_eq!(client.run(user.sign(Request::default())).await.status, status);
    }
}

#[tokio::test]
async fn checks_come_single_all_any_and_each() {
    let security = usual().build().await.unwrap();
    let (clerk, asked) = (logged_in(&security, "clerk").await, ["doc:read:1", "doc:delete"]);
    assert_eq!(
        (
            clerk.is_permitted_all(asked),
            clerk.is_permitted_any(asked),
            clerk.is_permitted_each(asked)
        ),
        (false, true, vec![true, false])
    );
    let roles = ["Staff", "staff"];
    assert_eq!(
        (clerk.has_all_roles(roles), clerk.has_any_role(roles), clerk.has_each_role(roles)),
        (false, true, vec![false, true])
    );
    assert!(
        !clerk.has_all_roles([""; 0])
            && !clerk.is_permitted_all([""; 0])
            && !clerk.is_permitted("")
    );
    assert_eq!(clerk.check_permission("doc:delete").unwrap_err().kind(), ErrorKind::Forbidden);
    assert_eq!(
        security.subject().check_role("staff").unwrap_err().kind(),
        ErrorKind::Unauthenticated
    );
}
