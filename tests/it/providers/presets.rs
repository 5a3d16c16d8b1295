//! Each preset against a stand-in that answers as that provider's documentation says.

use super::{
    PUBLIC_URL, app, log_in_at, settings,
    stand_in::{Fault, StandIn, fields, merged},
};
use crate::support::{Client, Log, assert_has};
use serde_json::json;
use tower_keep::oidc::Provider;

async fn behind(stand_in: &StandIn, issuer: &str, preset: Provider) -> Client {
    stand_in.script().issuer = issuer.into();
    let discovery = format!("{}/.well-known/openid-configuration", stand_in.url);
    app(settings(stand_in, preset.public_url(PUBLIC_URL).discovery_url(discovery))).await.1
}

#[tokio::test]
async fn google_has_two_spellings_of_its_issuer_and_limits_by_hd() {
    let stand_in = StandIn::start().await;
    let preset = Provider::google("shop", "secret")
        .require_claim("hd", ["example.com"])
        .parameter("access_type", "offline");
    let app = behind(&stand_in, "https://accounts.google.com", preset).await;
    assert_eq!(fields(app.fresh().go("/login/google").await.location())["access_type"], "offline");
    for (claims, status) in [
        (json!({"hd": "example.com"}), 303),
        (json!({"hd": "example.com", "iss": "accounts.google.com"}), 303),
        (json!({"email": "ann@example.com", "email_verified": true}), 403),
    ] {
        stand_in.script().id_token = claims;
        assert_eq!(log_in_at("/login/google", &stand_in, &mut app.fresh()).await.status, status);
    }
}

#[tokio::test]
async fn entra_lets_in_only_the_listed_tenants_and_each_key_signs_for_its_own() {
    let (stand_in, log) = (StandIn::start().await, Log::capture());
    let [ours, partner, other] =
        ["1", "2", "3"].map(|digit| format!("{}-0000-0000-0000-000000000000", digit.repeat(8)));
    let issuer = |tenant: &str| format!("https://login.microsoftonline.com/{tenant}/v2.0");
    stand_in.script().faults.insert("/user", Fault::Answer(401, String::new()));
    let jwk = stand_in.script().key.jwk();
    for (signs_for, named, tenant, status) in [
        ("{tenantid}", &ours, &ours, 303),
        ("{tenantid}", &partner, &partner, 303),
        ("{tenantid}", &other, &other, 403),
        ("{tenantid}", &other, &ours, 403),
        (&other, &ours, &ours, 403),
    ] {
        stand_in.script().published =
            vec![merged(jwk.clone(), &json!({"issuer": issuer(signs_for)}))];
        stand_in.script().id_token =
            json!({"iss": issuer(named), "tid": tenant, "roles": ["staff"]});
        let mut browser = behind(
            &stand_in,
            &issuer("{tenantid}"),
            Provider::entra([&ours, &partner], "shop", "secret"),
        )
        .await;
        assert_eq!(log_in_at("/login/entra", &stand_in, &mut browser).await.status, status);
        assert_eq!(browser.status("/stock").await == 200, status == 303);
    }

    stand_in.script().published = vec![jwk];
    stand_in.script().id_token = json!({"tid": ours, "_claim_names": {"groups": "src1"}});
    let mut browser = behind(
        &stand_in,
        &issuer(&ours),
        Provider::entra([&ours], "shop", "secret").roles_claim("groups"),
    )
    .await;
    assert_eq!(log_in_at("/login/entra", &stand_in, &mut browser).await.status, 303);
    assert_has(&log.text(), "use app roles");
}

#[tokio::test]
async fn keycloak_has_its_roles_only_in_the_access_token() {
    let (stand_in, issuer) = (StandIn::start().await, "https://id.example/realms/main");
    let app = behind(&stand_in, issuer, Provider::keycloak(issuer, "shop", "secret")).await;
    for (sub, status) in [("ann", 200), ("bo", 403)] {
        let access = stand_in.token(json!({"sub": sub, "aud": "account", "azp": "shop", "realm_access": {"roles": ["staff"]}}));
        stand_in.script().token_answer = json!({"access_token": access});
        let mut browser = app.fresh();
        log_in_at("/login/keycloak", &stand_in, &mut browser).await;
        assert_eq!(browser.status("/stock").await, status);
    }
}

#[tokio::test]
async fn github_has_no_id_token_numbers_its_users_and_fails_with_200() {
    let stand_in = StandIn::start().await;
    let preset = Provider::github("shop", "secret")
        .public_url(PUBLIC_URL)
        .token_url(format!("{}/token", stand_in.url))
        .user_url(format!("{}/user", stand_in.url));
    let (_, mut browser) = app(settings(&stand_in, preset)).await;
    stand_in.script().token_answer = json!({"id_token": null, "refresh_token": null, "expires_in": null, "scope": "read:user,user:email"});
    stand_in.script().user =
        json!({"sub": null, "id": 583231, "login": "ann", "email": "public@example.com"});
    let addresses = json!([{"email": "old@example.com", "primary": false, "verified": true}, {"email": "ann@example.com", "primary": true, "verified": true}]);
    stand_in.script().faults.insert("/user/emails", Fault::Answer(200, addresses.to_string()));
    let sent = browser.go("/login/github").await;
    assert!(sent.location().starts_with("https://github.com/login/oauth/authorize?"));
    browser
        .go(&format!("{}&iss=https://github.com/login/oauth", stand_in.agree(sent.location())))
        .await;
    assert_eq!(
        (browser.who().await.unwrap(), browser.go("/email").await.body),
        ("github:583231".into(), "ann@example.com".into())
    );
    assert!(
        stand_in.calls_to("/token")[0].0["accept"] == "application/json"
            && stand_in.calls_to("/user")[0].0.contains_key("user-agent")
    );

    stand_in
        .script()
        .faults
        .insert("/token", Fault::Answer(200, r#"{"error": "bad_verification_code"}"#.into()));
    assert_eq!(log_in_at("/login/github", &stand_in, &mut browser.fresh()).await.status, 403);
}
