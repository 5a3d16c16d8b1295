//! The way from a page to the provider and back.

use super::{
    PUBLIC_URL, app, company, device, log_in, log_in_at, settings, shop,
    stand_in::{Fault, SigningKey, StandIn, fields},
};
use crate::support::{Log, accounts, assert_has, basic, build_error, eventually, minutes};
use serde_json::json;
use tower_keep::{SecurityManager, WhenFull, oidc::Provider, store::MemoryStore};

#[tokio::test]
async fn a_stranger_stores_nothing_and_comes_back_with_roles_from_the_user_endpoint() {
    let (provider, store) = (StandIn::start().await, MemoryStore::new());
    provider.script().user =
        json!({"groups": ["staff"], "email": "ann@example.com", "email_verified": "true"});
    let start = || app(settings(&provider, company(&provider)).store(store.clone()));
    let ((_, mut browser), (security, other)) = (start().await, start().await);
    let page = browser.go("/stock?a=1").await;
    let start = browser.go(page.location()).await;
    assert_eq!(start.location(), "/login/company?next=%2Fstock%3Fa%3D1");
    let sent = browser.with(start.location(), &[("host", "10.0.0.5:8001")]).await;
    assert_eq!((sent.header("cache-control"), store.len()), ("no-store", 0));
    assert_eq!(
        fields(sent.location())["redirect_uri"],
        format!("{PUBLIC_URL}/login/company/callback")
    );
    assert_has(sent.set_cookies()[0], "HttpOnly; SameSite=Lax; Secure; Path=/login");

    let mut browser = browser.at(&other);
    assert_eq!(browser.go(&provider.agree(sent.location())).await.location(), "/stock?a=1");
    assert_eq!(browser.go("/stock").await.principal().unwrap(), "company:ann");
    assert_eq!(browser.go("/email").await.body, "ann@example.com");
    assert_eq!(security.sessions_of("company:ann").await.unwrap()[0].realm(), Some("company"));
    assert!(browser.cookies.keys().all(|name| !name.starts_with("keep_login_")));

    provider.script().user = json!({});
    assert_eq!(
        [device(&provider, &other).await.status("/stock").await, browser.status("/stock").await],
        [403, 200]
    );
}

#[tokio::test]
async fn each_tab_has_its_own_way_back_and_only_a_few_page_loads_stay_pending() {
    let (provider, mut browser) = shop().await;
    let mut callbacks = Vec::new();
    for tab in 0..7 {
        callbacks.push(
            provider.agree(browser.go(&format!("/login/company?next=/tab{tab}")).await.location()),
        );
        provider.clock.advance(minutes(1));
    }
    for header in [
        ("sec-fetch-mode", "cors"),
        ("sec-fetch-dest", "image"),
        ("sec-purpose", "prefetch"),
        ("accept", "application/json"),
    ] {
        let answer = browser.with("/login/company", &[header]).await;
        assert_eq!((answer.status, answer.set_cookies().len()), (401, 0), "{header:?}");
    }
    assert_eq!((browser.cookies.len(), browser.status(&callbacks[1]).await), (5, 400));
    for tab in [6, 2, 4] {
        assert_eq!(browser.go(&callbacks[tab]).await.location(), format!("/tab{tab}"));
    }
    provider.clock.advance(minutes(15));
    assert_eq!(browser.status(&callbacks[5]).await, 400);
}

#[tokio::test]
async fn the_way_back_is_safe_and_short() {
    let (provider, browser) = shop().await;
    let long = format!("/page?q={}", "x".repeat(2000));
    for (next, back) in [
        ("https://evil.example/", "/"),
        ("/logout", "/"),
        ("/login/company", "/"),
        (&long, "/page"),
    ] {
        assert_eq!(
            log_in_at(&format!("/login/company?next={next}"), &provider, &mut browser.fresh())
                .await
                .location(),
            back
        );
    }
}

#[tokio::test]
async fn a_wrong_callback_gets_a_page_and_logs_nobody_in_or_out() {
    let (provider, app) = shop().await;
    let mut browser = device(&provider, &app).await;
    let theirs = provider.agree(app.fresh().go("/login/company").await.location());
    type Change = fn(&str) -> String;
    let changes: [(Change, u16, &str); 6] = [
        (|_| "/login/company/callback".into(), 400, "no such login"),
        (|url| url.replace("state=", "state=x"), 400, "no such login"),
        (|url| url.replace("code=", "code=x"), 403, "does not accept"),
        (|url| url.replace("code=", "other="), 403, "no code"),
        (|url| format!("{url}&iss=https://evil.example"), 403, "issuer"),
        (|url| format!("{url}&error=%3Cb%3E"), 403, "<code>_b_</code>"),
    ];
    for (change, status, words) in changes {
        let callback = provider.agree(browser.go("/login/company").await.location());
        let answer = browser.go(&change(&callback)).await;
        assert!(
            answer.status == status
                && answer.body.contains(words)
                && answer.body.contains("Try again"),
            "{answer:?}"
        );
    }
    assert_eq!(browser.status(&theirs).await, 400);
    assert_eq!(browser.who().await.unwrap(), "company:ann");
}

