//! What handlers and guards of an app with its own users need.

use super::{ANN, Member, Members, member_routes};
use crate::support::{
    Client, Log, assert_has, build_error, builder, minutes, routes, start_with, usual, usual_rules,
    waiting_store,
};
use axum::{
    Router,
    body::Body,
    response::{IntoResponse, Redirect},
    routing::{get, post},
};
use http::{Request, StatusCode};
use std::{convert::Infallible, time::Duration};
use tower_keep::{
    BoxError, CurrentUser, Error, ErrorKind, Grants, Login, LoginForm, Permission, Require,
    SecurityManager, SessionCache, Subject, testing::TestUser,
};

#[tokio::test]
async fn handlers_get_the_apps_own_type_from_the_cache() {
    let (members, store, log) = (Members::named("members"), waiting_store(), Log::capture());
    let calls = store.1.clone();
    let app = member_routes()
        .route("/open/me", get(async |CurrentUser(me): CurrentUser<Member>| me.email.clone()))
        .route("/open/maybe", get(async |me: Option<CurrentUser<Member>>| me.is_some().to_string()))
        .route("/open/wrong", get(async |_: CurrentUser<u32>| ()));
    let settings = members.settings().store(store).session_cache(SessionCache::For(minutes(5)));
    let (security, mut client) = start_with(settings, app.clone()).await;
    assert_eq!(
        (client.status("/open/me").await, client.go("/open/maybe").await.body),
        (303, "false".into())
    );
    let mut guest = client.fresh();
    guest.go("/open/do/proven/oauth:x").await;
    assert_eq!(
        (guest.status("/open/me").await, guest.go("/open/maybe").await.body),
        (403, "false".into())
    );
    client.login(ANN).await;
    client.go("/open/me").await;
    members.controls.take();
    calls.take();
    assert_eq!(
        [client.go("/open/me").await.body, client.go("/open/maybe").await.body],
        [ANN, "true"]
    );
    assert_eq!([members.controls.take(), calls.take()], [(0, 0); 2]);
    assert_eq!(client.status("/open/wrong").await, 500);
    assert_has(
        &log.text(),
        "`CurrentUser<u32>`, but the realm has attached a `it::accounts::Member`",
    );

    let mut subject = security.subject_for_session(&client.id()).await.unwrap();
    members.change("7", |row| {
        (row.email, row.grants) = ("new@example.com", Grants::new().roles(["author"]))
    });
    subject.account_changed().await.unwrap();
    assert_eq!(
        (subject.user::<Member>().unwrap().email.as_str(), subject.roles()),
        ("new@example.com", vec!["author"])
    );
    assert_eq!(client.go("/open/me").await.body, "new@example.com");

    let request = Request::get("/open/me").body(Body::empty()).unwrap();
    let made_up = TestUser::named("9").user(Member { email: "made up".into() });
    assert_eq!(client.fresh().run(made_up.sign(request)).await.body, "made up");
}

#[tokio::test]
async fn a_tenants_slug_grants_exactly_itself() {
    let members = Members::named("members");
    let org: Permission = "org".parse().unwrap();
    let grants =
        Grants::new().roles(["admin-of-kiln", "admin-of-{org}"]).permissions(["team:kiln"]);
    members.change("7", |row| {
        row.grants = ["kiln", "aB3", "*", "x,forge"]
            .into_iter()
            .fold(grants, |all, slug| all.permission(org.join(slug)))
    });
    let settings = SecurityManager::builder()
        .realm(members)
        .rule("/rule/{org}", "perms[org:{org}:read]")
        .rule("/role/{org}", "roles[admin-of-{org}]")
        .rule("/team/{org}", "perms[team:{org}]");
    let app = member_routes()
        .route("/guard/{org}", get(async || ()).route_layer(Require::permission("ORG:{org}:read")))
        .route("/guard-role/{org}", get(async || ()).route_layer(Require::role("admin-of-{org}")));
    let mut device = start_with(usual_rules(settings), app).await.1.device_of(ANN).await;
    for (slug, status) in [
        ("kiln", 200),
        ("KILN", 403),
        ("aB3", 200),
        ("ab3", 403),
        ("AB3", 403),
        ("forge", 403),
        ("x", 403),
    ] {
        for path in ["/rule/", "/guard/", "/open/do/may/org:"] {
            assert_eq!(device.status(&format!("{path}{slug}")).await, status, "{path}{slug}");
        }
        for path in ["/role/", "/guard-role/"] {
            assert_eq!(
                device.status(&format!("{path}{slug}")).await,
                if slug == "kiln" { 200 } else { 403 },
                "{path}{slug}"
            );
        }
    }
    assert_eq!(device.status("/team/KILN").await, 200, "a plain permission ignores case");
    assert!(org.join("7") == "ORG:7".parse().unwrap() && org.join("a") != org.join("A"));
    assert_has(
        &build_error(builder().rule("/orgs/{org}", "roles[admin-of-{orgg}]")).await,
        "does not capture `{orgg}`",
    );
    assert_has(&build_error(builder().role("editor", [" "])).await, "is not a permission");
}

