//! A provider's users and tokens, and the second factor.

use super::{
    app, company, device, log_in, log_in_at,
    logout::{logout_claims, report},
    settings,
    stand_in::{StandIn, fields},
};
use crate::{
    second_factor::{SECRET, give, next_code},
    support::{accounts, assert_has},
};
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

fn secret_of(principal: &str) -> String {
    format!("mfa = keep.SecondFactor\nmfa.totpSecrets = {principal}:{SECRET}")
}

#[tokio::test]
async fn a_logout_at_the_provider_ends_a_login_that_owes_its_code() {
    let provider = StandIn::start().await;
    let mapped = company(&provider).map_user(async |_| Ok(Some("clerk".into())));
    for (own, principal) in [(company(&provider), "company:ann"), (mapped, "clerk")] {
        let (_, site) =
            app(settings(&provider, own).realm(accounts()).ini(secret_of(principal))).await;
        let mut browser = device(&provider, &site).await;
        assert_eq!(report(&provider, &site, &logout_claims(&provider, json!({}))).await, 200);
        assert_eq!(give(&mut browser, &next_code(SECRET, &provider.clock)).await.status, 401);
    }
}

#[tokio::test]
async fn who_owes_a_code_can_change_to_another_account_at_the_provider() {
    let provider = StandIn::start().await;
    provider.script().discovery = json!({"end_session_endpoint": format!("{}/bye", provider.url)});
    let (_, site) = app(settings(&provider, company(&provider))
        .realm(accounts())
        .ini(secret_of("company:ann")))
    .await;
    let mut browser = device(&provider, &site).await;
    let again = fields(browser.go("/login/company").await.location());
    let logout = browser.go("POST /logout").await;
    assert_eq!(
        (again.get("prompt").map(String::as_str), logout.location().starts_with(&provider.url)),
        (Some("login"), true)
    );
}

#[tokio::test]
async fn a_secret_or_a_rule_that_fits_none_of_a_provider_s_users_gets_a_warning() {
    let provider = StandIn::start().await;
    let findings = async |more: tower_keep::Builder| {
        format!("{:?}", more.build().await.unwrap().diagnostics())
    };
    let usual = || settings(&provider, company(&provider));
    assert_eq!(findings(usual().ini(secret_of("company:ann"))).await, "[]");
    let rule = SecurityManager::builder().rule("/**", "authc[mfa]");
    let believed = company(&provider).second_factor_claim("amr", ["mfa"]);
    assert_eq!(findings(rule.clone().provider(believed)).await, "[]");
    let found = [
        findings(usual().ini(secret_of("compny:ann"))).await,
        findings(rule.provider(company(&provider))).await,
    ]
    .concat();
    assert_has(&found, "item 1 of `totpSecrets` names nobody");
    assert_has(&found, "nobody can pass `mfa`");
}
