//! The one gate, and the login that waits behind it.

use super::{SECRET, Site, give, next_code};
use crate::support::{
    Client, UserTable, accounts, assert_has, basic, build_error, builder, minutes, recording,
    start, usual_rules,
};
use serde_json::json;
use tower_keep::{
    Account, BoxError, EventKind, Login, LoginFailure, MemoryRealm, Realm, SecurityManager,
    WhenFull, credentials::PasswordHash, store::MemoryStore, testing::TestUser,
};

#[tokio::test]
async fn a_form_login_is_a_guest_until_its_code_and_then_goes_where_it_was_going() {
    let (settings, events) = recording(builder());
    let Site { mut client, clock, .. } = Site::fixed(settings).await;
    client.go("/open/set/cart").await;
    let (stranger, asked) = (client.id(), client.go("/vault?page=2").await);
    let half = client.form(asked.location(), "username=clerk&password=pw&rememberMe=on").await;
    assert_eq!(
        (half.status, half.location(), client.cookies.contains_key("rememberMe")),
        (303, "/login/code", false)
    );
    let mut copy = client.clone();
    assert_eq!(
        (client.who().await, client.go("/open/values").await.json()),
        (None, json!({"cart": 1}))
    );
    assert_has(&client.go("/login/code").await.body, "autocomplete=\"one-time-code\"");
    assert_has(&client.form("/login/code", "code=000000").await.body, "The code is wrong.");

    let code = next_code(SECRET, &clock);
    let done = client.form("/login/code", &format!("code=+{}+{}", &code[..3], &code[3..])).await;
    assert_eq!(
        (done.location(), client.status("/vault").await, client.status("/open/guarded").await),
        ("/vault?page=2", 200, 200)
    );
    assert!(
        stranger != copy.id()
            && copy.id() != client.id()
            && client.cookies.contains_key("rememberMe")
    );
    assert_eq!(client.go("/open/values").await.json(), json!({"cart": 1}));
    assert_eq!(
        (copy.who().await, give(&mut copy, &next_code(SECRET, &clock)).await.status),
        (None, 401)
    );
    assert_eq!(client.go("/login/code").await.location(), "/");
    let events: Vec<_> = events
        .lock()
        .iter()
        .copied()
        .filter(|kind| {
            matches!(kind, EventKind::CodeAsked | EventKind::Login | EventKind::LoginFailure(_))
        })
        .take(3)
        .collect();
    assert_eq!(
        events,
        [EventKind::CodeAsked, EventKind::LoginFailure(LoginFailure::WrongCode), EventKind::Login]
    );

    client.cookies.remove("JSESSIONID");
    assert_eq!(
        [client.status("/known/x").await, client.status("/vault").await],
        [200, 303],
        "remembered, and no more"
    );
}

#[tokio::test]
async fn a_json_login_gets_401_and_a_cookie_and_then_a_token() {
    let site = Site::fixed(builder()).await;
    let mut client = site.client.fresh();
    let (wrong, half) =
        (client.try_login("clerk", "wrong").await, client.try_login("clerk", "pw").await);
    assert_eq!((half.status, half.header("content-type")), (401, "application/problem+json"));
    assert_eq!(
        [&wrong.json()["second_factor"], &half.json()["second_factor"], &half.json()["token"]],
        [&json!(null), &json!(["totp"]), &json!(null)]
    );
    assert_eq!(give(&mut client, "000000").await.json()["second_factor"], json!(["totp"]));
    assert_eq!(
        give(&mut client, &next_code(SECRET, &site.clock)).await.json()["token"],
        client.id()
    );

    let site =
        Site::fixed(builder().ini("securityManager.sessionManager.sessionIdCookieEnabled = false"))
            .await;
    let token = site.client.fresh().try_login("clerk", "pw").await.json()["token"]
        .as_str()
        .unwrap()
        .to_owned();
    let headers =
        [("content-type", "application/json"), ("authorization", &format!("Bearer {token}"))];
    let body = json!({"code": next_code(SECRET, &site.clock)}).to_string();
    assert_eq!(site.client.fresh().send("POST /login/code", &headers, &body).await.status, 200);
}