#[tokio::test(start_paused = true)]
async fn a_guard_can_ask_the_app_about_one_object() {
    let guard = Require::object("id", async |subject: Subject, id: String| {
        tokio::time::sleep(Duration::from_secs(if id == "slow" { 60 } else { 1 })).await;
        subject.check_permission(if id == "bill" { "bill" } else { "doc:read" })?;
        Ok(Some(id.parse::<u32>()?.to_string().as_str()) == subject.principal())
    });
    let app = member_routes().route("/open/docs/{id}", get(async || ()).route_layer(guard));
    let (_, mut client) = start_with(Members::named("members").settings(), app).await;
    assert_eq!(client.status("/open/docs/7").await, 303);
    client.login(ANN).await;
    for (id, status) in [("7", 200), ("8", 403), ("bill", 403), ("x", 503), ("slow", 503)] {
        assert_eq!(client.status(&format!("/open/docs/{id}")).await, status, "{id}");
    }
}

#[tokio::test]
async fn a_denial_is_found_inside_an_apps_own_error() {
    #[derive(Debug, thiserror::Error)]
    #[error("the handler failed")]
    struct AppError(#[source] BoxError);

    let handler = async |subject: Subject| {
        let error = AppError(subject.check_password("wrong").await.unwrap_err().into());
        tower_keep::find_denial(&error).ok_or(StatusCode::INTERNAL_SERVER_ERROR).into_response()
    };
    let (_, mut client) = start_with(usual(), routes().route("/open/own", get(handler))).await;
    assert_eq!(client.status("/open/own").await, 303);
    assert_eq!(client.device_of("clerk").await.status("/open/own").await, 403);
    assert!(
        tower_keep::find_denial(&std::io::Error::other(Error::new(ErrorKind::Forbidden, "no")))
            .is_some()
    );
    assert!(tower_keep::find_denial(&AppError("other".into())).is_none());
}

#[tokio::test]
async fn the_built_in_page_logs_in_under_any_rules_and_field_names() {
    for settings in [builder(), builder().rule("/login", "anon").rule("/**", "anon")] {
        let security = settings.login_page().login_fields("email", "secret").build().await.unwrap();
        let mut client = Client::new(
            Router::new()
                .route("/", get(async |subject: Subject| format!("{:?}", subject.principal())))
                .layer(security.layer()),
        );
        assert_has(&client.go("/login").await.body, "E-mail address <input name=\"email\"");
        assert_eq!(client.form("/login", "email=clerk&secret=pw").await.status, 303);
        assert_has(&client.go("/").await.body, "clerk");
    }
}

#[tokio::test]
async fn an_own_login_handler_gets_a_checked_way_back() {
    let own = async |mut subject: Subject, form: LoginForm, name: String| {
        subject
            .login(Login::with_password(name, "pw"))
            .await
            .map(|()| Redirect::to(form.way_back()))
    };
    let settings = builder()
        .rule("/login", "anon")
        .rule("/logout", "logout")
        .rule("/**", "authc")
        .success_url("/home");
    let (_, client) = start_with(settings, Router::new().route("/login", post(own))).await;
    for (next, target) in
        [("/orders%3Fpage=2", "/orders?page=2"), ("//example.com", "/home"), ("/logout", "/home")]
    {
        assert_eq!(
            client.fresh().form(&format!("/login?next={next}"), "clerk").await.location(),
            target
        );
    }
}

#[tokio::test]
async fn a_streamed_body_is_told_why_it_has_no_subject() {
    let late = async || {
        Body::from_stream(futures_util::stream::once(async {
            Ok::<_, Infallible>(Subject::current().await.unwrap_err().to_string())
        }))
    };
    let (_, mut client) = start_with(usual(), routes().route("/open/late", get(late))).await;
    assert_has(&client.go("/open/late").await.body, "a streamed body");
}
