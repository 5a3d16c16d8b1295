//! A reload, and a restart with other settings.

use super::{
    app, company, device,
    files::file,
    settings,
    stand_in::{Fault, StandIn},
};
use crate::{
    second_factor::{SECRET, give, next_code},
    support::{accounts, assert_has, desk::Desk, minutes},
};
use serde_json::json;
use tower_keep::{SecurityManager, store::MemoryStore};

#[tokio::test]
async fn a_reload_keeps_the_keys_and_the_endpoints_of_a_provider_that_is_down() {
    let provider = StandIn::start().await;
    provider.script().discovery = json!({"end_session_endpoint": format!("{}/bye", provider.url)});
    let settings = SecurityManager::builder().rule("/logout", "logout").ini(file(&provider.url));
    let (security, site) = app(settings.clock(&provider.clock)).await;
    let mut browser = device(&provider, &site).await;
    let token = format!(
        "Bearer {}",
        provider.token(json!({"aud": "orders", "typ": "Bearer", "groups": "staff"}))
    );
    let call = async || site.fresh().with("/api/x", &[("authorization", &token)]).await.status;
    assert_eq!(call().await, 200);
    for path in ["/keys", "/.well-known/openid-configuration"] {
        provider.script().faults.insert(path, Fault::Answer(500, String::new()));
    }
    security.reload().await.unwrap();
    assert_eq!(call().await, 200);
    assert!(browser.go("POST /logout").await.location().starts_with(&provider.url));
}

#[tokio::test]
async fn a_reload_gives_no_name_to_another_issuer() {
    let desk = Desk::with(&file("https://id.example"));
    let (security, _) = app(SecurityManager::builder().ini_file(desk.path("shiro.ini"))).await;
    desk.write("shiro.ini", &file("https://other.example"));
    let error = security.reload().await.unwrap_err().to_string();
    assert!(
        ["`company` has another issuer", "`api` has another issuer"]
            .iter()
            .all(|words| error.contains(words)),
        "{error}"
    );
}

#[tokio::test]
async fn a_refresh_token_goes_only_to_the_issuer_that_gave_it() {
    let (first, second, store) =
        (StandIn::start().await, StandIn::start().await, MemoryStore::new());
    let (_, before) = app(settings(&first, company(&first)).store(store.clone())).await;
    let (_, after) = app(settings(&first, company(&second)).store(store)).await;
    let mut browser = device(&first, &before).await.at(&after);
    first.clock.advance(minutes(5));
    browser.go("/token").await;
    assert_eq!((second.calls_to("/token").len(), browser.who().await), (0, None));
}

#[tokio::test]
async fn a_login_whose_provider_is_gone_has_expired() {
    let (provider, store) = (StandIn::start().await, MemoryStore::new());
    let factor = format!("mfa = keep.SecondFactor\nmfa.totpSecrets = company:ann:{SECRET}");
    let with = |own| settings(&provider, own).realm(accounts()).store(store.clone()).ini(&factor);
    let ((_, before), (_, after)) =
        (app(with(company(&provider))).await, app(with(company(&provider).named("other"))).await);
    let mut browser = device(&provider, &before).await.at(&after);
    assert_has(
        &give(&mut browser, &next_code(SECRET, &provider.clock)).await.body,
        "That login has expired",
    );
}