#[tokio::test]
async fn an_id_token_that_is_not_this_logins_is_refused() {
    let (provider, browser) = shop().await;
    for (claims, words) in [
        (json!({"nonce": "another"}), "another login"),
        (json!({"nonce": null}), "another login"),
        (json!({"aud": "wiki"}), "not meant for"),
        (json!({"aud": ["shop", "wiki"]}), "azp"),
        (json!({"iss": format!("{}/", provider.url)}), "issuer"),
        (json!({"exp": provider.now() - 60}), "expired"),
        (json!({"exp": null}), "no <code>exp"),
        (json!({"sub": null}), "names no user"),
        (json!({"sub": "bo"}), "another user"),
    ] {
        provider.script().id_token = claims;
        let answer = log_in(&provider, &mut browser.fresh()).await;
        assert!(answer.status == 403 && answer.body.contains(words), "{words}: {answer:?}");
    }
    provider.script().id_token = json!({});
    provider.script().key = SigningKey::new("first");
    assert_has(&log_in(&provider, &mut browser.fresh()).await.body, "not signed by a key");
}

#[tokio::test]
async fn a_provider_that_misbehaves_is_a_503_and_logs_nobody_out() {
    let (provider, app) = shop().await;
    let mut known = device(&provider, &app).await;
    for path in ["/token", "/user"] {
        for fault in [
            (500, "oops".into()),
            (302, String::new()),
            (200, "<html>".into()),
            (200, format!("\"{}\"", "x".repeat(3 << 20))),
        ] {
            provider.script().faults = [(path, Fault::Answer(fault.0, fault.1))].into();
            assert_eq!(log_in(&provider, &mut known).await.status, 503, "{path}");
        }
    }
    provider.script().faults = [("/token", Fault::Silence)].into();
    assert_eq!(log_in(&provider, &mut known).await.status, 503);
    assert_eq!(known.who().await.unwrap(), "company:ann");
}

