//! Beside the layers that an existing app already has.

use crate::support::{Client, routes, usual};
use axum::{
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
use tower_keep::Subject;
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
