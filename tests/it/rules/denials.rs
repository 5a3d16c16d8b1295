//! How denials are answered and logged.

use crate::support::{Client, Log, assert_has, routes, start, start_with, usual};
use axum::{Router, routing::get};
use tower_keep::{Require, Subject};

#[tokio::test]
async fn pages_are_redirected_and_programs_get_problem_json() {
    let (_, stranger) = start(usual()).await;
    let mut clerk = stranger.device_of("clerk").await;
    for headers in [
        &[][..],
        &[("accept", "*/*")],
        &[("accept", "text/html,*/*")],
        &[("sec-fetch-mode", "navigate")],
    ] {
        let answer = stranger.fresh().with("/admin/x?a=1", headers).await;
        assert_eq!((answer.status, answer.location()), (303, "/login?next=%2Fadmin%2Fx%3Fa%3D1"));
        let answer = clerk.with("/admin/x", headers).await;
        assert_eq!(
            (answer.status, answer.header("content-type")),
            (403, "text/html; charset=utf-8")
        );
    }
    let token = ("authorization", "Bearer aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa");
    for header in [
        ("accept", "application/json"),
        ("sec-fetch-mode", "cors"),
        ("x-requested-with", "XMLHttpRequest"),
        ("content-type", "application/json"),
        token,
    ] {
        let answer = stranger.fresh().with("/admin/x", &[header]).await;
        assert_eq!(
            (answer.status, answer.header("content-type")),
            (401, "application/problem+json"),
            "{header:?}"
        );
        let error = if header == token { ", error=\"invalid_token\"" } else { "" };
        assert_eq!(
            (answer.header("www-authenticate"), answer.set_cookies().len()),
            (&*format!("Bearer realm=\"application\"{error}"), 0)
        );
        assert_eq!(
            clerk.with("/admin/x", &[header]).await.json()["detail"],
            "the role `admin` is needed"
        );
    }
    let answer = stranger
        .fresh()
        .with(
            "/part",
            &[("hx-request", "true"), ("hx-current-url", "https://shop.example/list?p=2")],
        )
        .await;
    assert_eq!((answer.status, answer.header("hx-redirect")), (401, "/login?next=%2Flist%3Fp%3D2"));
    let answer = clerk
        .with("POST /admin/x", &[("content-type", "application/grpc"), ("te", "trailers")])
        .await;
    assert_eq!((answer.status, answer.header("grpc-status")), (200, "7"));
}

#[tokio::test]
async fn rules_guards_and_handlers_share_one_renderer() {
    let app = routes()
        .route("/open/guard", get(async || "").route_layer(Require::role("admin")))
        .route("/open/handler", get(async |subject: Subject| subject.check_role("admin")));
    let settings = usual()
        .unauthorized_url("/sorry")
        .render_denials(|denial, usual| usual.map(|_| denial.error().to_string().into()));
    let (_, mut stranger) = start_with(settings, app).await;
    let mut clerk = stranger.device_of("clerk").await;
    for path in ["/admin/x", "/open/guard", "/open/handler"] {
        assert_has(stranger.go(path).await.location(), "/login?next=");
        let answer = clerk.go(path).await;
        assert_eq!(
            (answer.location(), &*answer.body),
            ("/sorry", "the role `admin` is needed"),
            "{path}"
        );
    }
}

#[tokio::test]
async fn every_decision_is_logged_with_its_rule_and_reason() {
    let (log, (_, client)) = (Log::capture(), start(usual()).await);
    let mut clerk = client.device_of("clerk").await;
    clerk.go("/admin/x").await;
    clerk.go("/page").await;
    assert_has(
        &log.text(),
        r#"denied method="GET" path="/admin/x" rule="/admin/** = authc, roles[admin]" reason="the role `admin` is needed""#,
    );
    assert_has(&log.text(), r#"allowed method=GET path="/page" rule="/** = authc""#);
    assert!(!log.text().contains(&clerk.id()));
}

#[tokio::test]
async fn without_the_layer_no_handler_runs_and_the_log_names_the_fix() {
    let app = Router::new()
        .route("/guard", get(async || "ran").route_layer(Require::login()))
        .route("/extractor", get(async |_: Subject| "ran"));
    for path in ["/guard", "/extractor"] {
        let (log, answer) = (Log::capture(), Client::new(app.clone()).go(path).await);
        assert!(answer.status == 500 && answer.body != "ran");
        assert_has(&log.text(), "add `.layer(security.layer())`");
    }
}

#[tokio::test]
async fn only_real_grpc_calls_get_grpc_answers() {
    let (_, mut client) = start(usual()).await;
    for (line, content_type, te, is_grpc) in [
        ("POST /page", "application/grpc", "trailers", true),
        ("POST /page", "application/grpc-web+proto", "", true),
        ("GET /page", "application/grpc", "trailers", false),
        ("POST /page", "application/grpc", "", false),
        ("POST /page", "application/grpcish", "trailers", false),
    ] {
        let answer = client.with(line, &[("content-type", content_type), ("te", te)]).await;
        assert_eq!(
            (answer.status == 200, answer.header("grpc-status") == "16"),
            (is_grpc, is_grpc),
            "{line} {content_type}"
        );
    }
}

#[tokio::test]
async fn a_renderer_can_tell_pages_from_programs() {
    let settings =
        usual().render_denials(|denial, usual| usual.map(|_| denial.is_page().to_string().into()));
    let mut clerk = start(settings).await.1.device_of("clerk").await;
    assert_eq!(
        [
            clerk.go("/admin/x").await.body,
            clerk.with("/admin/x", &[("accept", "application/json")]).await.body
        ],
        ["true", "false"]
    );
}