struct Keys;

impl Realm for Keys {
    async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
        Ok(None)
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        Ok((login.bearer() == Some("key") || login.token::<u8>().is_some())
            .then(|| Account::without_password("clerk")))
    }
}

#[tokio::test]
async fn no_way_in_skips_the_code_and_a_key_needs_none() {
    let settings = builder()
        .realm(Keys)
        .rule("/key/vault", "authcBearer, authc[mfa]")
        .rule("/key/**", "authcBearer");
    let site = Site::fixed(
        settings.rule("/once", "noSessionCreation, authc").ini("authcBasic.enabled = true"),
    )
    .await;
    for how in ["account", "proven"] {
        let mut device = site.client.fresh();
        assert_eq!(
            device.go(&format!("POST /open/vouch/{how}/clerk")).await.location(),
            "/login/code"
        );
        assert_eq!(device.who().await, None);
        give(&mut device, &next_code(SECRET, &site.clock)).await;
        assert_eq!(device.status("/vault").await, 200, "{how}");
    }
    let mut job = site.security.subject();
    assert_eq!(
        job.login(Login::with_token(7u8)).await.unwrap_err().failure(),
        LoginFailure::CodeNeeded
    );
    job.login(Login::with_code(next_code(SECRET, &site.clock))).await.unwrap();
    assert!(job.has_second_factor());

    let call = async |path: &str, value: &str| {
        site.client.fresh().with(path, &[("authorization", value)]).await
    };
    let refused = call("/basic", &basic("clerk:pw")).await;
    assert_eq!(
        (
            refused.status,
            refused.set_cookies().len(),
            call("/basic", &basic("admin:pw")).await.status
        ),
        (401, 0, 200)
    );
    assert_has(&refused.body, "has a second factor");
    assert_eq!(
        [call("/key/x", "Bearer key").await.status, call("/key/vault", "Bearer key").await.status],
        [200, 403]
    );
}

#[tokio::test]
async fn a_remember_me_token_from_before_the_factor_is_refused() {
    let store = MemoryStore::new();
    let (_, before) = start(usual_rules(builder().store(store.clone()))).await;
    let (clerk, admin) = (before.remembering("clerk").await, before.remembering("admin").await);
    let session = before.device_of("clerk").await;
    let site = Site::fixed(builder().store(store)).await;
    assert_eq!(
        [clerk.at(&site.client).who().await, admin.at(&site.client).who().await],
        [None, Some("admin".into())]
    );
    assert_eq!(session.at(&site.client).status("/vault").await, 403);
}

#[tokio::test]
async fn an_instance_that_knows_no_factors_sees_a_guest() {
    let store = MemoryStore::new();
    let (site, (_, other)) = (
        Site::fixed(builder().store(store.clone())).await,
        start(usual_rules(builder().store(store))).await,
    );
    let half = site.half_done("clerk").await;
    assert_eq!(
        (half.at(&other).who().await, half.at(&other).go("/open/values").await.json()),
        (None, json!({}))
    );
    assert!(site.security.sessions_of("clerk").await.unwrap().is_empty());
}

#[tokio::test]
async fn a_half_done_login_ends_with_time_a_logout_a_new_password_or_a_lock() {
    let table = UserTable::of("users", &[("clerk", "pw", &[])]);
    let site = Site::fixed(SecurityManager::builder().realm(table.clone())).await;
    let refusal = async |mut device: Client| {
        let answer = give(&mut device, &next_code(SECRET, &site.clock)).await;
        assert_eq!(
            (answer.status, &answer.json()["second_factor"], device.who().await),
            (401, &json!(null), None)
        );
        answer.body
    };
    let mut late = site.half_done("clerk").await;
    site.clock.advance(minutes(5));
    assert_eq!(
        late.form("/login/code", "code=000000").await.location(),
        "/login?error=login_expired"
    );
    assert_has(&refusal(late).await, "Log in again");
    let left = site.half_done("clerk").await;
    left.clone().go("POST /logout").await;
    refusal(left).await;
    let [locked, changed] = [site.half_done("clerk").await, site.half_done("clerk").await];
    table.change("clerk", |row| row.status = tower_keep::AccountStatus::Locked);
    assert_has(&refusal(locked).await, "locked");
    table.change("clerk", |row| {
        (row.status, row.hash) = (Default::default(), PasswordHash::plain("new"))
    });
    refusal(changed).await;
}

