//! What a warm, logged-in request allocates beyond the bare router.

use crate::support::builder;
use axum::{Router, body::Body, routing::get};
use futures_util::FutureExt;
use http::Request;
use tower::Service;
use tower_keep::{Login, Require};

/// It also shows that such a request never waits.
fn count(app: Router, cookie: &str) -> u64 {
    let mut app = app.with_state(());
    let mut once = || {
        let request = Request::get("/docs/7").header("cookie", cookie).body(Body::empty()).unwrap();
        // As in hyper's requests, the bytes are shared already.
        let _shared = (request.uri().clone(), request.headers().clone());
        let call = || assert_eq!(app.call(request).now_or_never().unwrap().unwrap().status(), 200);
        // Another test may have turned logging on.
        tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
            allocation_counter::measure(call).count_total
        })
    };
    once();
    once()
}

#[tokio::test]
async fn a_rule_adds_8_and_a_guard_11() {
    let page = || get(async || "ok");
    let guarded = page().route_layer(Require::permission("doc:read"));
    for (settings, route, added) in [
        (builder().rule("/docs/**", "authc, perms[doc:read]"), page(), 8),
        (builder(), guarded, 11),
        (builder().rule("/docs/**", "authc, perms[doc:read]").without_cookie_jar(), page(), 5),
    ] {
        let security = settings.build().await.unwrap();
        let mut subject = security.subject();
        subject.login(Login::with_password("clerk", "pw")).await.unwrap();
        let own = format!("JSESSIONID={}", subject.session().id().unwrap().expose());
        for cookie in [own.clone(), format!("a=1; b=2; c=3; {own}; d=4")] {
            let app = Router::new().route("/docs/{id}", route.clone()).layer(security.layer());
            assert_eq!(
                count(app, &cookie) - count(Router::new().route("/docs/{id}", page()), &cookie),
                added
            );
        }
    }
}

#[tokio::test]
async fn the_apps_own_user_adds_none() {
    use crate::accounts::{ANN, Member, Members};
    let settings = tower_keep::SecurityManager::builder().realm(Members::named("members"));
    let security = settings.rule("/**", "authc").build().await.unwrap();
    let cookie = format!(
        "JSESSIONID={}",
        crate::support::logged_in(&security, ANN).await.session().id().unwrap().expose()
    );
    let [without, with] =
        [get(async || "ok"), get(async |_: tower_keep::CurrentUser<Member>| "ok")].map(|route| {
            count(Router::new().route("/docs/{id}", route).layer(security.layer()), &cookie)
        });
    assert_eq!(with, without);
}