#[tokio::test]
async fn discovery_waits_for_first_use_and_compares_the_issuer_as_text() {
    let (provider, log) = (StandIn::start().await, Log::capture());
    provider
        .script()
        .faults
        .insert("/.well-known/openid-configuration", Fault::Answer(502, String::new()));
    let (_, mut browser) = app(settings(&provider, company(&provider))).await;
    assert!(provider.script().calls.is_empty());
    assert_eq!(
        [browser.status("/login/company").await, browser.status("/open/x").await],
        [503, 200]
    );
    provider.script().faults.clear();
    provider.script().discovery = json!({"issuer": format!("{}/", provider.url)});
    let both = format!(r#"\"{0}/\", and ours is set to \"{0}\""#, provider.url);
    eventually("both are named", async || {
        browser.status("/login/company").await == 503 && log.text().contains(&both)
    })
    .await;
    provider.script().discovery = json!({"token_endpoint": "http://id.example/token"});
    eventually("plain HTTP is refused", async || {
        browser.status("/login/company").await == 503 && log.text().contains("only for loopback")
    })
    .await;
    provider.script().discovery = json!({});
    eventually("it recovers", async || browser.status("/login/company").await == 303).await;
}

#[tokio::test]
async fn the_urls_can_be_set_apart_from_the_issuer_and_under_a_base_path() {
    let provider = StandIn::start().await;
    provider.script().issuer = "https://id.example/".into();
    provider.script().discovery = json!({"token_endpoint": "https://id.example/token", "jwks_uri": "https://id.example/keys"});
    let at = |path: &str| format!("{}{path}", provider.url);
    let inner = Provider::new("company", "https://id.example/", "shop", "")
        .public_url(format!("{PUBLIC_URL}/store"));
    let inner = inner
        .discovery_url(at("/.well-known/openid-configuration"))
        .token_url(at("/token"))
        .jwks_url(at("/keys"));
    assert_has(&build_error(settings(&provider, inner.clone())).await, "`Builder::base_path`");
    let (_, mut browser) = app(settings(&provider, inner).base_path("/store")).await;
    let callback = provider.agree(browser.go("/login/company").await.location());
    assert_eq!(browser.go(callback.strip_prefix("/store").unwrap()).await.location(), "/store/");
    assert_eq!(provider.calls_to("/token")[0].1["client_id"], "shop");
}

#[tokio::test]
async fn a_secret_with_punctuation_arrives_either_way_and_is_never_logged() {
    let (provider, log, secret) = (StandIn::start().await, Log::capture(), "a+b%c:d é");
    let usual = Provider::new("company", &provider.url, "shop", secret).public_url(PUBLIC_URL);
    for own in [usual.clone(), usual.clone().secret_in_body()] {
        device(&provider, &app(settings(&provider, own)).await.1).await;
    }
    let [(headers, _), (_, form)] = &provider.calls_to("/token")[..] else { panic!("two calls") };
    assert_eq!(
        (headers["authorization"].to_str().unwrap(), &*form["client_secret"]),
        (&*basic("shop:a%2Bb%25c%3Ad%20%C3%A9"), secret)
    );
    provider
        .script()
        .faults
        .insert("/token", Fault::Answer(401, r#"{"error": "invalid_client"}"#.into()));
    assert_eq!(
        log_in(&provider, &mut app(settings(&provider, usual.clone())).await.1).await.status,
        503
    );
    let text = format!("{}{usual:?}", log.text());
    assert!(
        text.contains("check the client id")
            && !["c:d", "c%3Ad", "access-1", "refresh-1"]
                .iter()
                .any(|secret| text.contains(secret)),
        "{text}"
    );
}

#[tokio::test]
async fn a_name_or_an_address_takes_over_no_account_unless_the_app_maps_it() {
    let provider = StandIn::start().await;
    provider.script().id_token =
        json!({"sub": "admin", "email": "clerk", "name": "clerk", "groups": ["staff"]});
    let mut unmapped =
        device(&provider, &app(settings(&provider, company(&provider)).realm(accounts())).await.1)
            .await;
    assert_eq!(unmapped.who().await.unwrap(), "company:admin");
    assert_eq!(unmapped.status("/become").await, 200);
    assert_eq!(
        (unmapped.who().await.unwrap(), unmapped.go("/token").await.body),
        ("clerk".into(), "access-1".into())
    );

    let by_address =
        company(&provider).map_user(async |claims| Ok(claims.verified_email().map(Into::into)));
    let (_, mut browser) = app(settings(&provider, by_address).realm(accounts())).await;
    assert_has(&log_in(&provider, &mut browser).await.body, "no account for you");
    for (address, status) in [("nobody", 403), ("company:admin", 403), ("guest", 303)] {
        provider.script().id_token =
            json!({"email": address, "email_verified": true, "groups": ["staff"]});
        assert_eq!(log_in(&provider, &mut browser).await.status, status, "{address}");
    }
    assert_eq!(
        (browser.who().await.unwrap(), browser.status("/stock").await),
        ("guest".into(), 403)
    );

    provider.script().id_token = json!({"email": "clerk"});
    provider.script().user = json!({"email": "ann", "email_verified": true});
    assert_eq!(
        log_in(&provider, &mut browser.fresh()).await.status,
        403,
        "another address's verification does not count"
    );
}

#[tokio::test]
async fn limits_and_recent_logins_apply_and_no_loop_goes_on() {
    let provider = StandIn::start().await;
    let (_, app) =
        app(settings(&provider, company(&provider)).session_limit(1, WhenFull::RefuseNewest)).await;
    provider.script().id_token = json!({"auth_time": provider.now() - 3600});
    let mut browser = device(&provider, &app).await;
    assert_eq!(
        [log_in(&provider, &mut app.fresh()).await.status, browser.status("/fresh").await],
        [403, 303]
    );
    assert_eq!(fields(browser.go("/login/company").await.location())["prompt"], "login");
    assert_has(&log_in(&provider, &mut browser).await.body, "fresh login is needed");
    provider.script().id_token = json!({"auth_time": provider.now()});
    assert_eq!(
        [log_in(&provider, &mut browser).await.status, browser.status("/fresh").await],
        [303, 200]
    );

    let (provider, mut browser) = shop().await;
    for _ in 0..3 {
        log_in(&provider, &mut browser).await;
        browser.cookies.remove("JSESSIONID");
    }
    assert_has(&browser.go("/login/company").await.body, "three times in a row");
    assert_eq!(log_in(&provider, &mut browser).await.status, 303);
}

#[tokio::test]
async fn an_answer_that_another_site_posts_is_taken_by_way_of_a_get() {
    let (provider, app) = shop().await;
    let mut browser = device(&provider, &app).await;
    let callback = provider.agree(browser.go("/login/company?next=/page").await.location());
    let (path, body) = callback.split_once('?').unwrap();
    let headers = [("sec-fetch-site", "cross-site"), ("origin", "https://id.example")];
    let sent_on =
        browser.fresh().send(&format!("POST {path}"), &headers, &format!("{body}&user=x")).await;
    assert_eq!(browser.go(sent_on.location()).await.location(), "/page");
}

#[tokio::test]
async fn the_login_page_lists_providers_and_a_code_of_one_is_no_good_at_another() {
    let provider = StandIn::start().await;
    let second = company(&provider).named("partner").label("A <partner>");
    let (_, mut browser) =
        app(settings(&provider, company(&provider)).provider(second).realm(accounts())).await;
    let page = browser.with("/login?next=/a", &[("accept", "text/html")]).await.body;
    for part in
        ["name=\"password\"", "href=\"/login/company?next=%2Fa\"", "Log in with A &lt;partner&gt;"]
    {
        assert_has(&page, part);
    }
    let callback = provider.agree(browser.go("/login/company").await.location());
    assert_eq!(browser.status(&callback.replace("company", "partner")).await, 400);
    assert_eq!(browser.device_of("clerk").await.status("/token").await, 403);

    let without_page = SecurityManager::builder()
        .provider(company(&provider))
        .rule("/**", "authc")
        .build()
        .await
        .unwrap();
    let mut browser = crate::support::Client::new(axum::Router::new().layer(without_page.layer()));
    assert_eq!(browser.go("/login").await.location(), "/login/company");
}

#[tokio::test]
async fn a_wrong_setting_stops_the_build_with_its_fix() {
    let usual =
        || Provider::new("company", "https://id.example", "shop", "").public_url(PUBLIC_URL);
    for (provider, words) in [
        (usual().public_url(""), "public URL"),
        (usual().named("a/b"), "letters, digits"),
        (usual().token_url("http://id.example/token"), "only for loopback"),
        (usual().parameter("state", "x"), "set by the layer"),
        (usual().require_claim("hd", [""; 0]), "no value"),
        (
            Provider::new("company", "http://id.example", "shop", "").public_url(PUBLIC_URL),
            "only for loopback",
        ),
        (
            Provider::new("company", "https://id.example/{tenantid}", "shop", "")
                .public_url(PUBLIC_URL),
            "every tenant",
        ),
        (Provider::oauth("company", "shop", "").public_url(PUBLIC_URL), "a token URL"),
    ] {
        assert_has(&build_error(SecurityManager::builder().provider(provider)).await, words);
    }
}

/// A thread has 2 MiB, and an app needs its share.
#[test]
fn a_login_needs_less_than_a_mebibyte_of_stack_even_unoptimised() {
    let log_in = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let (provider, app) = shop().await;
            device(&provider, &app).await.who().await
        })
    };
    assert!(
        std::thread::Builder::new()
            .stack_size(1 << 20)
            .spawn(log_in)
            .unwrap()
            .join()
            .unwrap()
            .is_some()
    );
}