#[tokio::test]
async fn a_login_in_a_session_ends_that_one_and_keeps_only_its_own_user_s_values() {
    let site = Site::fixed(builder().session_limit(1, WhenFull::RefuseNewest)).await;
    let mut device = site.client.device_of("admin&rememberMe=on").await;
    device.go("/open/set/admins").await;
    let mut copy = device.clone();
    device.login("clerk").await;
    assert_eq!(
        (device.who().await, copy.who().await, device.go("/open/values").await.json()),
        (None, None, json!({}))
    );
    for _ in 0..2 {
        assert_eq!(give(&mut device, &next_code(SECRET, &site.clock)).await.status, 200);
        device.go("/open/count").await;
        device.login("clerk").await;
    }
    assert_eq!(device.go("/open/values").await.json(), json!({"count": 2}));
    device.login("admin").await;
    assert_eq!(device.go("/open/values").await.json(), json!({}));
}

#[tokio::test]
async fn another_spelling_of_the_account_owes_the_code_and_another_account_does_not() {
    let site = Site::fixed(
        SecurityManager::builder().realm(UserTable::of("users", &[("clerk", "pw", &[])])),
    )
    .await;
    site.logged_in("CLERK", SECRET).await;
    let both = accounts().user("Clerk", PasswordHash::plain("other"), []);
    assert_eq!(
        Site::fixed(SecurityManager::builder().realm(both))
            .await
            .client
            .try_login("Clerk", "other")
            .await
            .status,
        200
    );
}

#[tokio::test]
async fn the_rule_passes_only_those_who_gave_a_code_also_after_a_new_id() {
    let users = MemoryRealm::new()
        .user("clerk", PasswordHash::plain("pw"), ["a"])
        .user("guest", PasswordHash::plain("pw"), [])
        .role("a", ["*"]);
    let site = Site::fixed(SecurityManager::builder().realm(users)).await;
    let (mut clerk, mut guest) =
        (site.logged_in("clerk", SECRET).await, site.client.device_of("guest").await);
    for line in ["POST /renew", "POST /become"] {
        assert_eq!([clerk.status(line).await, clerk.status("/vault").await], [200; 2]);
    }
    assert_eq!(
        [
            guest.status("/vault").await,
            guest.status("/open/guarded").await,
            site.client.fresh().status("/vault").await
        ],
        [403, 403, 303]
    );
    for (name, allowed) in [("clerk", true), ("guest", false)] {
        assert_eq!(
            site.security
                .explain(http::Request::get("/vault").body(()).unwrap(), Some(name))
                .await
                .unwrap()
                .is_allowed(),
            allowed
        );
    }
    for (user, status) in
        [(TestUser::named("x"), 403), (TestUser::named("x").with_second_factor(), 200)]
    {
        assert_eq!(
            site.client
                .fresh()
                .run(user.sign(http::Request::get("/vault").body(Default::default()).unwrap()))
                .await
                .status,
            status
        );
    }
}

#[tokio::test]
async fn another_site_cannot_post_a_code() {
    let site = Site::fixed(builder()).await;
    let mut half = site.half_done("clerk").await;
    let body = format!("code={}", next_code(SECRET, &site.clock));
    assert_eq!(
        half.send("POST /login/code", &[("sec-fetch-site", "cross-site")], &body).await.status,
        403
    );
    assert_eq!(half.form("/login/code?next=//elsewhere.invalid", &body).await.location(), "/");
}

