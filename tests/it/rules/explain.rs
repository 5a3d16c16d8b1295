//! Explanations of what the rules would do.

use super::statuses;
use crate::support::{assert_has, builder, start};
use http::Request;

#[tokio::test]
async fn an_explanation_names_the_grant_or_the_missing_right_and_agrees_with_the_layer() {
    let (security, client) = start(
        builder().rule("/logout", "logout").rule("/docs/{id}", "authc, perms[doc:edit:{id}]"),
    )
    .await;
    let explain = async |path: &str, user| {
        security.explain(Request::get(path).body(()).unwrap(), user).await.unwrap()
    };
    assert_has(
        &explain("/docs/8", Some("admin")).await.to_string(),
        "pass perms[doc:edit:{id}]: `doc:edit:8` is granted by `*`",
    );
    assert_has(
        &explain("/docs/8", Some("clerk")).await.to_string(),
        "stop perms[doc:edit:{id}]: the permission `doc:edit:8` is needed",
    );
    assert_has(&explain("/logout", Some("clerk")).await.to_string(), "logs the user out");
    for path in ["/docs/7", "/docs/8", "/other", "/docs/..", "/login"] {
        for (user, status) in [None, Some("guest"), Some("clerk"), Some("admin")]
            .into_iter()
            .zip(statuses(&client, path).await)
        {
            let explanation = explain(path, user).await;
            assert_eq!(
                (explanation.is_allowed(), explanation.status().map_or(200, |own| own.as_u16())),
                (status == 200, status),
                "{path} {user:?}"
            );
        }
    }
}

#[tokio::test]
async fn an_explanation_lists_each_filters_finding() {
    let security = builder()
        .rule("/docs/{id}", "authc, perms[doc:read:{id}], roles[admin]")
        .build()
        .await
        .unwrap();
    assert_eq!(security.rules(), ["/docs/{id} = authc, perms[doc:read:{id}], roles[admin]"]);
    let explanation =
        security.explain(Request::get("/docs/7").body(()).unwrap(), Some("clerk")).await.unwrap();
    let findings: Vec<_> = explanation
        .findings()
        .iter()
        .map(|finding| (finding.filter(), finding.passed(), finding.reason()))
        .collect();
    assert_eq!(
        findings,
        [
            ("authc", true, None),
            ("perms[doc:read:{id}]", true, Some("`doc:read:7` is granted by `doc:read`")),
            ("roles[admin]", false, Some("the role `admin` is needed")),
        ]
    );
}
