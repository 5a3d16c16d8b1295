//! Beside the layers that an existing app already has.

use crate::support::{Client, builder, recording, routes, start_with, usual};
use axum::{
    Router,
    body::Body,
    routing::{get, post},
};
use http::{Request, Response, StatusCode};
use std::time::Duration;
use tower::{Service, ServiceBuilder, ServiceExt};
use tower_http::{
    catch_panic::CatchPanicLayer, compression::CompressionLayer, cors::CorsLayer,
    limit::RequestBodyLimitLayer, normalize_path::NormalizePathLayer, timeout::TimeoutLayer,
    trace::TraceLayer,
};
use tower_keep::{EventKind, Subject};
use tower_sessions::{MemoryStore, SessionManagerLayer};

#[tokio::test]
async fn tower_sessions_keeps_working_inside_or_outside() {
    let security = usual().build().await.unwrap();
    let visit = async |theirs: tower_sessions::Session, subject: Subject| {
        let visits = theirs.get::<u32>("visits").await.unwrap().unwrap_or(0) + 1;
        theirs.insert("visits", visits).await.unwrap();
        format!("{} {visits}", subject.principal().unwrap())
    };
    let (app, theirs) =
        (routes().route("/visit", get(visit)), SessionManagerLayer::new(MemoryStore::default()));
    for app in [
        app.clone().layer(theirs.clone()).layer(security.layer()),
        app.layer(security.layer()).layer(theirs),
    ] {
        let mut client = Client::new(app).device_of("clerk").await;
        assert_eq!(client.go("/visit").await.set_cookies().len(), 1);
        assert_eq!(client.go("/visit").await.body, "clerk 2");
    }
}

#[tokio::test]
async fn the_usual_tower_http_layers_fit_on_either_side() {
    let security = usual().build().await.unwrap();
    let stack = ServiceBuilder::new()
        .layer(TraceLayer::new_for_http())
        .layer(CatchPanicLayer::new())
        .layer(CompressionLayer::new())
        .layer(TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_secs(30)))
        .layer(RequestBodyLimitLayer::new(1 << 20))
        .layer(NormalizePathLayer::trim_trailing_slash());
    async fn broken() -> &'static str {
        panic!("on purpose")
    }
    let app = routes()
        .route("/upload", post(async |body: String| body.len().to_string()))
        .route("/check", get(async |subject: Subject| subject.check_role("admin")))
        .route("/panic", get(broken))
        .layer(CorsLayer::permissive());
    for app in [
        app.clone().layer(stack.clone()).layer(security.layer()),
        app.layer(security.layer()).layer(stack),
    ] {
        let mut clerk = Client::new(app).device_of("clerk").await;
        assert_eq!(clerk.send("POST /upload", &[], &"x".repeat(100_000)).await.body, "100000");
        assert_eq!(
            [
                clerk.status("/panic").await,
                clerk.status("/admin/").await,
                clerk.status("/page/").await
            ],
            [500, 403, 200]
        );
        let answer = clerk
            .with("/check", &[("accept-encoding", "gzip"), ("origin", "https://a.example")])
            .await;
        assert_eq!((answer.status, answer.header("access-control-allow-origin")), (403, "*"));
        assert_eq!(answer.header("content-encoding").is_empty(), answer.body.contains("is needed"));
    }
}

#[tokio::test]
async fn the_service_that_was_ready_is_the_one_called() {
    let security = usual().build().await.unwrap();
    // It panics if it is called without having been polled ready.
    let inner = ServiceBuilder::new()
        .concurrency_limit(1)
        .service_fn(async |_: Request<Body>| Ok::<_, std::io::Error>(Response::new(Body::empty())));
    let mut service = ServiceBuilder::new()
        .layer(security.layer())
        .layer(tower_keep::Require::role("staff"))
        .service(inner);
    let id = Client::new(security.protect(routes())).device_of("clerk").await.id();
    for path in ["/page", "/open/x", "/admin/x", "/page"] {
        security.evict_all_grants().await.unwrap();
        let request = Request::get(path).header("authorization", &id).body(Body::empty()).unwrap();
        let status = service.ready().await.unwrap().call(request).await.unwrap().status();
        assert_eq!(status, if path == "/admin/x" { 403 } else { 200 });
    }
}

#[tokio::test]
async fn a_second_layer_of_one_manager_does_nothing_twice() {
    let (settings, events) = recording(usual());
    let security = settings.build().await.unwrap();
    let mut client = Client::new(routes().layer(security.layer()).layer(security.layer()));
    let page = client.form("/login", "username=clerk&password=x").await.json();
    assert_eq!((&page["username"], events.lock().len()), (&"clerk".into(), 1));
    let mut device = client.remembering("clerk").await;
    assert_eq!(device.go("/known/x").await.set_cookies().len(), 2);
    assert_eq!(events.lock().iter().filter(|kind| **kind == EventKind::Recall).count(), 1);
}

#[tokio::test]
async fn a_path_that_is_rewritten_between_two_layers_is_checked_again() {
    let security = usual().build().await.unwrap();
    let rewrite = |mut request: Request<Body>| {
        *request.uri_mut() = "/admin/x".parse().unwrap();
        request
    };
    let inner = ServiceBuilder::new().map_request(rewrite).service(security.protect(routes()));
    let mut client = Client::new(security.protect(Router::new().fallback_service(inner)));
    assert_eq!(client.status("/open/x").await, 303);
}

#[tokio::test]
async fn a_denial_that_an_inner_manager_has_rendered_is_left_alone() {
    let inner = builder().rule("/**", "authcBasic").build().await.unwrap();
    let (_, mut client) = start_with(usual(), routes().layer(inner.layer())).await;
    let answer = client.go("/open/x").await;
    assert!(
        answer.status == 401 && answer.header("www-authenticate").starts_with("Basic"),
        "{answer:?}"
    );
}

#[tokio::test]
async fn a_rendered_denial_keeps_the_headers_that_do_not_describe_the_old_body() {
    let headers = [
        ("content-security-policy", "default-src 'self'"),
        ("link", "<a>"),
        ("link", "<b>"),
        ("etag", "\"1\""),
        ("content-language", "de"),
    ];
    let deny = async move |subject: Subject| {
        (axum::response::AppendHeaders(headers), subject.check_role("admin"))
    };
    let mut clerk =
        start_with(usual(), routes().route("/check", get(deny))).await.1.device_of("clerk").await;
    for accept in ["text/html", "application/json"] {
        let answer = clerk.with("/check", &[("accept", accept)]).await;
        let kept = headers
            .map(|(name, value)| answer.headers.get_all(name).iter().any(|own| own == value));
        assert_eq!((answer.status, kept), (403, [true, true, true, false, false]));
    }
}