#[tokio::test]
async fn an_address_counts_only_if_the_provider_has_verified_it() {
    let provider = StandIn::start().await;
    for own in [
        company(&provider).id_claim("email"),
        company(&provider).require_claim("email", ["boss@example.com"]),
    ] {
        let (_, app) = app(settings(&provider, own.scopes(["openid"]))).await;
        provider.script().id_token = json!({"email": "boss@example.com"});
        for (verified, status) in [(json!(null), 403), (json!(false), 403), (json!(true), 303)] {
            provider.script().user =
                json!({"email": "boss@example.com", "email_verified": verified});
            assert_eq!(log_in(&provider, &mut app.fresh()).await.status, status);
        }
    }
}

#[tokio::test]
async fn a_handler_for_another_realms_users_denies_these() {
    let provider = StandIn::start().await;
    let api = tower_keep::jwt::JwtRealm::new("api", &provider.url, "shop");
    let usual = settings(&provider, company(&provider));
    for settings in [usual.clone(), usual.realm(api)] {
        assert_eq!(device(&provider, &app(settings).await.1).await.status("/claims").await, 403);
    }
}

#[tokio::test]
async fn tabs_that_start_at_once_leave_cookies_that_a_proxy_takes() {
    let (_provider, mut browser) = shop().await;
    for _ in 0..12 {
        let mut tab = browser.fresh();
        tab.go(&format!("/login/company?next=/{}", "x".repeat(1100))).await;
        browser.cookies.extend(tab.cookies);
    }
    assert!((1..=3).contains(&browser.cookies.len()), "{}", browser.cookies.len());
}

#[tokio::test]
async fn the_log_gives_the_fix_that_fits_the_cause() {
    let (log, (provider, mut browser)) = (Log::capture(), shop().await);
    for fault in
        [Fault::Answer(502, String::new()), Fault::Answer(400, r#"{"error": "slow_down"}"#.into())]
    {
        provider.script().faults.insert("/token", fault);
        assert_eq!(log_in(&provider, &mut browser).await.status, 503);
    }
    assert!(!log.text().contains("check the"), "{}", log.text());
    provider.script().faults.clear();
    for _ in 0..2 {
        device(&provider, &browser).await;
    }
    assert_eq!(log.text().matches("lacks the claim").count(), 1);
}
