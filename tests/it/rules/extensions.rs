//! Filters, authorizers and resolvers of the app's own.

use super::statuses;
use crate::support::{
    Client, assert_has, build_error, builder, logged_in, routes, start, start_with,
};
use axum::{Router, routing::get};
use http::Response;
use tower_keep::{
    Authorizer, Error, Filter, FilterRequest, Held, Permission, Require, Subject, Verdict,
};

struct Teapot;

impl Filter for Teapot {
    async fn check(&self, request: &mut FilterRequest<'_>) -> Result<Verdict, Error> {
        if request.subject().await?.principal() == request.capture("name") {
            return Ok(Verdict::Pass);
        }
        Ok(Verdict::Answer(
            http::Response::builder().status(418).body(request.args()[0].clone().into()).unwrap(),
        ))
    }

    fn validate(&self, args: &[String]) -> Result<(), String> {
        if args.len() == 1 { Ok(()) } else { Err("give one tea".into()) }
    }
}

#[tokio::test]
async fn the_apps_own_filter_runs_by_name() {
    let (_, client) = start(
        builder()
            .filter("teapot", Teapot)
            .rule("/home/{name}", "user, teapot[green], roles[staff]"),
    )
    .await;
    assert_eq!(statuses(&client, "/home/clerk").await, [303, 418, 200, 418]);
    assert_eq!(statuses(&client, "/home/guest").await, [303, 403, 418, 418]);
    assert_has(
        &build_error(builder().filter("teapot", Teapot).rule("/**", "teapot")).await,
        "give one tea",
    );
}

#[tokio::test]
async fn the_authorizer_and_the_resolver_are_replaceable() {
    struct NoAdmins;
    impl Authorizer for NoAdmins {
        fn is_permitted(&self, held: Held<'_>, permission: &Permission) -> bool {
            held.is_permitted(permission) && !held.has_role("admin")
        }
    }
    let rules =
        builder().rule("/rule", "perms[doc/read]").rule("/guard", "anon").authorizer(NoAdmins);
    let app = routes().route(
        "/guard",
        get(async |subject: Subject| subject.check_permission("doc/read"))
            .route_layer(Require::permission("doc/read")),
    );
    let (_, client) =
        start_with(rules.permission_resolver(|text| text.replace('/', ":").parse()), app).await;
    assert_eq!(
        [statuses(&client, "/rule").await, statuses(&client, "/guard").await],
        [[303, 403, 200, 403]; 2]
    );
}

#[tokio::test]
async fn a_filter_sees_the_whole_url_and_permissions_can_keep_their_case() {
    struct Echo;

    impl Filter for Echo {
        async fn check(&self, request: &mut FilterRequest<'_>) -> Result<Verdict, Error> {
            Ok(Verdict::Answer(Response::new(request.path_and_query().to_string().into())))
        }
    }

    let settings = builder()
        .filter("echo", Echo)
        .rule("/**", "echo")
        .permission_resolver(Permission::case_sensitive);
    let security = settings.build().await.unwrap();
    let mut client = Client::new(Router::new().nest("/app", routes().layer(security.layer())));
    assert_eq!(client.go("/app/asset/logo?a=1").await.body, "/app/asset/logo?a=1");
    let clerk = logged_in(&security, "clerk").await;
    assert!(clerk.is_permitted("doc:read") && !clerk.is_permitted("DOC:read"));
}
