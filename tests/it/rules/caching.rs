//! `Cache-Control` on what only some may see.

use crate::support::{builder, routes, start, start_with, usual, usual_rules};
use axum::{Router, routing::get};
use tower_keep::Require;

fn app() -> Router {
    routes()
        .route("/open/guarded", get(async || "private").route_layer(Require::user()))
        .route("/cached", get(async || ([("cache-control", "private, max-age=60")], "own choice")))
}

#[tokio::test]
async fn an_answer_to_a_known_user_is_not_stored_unless_the_app_says_so() {
    let settings = builder().ini("[main]\nip.authorizedIps = 192.0.2.0/24").rule("/inside", "ip");
    let mut clerk = start_with(usual_rules(settings), app()).await.1.device_of("clerk").await;
    for (path, header) in [
        ("/page", "no-store"),
        ("/open/guarded", "no-store"),
        ("/open/who", "no-store"),
        ("/cached", "private, max-age=60"),
        ("/asset/logo", ""),
    ] {
        assert_eq!(clerk.go(path).await.header("cache-control"), header, "{path}");
    }
    assert_eq!(clerk.fresh().go("/open/who").await.header("cache-control"), "");
    assert_eq!(clerk.fresh().go("/inside").await.header("cache-control"), "no-store");
}

#[tokio::test]
async fn a_switch_leaves_caching_to_the_app() {
    let mut clerk = start(usual().allow_caching()).await.1.device_of("clerk").await;
    assert_eq!(clerk.go("/page").await.header("cache-control"), "");
}
