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
