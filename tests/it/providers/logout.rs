//! Logging out at the provider, and the provider's logging out here.

use super::{
    PUBLIC_URL, app, company, device, settings, shop,
    stand_in::{SigningKey, StandIn, fields, merged},
};
use crate::support::{Client, accounts, assert_has, minutes, store_with};
use serde_json::{Value, json};
use tower_keep::{
    store::{MemoryStore, Record},
    testing::FakeClock,
};

#[tokio::test]
async fn a_logout_goes_to_the_provider_or_else_to_a_page_that_starts_no_login() {
    let (provider, without) = shop().await;
    let mut browser = device(&provider, &without).await;
    assert_has(&browser.go("/logout").await.body, "You are logged out here");
    assert_eq!(browser.who().await, None);
    let (_, open) =
        app(settings(&provider, company(&provider)).after_logout_url("/open/bye")).await;
    assert_eq!(device(&provider, &open).await.go("/logout").await.location(), "/open/bye");

    provider.script().discovery =
        json!({"end_session_endpoint": format!("{}/end?tenant=1", provider.url)});
    let (_, with) = app(settings(&provider, company(&provider))).await;
    let query = fields(device(&provider, &with).await.go("/logout").await.location());
    assert!(
        query["id_token_hint"].starts_with("eyJ")
            && query["tenant"] == "1"
            && query["post_logout_redirect_uri"] == format!("{PUBLIC_URL}/")
    );
    assert_eq!(
        device(&provider, &with)
            .await
            .with("POST /logout", &[("accept", "application/json")])
            .await
            .status,
        204
    );
}

pub(super) fn logout_claims(provider: &StandIn, over: Value) -> Value {
    merged(
        provider
            .claims(json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}})),
        &over,
    )
}

pub(super) async fn report(provider: &StandIn, app: &Client, claims: &Value) -> u16 {
    let token = provider.script().key.sign(json!({"typ": "logout+jwt"}), claims);
    app.fresh().form("/login/company/logout", &format!("logout_token={token}")).await.status
}

#[tokio::test]
async fn a_back_channel_logout_ends_the_sessions_that_it_names_on_every_instance() {
    let provider = StandIn::start().await;
    for own in [company(&provider), company(&provider).map_user(async |_| Ok(Some("clerk".into())))]
    {
        let shared = settings(&provider, own).realm(accounts()).store(MemoryStore::new());
        let ((_, first), (_, second)) = (app(shared.clone()).await, app(shared).await);
        let mut devices = vec![first.device_of("clerk").await];
        for (sub, sid) in [("ann", "one"), ("ann", "two"), ("ann", "three"), ("bo", "four")] {
            provider.script().id_token = json!({"sub": sub, "sid": sid});
            provider.script().user = json!({"sub": sub});
            devices.push(device(&provider, &first).await);
        }
        for (names, left) in [
            (json!({"sid": "four"}), "11111"),
            (json!({"sid": "one"}), "10111"),
            (json!({"sid": "two", "sub": null, "exp": null}), "10011"),
            (json!({}), "10001"),
        ] {
            assert_eq!(report(&provider, &second, &logout_claims(&provider, names)).await, 200);
            let mut found = String::new();
            for device in &mut devices {
                found.push(if device.who().await.is_some() { '1' } else { '0' });
            }
            assert_eq!(found, left);
        }
    }
}

#[tokio::test]
async fn a_wrong_or_old_logout_token_ends_nothing() {
    let (provider, app) = shop().await;
    let earlier = logout_claims(&provider, json!({}));
    provider.clock.advance(minutes(2));
    let mut browser = device(&provider, &app).await;
    assert_eq!(report(&provider, &app, &earlier).await, 200);
    for wrong in [
        json!({"events": null}),
        json!({"events": []}),
        json!({"nonce": "n"}),
        json!({"aud": "wiki"}),
        json!({"iss": "https://evil.example"}),
        json!({"sub": null}),
        json!({"exp": 1}),
        json!({"exp": null, "iat": 1}),
    ] {
        assert_eq!(
            report(&provider, &app, &logout_claims(&provider, wrong.clone())).await,
            400,
            "{wrong}"
        );
    }
    provider.script().key = SigningKey::new("first");
    assert_eq!(report(&provider, &app, &logout_claims(&provider, json!({}))).await, 400);
    assert_eq!(
        [
            app.fresh().form("/login/company/logout", "").await.status,
            browser.status("/login/company/logout").await
        ],
        [400, 405]
    );
    assert_eq!(browser.who().await.unwrap(), "company:ann");
}

#[tokio::test]
async fn a_logout_after_the_session_has_ended_starts_no_login() {
    let (provider, without) = shop().await;
    assert_has(&without.fresh().go("/logout").await.body, "You are logged out here");
    provider.script().discovery = json!({"end_session_endpoint": format!("{}/end", provider.url)});
    let (_, with) = app(settings(&provider, company(&provider))).await;
    let mut browser = device(&provider, &with).await;
    provider.clock.advance(minutes(600));
    assert_has(browser.go("/logout").await.location(), "/end?client_id=shop");

    let (_, back) = app(settings(&provider, company(&provider)).after_logout_url("/logout")).await;
    assert_has(&back.fresh().go("/logout").await.body, "You are logged out");
}

#[tokio::test]
async fn a_logout_token_that_is_sent_again_spares_a_login_of_the_same_minute() {
    let (provider, app) = shop().await;
    let claims = logout_claims(&provider, json!({"jti": "once"}));
    assert_eq!(report(&provider, &app, &claims).await, 200);
    let mut browser = device(&provider, &app).await;
    assert_eq!(report(&provider, &app, &claims).await, 200);
    assert_eq!(browser.who().await.unwrap(), "company:ann");
}

#[tokio::test]
async fn a_stored_marker_of_version_1_leads_a_logout_to_the_app_s_own_user() {
    let provider = StandIn::start().await;
    let (id, records) =
        include_str!("../../fixtures/provider-markers-v1.txt").split_once('\n').unwrap();
    let own = company(&provider).map_user(async |_| Ok(Some("clerk".into())));
    let then = Record::decode(records.lines().next().unwrap().split_once(' ').unwrap().1)
        .unwrap()
        .created_at();
    let settings = settings(&provider, own).realm(accounts()).clock(&FakeClock::at(then));
    let (_, mut browser) = app(settings.store(store_with(records).await)).await;
    let times = json!({"iat": then.as_millis() / 1000, "exp": then.as_millis() / 1000 + 60});
    browser.cookies.insert("JSESSIONID".into(), id.into());
    assert_eq!(browser.who().await.unwrap(), "clerk");
    assert_eq!(report(&provider, &browser, &logout_claims(&provider, times)).await, 200);
    assert_eq!(browser.who().await, None);
}