#[tokio::test]
async fn mistakes_in_a_file_name_their_fix_and_show_no_secret() {
    let file = |lines: &str| {
        SecurityManager::builder().ini(format!("[main]\nmfa = keep.SecondFactor\n{lines}"))
    };
    for (lines, words) in [
        ("mfa.totpSecrets = ann:JBSWY3DPEHPK3PX1", "item 1 of `totpSecrets` cannot be read"),
        ("mfa.totpSecrets = ann:JBSWY3DP", "16 or more characters"),
        ("mfa.totpSecrets = JBSWY3DPEHPK3PXP", "write `name:SECRET`"),
        ("mfa.totpSecrets = ann:JBSWY3DPEHPK3PXP bob:JBSWY3DPEHPK3PXP", "put a comma between them"),
        ("mfa.totpSecrets = ann:JBSWY3DPEHPK3PXP, ann:JBSWY3DPEHPK3PXP", "for the second time"),
        ("mfa.totpSecret = ann:JBSWY3DPEHPK3PXP", "did you mean `totpSecrets`?"),
        ("mfa.totpSecrets = ann:${NOT_SET_ANYWHERE}", "NOT_SET_ANYWHERE"),
        ("mfa.encryptionKey = JBSWY3DPEHPK3PXP", "needs a database"),
        ("mfa.issuer = Shop: main", "no colon"),
        ("[urls]\n/** = authc[permissive, mfa]", "remove one"),
    ] {
        let error = build_error(file(lines)).await;
        assert_has(&error, words);
        assert!(!error.contains("JBSWY3DP"), "{error}");
    }
    let found = file("mfa.totpSecrets = anne:jbsw y3dp ehpk 3pxp====\n[users]\nann = pw")
        .build()
        .await
        .unwrap()
        .diagnostics();
    assert_has(&format!("{found:?}"), "did you mean `ann`?");
}

#[tokio::test]
async fn a_rule_that_nobody_could_pass_gets_a_warning() {
    let found = builder().rule("/**", "authc[mfa]").build().await.unwrap().diagnostics();
    assert_has(&format!("{found:?}"), "nobody can pass `mfa`");
    assert!(!format!("{:?}", Site::open().await.security.diagnostics()).contains("mfa`"));
}

/// Finds its user 7 by an address.
struct ByAddress(Option<&'static str>);

impl Realm for ByAddress {
    async fn account(&self, name: &str) -> Result<Option<Account>, BoxError> {
        self.account_of(if name == "ann@example.test" { "7" } else { "" }).await
    }

    async fn account_of(&self, id: &str) -> Result<Option<Account>, BoxError> {
        Ok((id == "7").then(|| {
            self.0
                .into_iter()
                .fold(Account::new(id, PasswordHash::plain("pw")), Account::login_name)
        }))
    }
}

#[tokio::test]
async fn a_secret_under_a_name_that_would_never_match_stops_the_build() {
    let settings = |realm| {
        SecurityManager::builder()
            .realm(realm)
            .ini(format!("mfa = keep.SecondFactor\nmfa.totpSecrets = ann@example.test:{SECRET}"))
    };
    assert_has(&build_error(settings(ByAddress(None))).await, "write `7`");
    let site = Site::with(settings(ByAddress(Some("ann@example.test"))), Default::default()).await;
    assert_eq!(
        site.client.fresh().go("POST /open/vouch/account/7").await.location(),
        "/login/code"
    );
}

#[tokio::test]
async fn a_misspelt_or_misplaced_mfa_stops_the_build() {
    for rule in ["authc[mfaa]", "authc[2fa]", "user[mfa]", "authc[totp]"] {
        let file = format!("mfa = keep.SecondFactor\nmfa.totpSecrets = clerk:{SECRET}");
        assert_has(&build_error(builder().ini(file).rule("/**", rule)).await, "write `authc[mfa]`");
    }
}

#[tokio::test]
async fn a_misspelt_class_of_this_crate_gets_its_name() {
    assert_has(
        &build_error(builder().ini("mfa = keep.Secondfactor")).await,
        "did you mean `keep.SecondFactor`?",
    );
}

#[tokio::test]
async fn an_explanation_says_that_basic_fails_for_a_user_with_a_factor() {
    let site = Site::fixed(builder()).await;
    let explained = site
        .security
        .explain(http::Request::get("/basic").body(()).unwrap(), Some("clerk"))
        .await
        .unwrap();
    assert_has(&explained.to_string(), "Basic cannot carry");
}
