//! A provider's users and tokens, and the second factor.

use super::{app, company, log_in, log_in_at, settings, stand_in::StandIn};
use crate::second_factor::{SECRET, next_code};
use serde_json::json;
use tower_keep::{SecurityManager, jwt::JwtRealm};

#[tokio::test]
async fn a_login_at_a_provider_owes_the_code_and_then_has_its_tokens_and_its_logout() {
    let provider = StandIn::start().await;
    provider.script().id_token = json!({"sub": "ann", "amr": ["mfa"]});
    provider.script().discovery = json!({"end_session_endpoint": format!("{}/bye", provider.url)});
    let file = format!("mfa = keep.SecondFactor\nmfa.totpSecrets = company:ann:{SECRET}");
    let (security, mut browser) =
        app(settings(&provider, company(&provider).second_factor_claim("amr", ["mfa"])).ini(file))
            .await;
    assert_eq!(
        log_in_at("/login/company?next=/token", &provider, &mut browser).await.location(),
        "/login/code"
    );
    assert_eq!((browser.who().await, browser.clone().status("/token").await), (None, 303));
    security.reload().await.unwrap();
    let done =
        browser.form("/login/code", &format!("code={}", next_code(SECRET, &provider.clock))).await;
    assert_eq!(
        (done.location(), browser.status("/token").await, browser.who().await),
        ("/token", 200, Some("company:ann".into()))
    );
    assert!(browser.go("POST /logout").await.location().starts_with(&provider.url));
}

#[tokio::test]
async fn a_claim_of_a_second_factor_counts_only_if_the_app_believes_it() {
    let provider = StandIn::start().await;
    for (is_believed, amr, status) in [(false, "mfa", 403), (true, "pwd", 403), (true, "mfa", 200)]
    {
        let (mut own, mut realm) =
            (company(&provider), JwtRealm::new("api", &provider.url, "shop"));
        if is_believed {
            (own, realm) = (
                own.second_factor_claim("amr", ["mfa"]),
                realm.second_factor_claim("amr", ["mfa"]),
            );
        }
        let rules = SecurityManager::builder()
            .clock(&provider.clock)
            .rule("/api", "authcBearer, authc[mfa]")
            .rule("/**", "authc[mfa]");
        let (_, mut browser) = app(rules.provider(own).realm(realm)).await;
        let bearer = format!("Bearer {}", provider.token(json!({"amr": [amr]})));
        for _ in 0..2 {
            assert_eq!(browser.with("/api", &[("authorization", &bearer)]).await.status, status);
        }
        provider.script().id_token = json!({"amr": ["otp", amr]});
        log_in(&provider, &mut browser).await;
        assert_eq!(browser.status("/page").await, status);
    }
}
