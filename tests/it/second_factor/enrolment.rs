//! Setting a factor up, recovery codes, removal and the administrator's reset.

use super::{KEY, Site, all_between, code_at, give, key_on, next_code, recovery_codes_on};
use crate::support::{
    Log, assert_has, basic, build_error, builder, minutes, routes, start_with, usual_rules,
};
use axum::routing::{any, post};
use tower_keep::{
    LoginForm,
    second_factor::{Factors, MemoryFactors, SecondFactor},
    testing::FakeClock,
};

#[tokio::test]
async fn a_factor_counts_from_its_first_code_which_is_then_used() {
    let (site, log) = (Site::open().await, Log::capture());
    let (mut device, mut other, mut remembered) = (
        site.client.device_of("clerk&rememberMe=on").await,
        site.client.device_of("clerk").await,
        site.client.remembering("clerk").await,
    );
    assert_has(&device.go("/vault").await.body, "<a href=\"/login/factor\">");
    let page = device.go("/login/factor").await;
    let (secret, before) = (key_on(&page), device.id());
    let link =
        format!("//totp/The%20Shop:clerk?secret={}&amp;issuer=The%20Shop", secret.replace(' ', ""));
    assert_eq!(
        (all_between(&page.body, "\"otpauth:", "\""), page.header("cache-control")),
        (vec![&*link], "no-store")
    );
    let wrong = device.form("/login/factor", "do=confirm&code=000000").await;
    assert_eq!(
        (wrong.status, key_on(&wrong), site.client.fresh().try_login("clerk", "pw").await.status),
        (422, secret.clone(), 200)
    );
    assert_ne!(key_on(&other.go("/login/factor").await), secret);

    let code = next_code(&secret, &site.clock);
    let codes = recovery_codes_on(&page);
    device.form("/login/factor", &format!("do=confirm&code={code}")).await;
    assert!(device.id() != before && device.status("/vault").await == 200);
    assert_eq!([other.who().await, remembered.who().await], [None, None]);
    assert_has(&give(&mut site.half_done("clerk").await, &code).await.body, "has been used");
    device.cookies.remove("JSESSIONID");
    assert_eq!(device.who().await.unwrap(), "clerk", "this device stays remembered");
    assert!(
        [&secret.replace(' ', ""), &codes[0]].iter().all(|secret| !log.text().contains(*secret))
    );
}

#[tokio::test]
async fn a_recovery_code_works_once_and_new_ones_end_the_old() {
    let site = Site::open().await;
    let (mut device, _, codes) = site.enrol("clerk").await;
    let typed = codes[0].to_uppercase().replace('-', " ").replace('0', "O");
    for status in [200, 401] {
        assert_eq!(give(&mut site.half_done("clerk").await, &typed).await.status, status);
    }
    assert_has(&device.go("/login/factor").await.body, "Recovery codes left: 9.");
    let new = recovery_codes_on(&device.form("/login/factor", "do=codes").await);
    let others = site.enrol("admin").await.2;
    for (code, status) in [(&codes[1], 401), (&others[0], 401), (&new[0], 200)] {
        assert_eq!(give(&mut site.half_done("clerk").await, code).await.status, status);
    }
}

#[tokio::test]
async fn a_change_needs_a_fresh_login_with_a_code_as_oneself() {
    let site = Site::open().await;
    let (mut stale, secret, _) = site.enrol("admin").await;
    let mut plain = site.client.device_of("clerk").await;
    site.clock.advance(minutes(16));
    let (mut acting, mut half, mut remembered) = (
        site.logged_in("admin", &secret).await,
        site.half_done("admin").await,
        site.client.remembering("guest").await,
    );
    acting.go("POST /become").await;
    for action in ["remove", "codes", "replace", "confirm"] {
        for device in [&mut stale, &mut plain, &mut half, &mut remembered] {
            assert_eq!(
                device.form("/login/factor", &format!("do={action}")).await.location(),
                "/login",
                "{action}"
            );
        }
        assert_eq!(acting.form("/login/factor", &format!("do={action}")).await.status, 403);
    }
    assert_eq!(stale.go("/login/factor").await.location(), "/login?next=%2Flogin%2Ffactor");

    let mut fresh = site.logged_in("admin", &secret).await;
    assert_eq!(
        fresh
            .send("POST /login/factor", &[("sec-fetch-site", "cross-site")], "do=remove")
            .await
            .status,
        403
    );
    let new = key_on(&fresh.form("/login/factor", "do=replace").await);
    site.logged_in("admin", &secret).await;
    fresh.form("/login/factor", &format!("do=confirm&code={}", next_code(&new, &site.clock))).await;
    assert_eq!(
        give(&mut site.half_done("admin").await, &next_code(&secret, &site.clock)).await.status,
        401
    );
    assert_has(&fresh.form("/login/factor", "do=remove").await.body, "is removed");
    assert_eq!(
        [
            fresh.status("/x").await,
            fresh.status("/vault").await,
            fresh.fresh().try_login("admin", "pw").await.status
        ],
        [200, 403, 200]
    );
}

