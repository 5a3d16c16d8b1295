//! Mistakes in rules and guards, and how they are reported.

use crate::support::{assert_has, build_error, builder, routes, start_with};
use axum::routing::get;
use tower_keep::{Require, Severity};

#[tokio::test]
async fn the_build_reports_every_mistake_at_once() {
    let rules = builder()
        .rule("admin/**", "authc")
        .rule("/a", "roles")
        .rule("/b", "perms[x")
        .rule("/c", "athc")
        .rule("/d/{id}", "perms[d:{di}]");
    let report = build_error(
        rules
            .rule("GTE /e", "anon")
            .rule("/f", "authc[maxage=5m]")
            .rule("/**", "anon")
            .rule("/g", "authc")
            .login_url("login"),
    )
    .await;
    for part in [
        "9 mistakes",
        "did you mean `/admin/**`?",
        "names no role",
        "brackets of `perms`",
        "did you mean `authc`?",
        "did you mean `id`?",
        "did you mean `GET`?",
        "`maxAge=10m`",
        "`/g = authc` can never match, because `/** = anon`",
        ".login_url(\"login\")",
    ] {
        assert_has(&report, part);
    }
}

#[tokio::test]
async fn a_malformed_guard_lets_nobody_pass() {
    for guard in
        [Require::all_roles([""; 0]), Require::permission(""), Require::permission("doc:{missing}")]
    {
        let (_, client) = start_with(
            builder().login_url("/login"),
            routes().route("/x", get(async || "").route_layer(guard)),
        )
        .await;
        assert_eq!(client.device_of("admin").await.status("/x").await, 500);
    }
}

#[tokio::test]
async fn a_diagnostic_has_its_line_its_severity_and_its_fix() {
    let error = builder().ini("[urls]\n/a = anon\n/** = authx").build().await.unwrap_err();
    let found =
        error.diagnostics().iter().find(|found| found.severity() == Severity::Error).unwrap();
    assert_eq!(
        (found.line(), found.message(), found.help()),
        (Some(3), "there is no filter `authx`", Some("did you mean `authc`?"))
    );
}