#[tokio::test]
async fn a_reset_removes_the_factor_and_ends_its_sessions_and_half_done_logins() {
    let site = Site::open().await;
    let ((mut device, secret, _), mut half) =
        (site.enrol("clerk").await, site.half_done("clerk").await);
    for (name, had_one) in [("admin", false), ("nobody", false), ("clerk", true), ("clerk", false)]
    {
        assert_eq!(site.security.reset_second_factor(name).await.unwrap(), had_one);
    }
    assert_eq!(
        (device.who().await, give(&mut half, &next_code(&secret, &site.clock)).await.status),
        (None, 401)
    );
    assert_eq!(site.client.device_of("clerk").await.who().await.unwrap(), "clerk");
}

#[tokio::test]
async fn an_app_can_have_pages_of_its_own() {
    let factor = SecondFactor::new("Shop", MemoryFactors::new(), KEY)
        .own_code_page()
        .own_settings_page("/settings");
    let routes = routes()
        .route(
            "/login/code",
            any(async |form: LoginForm| {
                format!("{} {:?}", form.action(), form.error().map(|error| error.failure()))
            }),
        )
        .route(
            "/key",
            any(async |factors: Factors| {
                factors.begin_enrolment().await.map(|new| new.key().to_owned())
            }),
        )
        .route(
            "/confirm",
            post(async |factors: Factors, code: String| factors.confirm_enrolment(&code).await),
        );
    let clock = FakeClock::new();
    let settings = builder()
        .second_factor(factor)
        .clock(&clock)
        .rule("/vault", "authc[mfa]")
        .rule("/key", "authcBasic");
    let (_, client) = start_with(usual_rules(settings), routes).await;
    assert_eq!(
        client.fresh().with("/key", &[("authorization", &basic("clerk:pw"))]).await.status,
        403
    );
    let mut device = client.device_of("clerk").await;
    assert_has(&device.go("/vault").await.body, "href=\"/settings\"");
    assert_eq!(device.go("/login/factor").await.json()["uri"], "/login/factor");
    let secret = device.go("/key").await.body;
    assert_eq!(device.send("POST /confirm", &[], "123").await.status, 400);
    assert_eq!(
        device
            .send("POST /confirm", &[], &code_at(&secret, clock.now().as_millis() / 1000))
            .await
            .status,
        200
    );

    device.login("clerk").await;
    assert_eq!(device.go("/login/code").await.body, "/login/code None");
    assert_eq!(device.form("/login/code", "code=000000").await.body, "/login/code Some(WrongCode)");
    assert_eq!(
        device.form("/login/code", &format!("code={}", next_code(&secret, &clock))).await.status,
        303
    );
    assert_has(
        &build_error(builder().second_factor(SecondFactor::new(
            "Shop",
            MemoryFactors::new(),
            "short",
        )))
        .await,
        "openssl rand",
    );
}

#[tokio::test]
async fn a_confirmation_that_is_sent_again_or_whose_answer_is_lost_loses_nothing() {
    let site = Site::open().await;
    let mut device = site.client.device_of("clerk").await;
    let page = device.go("/login/factor").await;
    let form = format!("do=confirm&code={}", next_code(&key_on(&page), &site.clock));
    device.form("/login/factor", &form).await;
    let again = device.form("/login/factor", &form).await.body;
    assert!(again.contains("is set up already") && !again.contains("id=\"key\""), "{again}");
    assert_eq!(
        give(&mut site.half_done("clerk").await, &recovery_codes_on(&page)[0]).await.status,
        200
    );
}

#[tokio::test]
async fn recovery_codes_are_shown_before_the_factor_is_on() {
    let site = Site::open().await;
    let mut device = site.client.device_of("clerk").await;
    assert_eq!(
        recovery_codes_on(&device.go("/login/factor").await),
        recovery_codes_on(&device.go("/login/factor").await)
    );
}
