//! Providers in a shiro.ini, under the `keep` command and behind the central server.

use super::{log_in_at, stand_in::StandIn};
use crate::support::{
    assert_has,
    desk::{Desk, serve},
    eventually,
    servers::spare_port,
};
use serde_json::json;

fn main_section(issuer: &str) -> String {
    format!(
        "[main]\ncompany = keep.OidcRealm\ncompany.issuer = {issuer}\ncompany.clientId = shop\ncompany.clientSecret = s3cret\n\
         company.publicUrl = https://shop.example\ncompany.scopes = openid, email\ncompany.rolesClaim = groups\n"
    )
}

pub(super) fn file(issuer: &str) -> String {
    format!(
        "{}api = keep.JwtRealm\napi.issuer = {issuer}\napi.audience = orders\napi.rolesClaim = groups\napi.requiredClaims = typ=Bearer\n\
         [roles]\nstaff = stock:read\n[urls]\n/api/** = authcBearer, perms[stock:read]\n/** = authc, perms[stock:read]\n",
        main_section(issuer)
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn check_and_explain_connect_to_nothing_and_try_logs_in() {
    let provider = StandIn::start().await;
    let desk = Desk::with(&file(&provider.url));
    desk.ok("check shiro.ini --strict");
    for (request, outcome) in [
        ("/page", "to /login?next="),
        ("/login/company", "starts a login at the provider"),
        ("/page --user company:ann", "the realm `company`, which cannot be asked here"),
        ("/api/x --user api:ann", "the realm `api`, which cannot be asked here"),
    ] {
        assert_has(&desk.ok(&format!("explain shiro.ini GET {request}")), outcome);
    }
    assert!(provider.script().calls.is_empty());

    provider.script().id_token = json!({"groups": ["staff"]});
    let (_app, mut browser) = serve(&mut desk.keep("try shiro.ini"), spare_port());
    assert_eq!(browser.go("/login").await.location(), "/login/company");
    log_in_at("/login/company", &provider, &mut browser).await;
    assert_eq!(browser.go("/page").await.principal().unwrap(), "company:ann");
    let token = format!(
        "Bearer {}",
        provider.token(json!({"aud": "orders", "typ": "Bearer", "groups": "staff"}))
    );
    assert_eq!(
        browser.fresh().with("/api/x", &[("authorization", &token)]).await.principal().unwrap(),
        "api:ann"
    );
}

#[test]
fn each_mistake_names_its_line_and_no_secret() {
    let usual = file("https://id.example");
    for (old, new, words) in [
        ("company.publicUrl", "#", "`company.publicUrl` is missing"),
        ("company.rolesClaim", "company.roleClaim", "did you mean `rolesClaim`?"),
        ("company.clientSecret", "company.clientSecrt", "did you mean `clientSecret`?"),
        ("= s3cret", "= \"s3cret\"", "the quotes"),
        ("company.scopes = openid, email", "company.preset = gogle", "the presets of"),
        (
            "company.scopes = openid, email",
            "company.preset = entra",
            "`company.tenants` is missing",
        ),
        ("api.audience", "#", "`api.audience` is missing"),
        ("typ=Bearer", "typ", "name=value"),
        ("api.rolesClaim = groups", "api.secret = s3cret", "32 bytes"),
        ("api.rolesClaim = groups", "api.publicKeyFile = missing.pem", "missing.pem"),
    ] {
        let text = Desk::with(&usual.replace(old, new)).error("check shiro.ini");
        assert!(
            text.contains(words) && text.contains("shiro.ini:") && !text.contains("s3cret"),
            "{text}"
        );
    }
    let desk = Desk::with(&usual.replace("api.rolesClaim = groups", "api.publicKeyFile = key.pem"));
    desk.write(
        "key.pem",
        &format!("\u{feff}{}", include_str!("sample-rsa.pem").replace('\n', "\r\n")),
    );
    desk.ok("check shiro.ini --strict");
}

#[test]
fn the_manuals_files_load() {
    for block in include_str!("../../../docs/providers.md").split("```ini\n").skip(1) {
        Desk::with(&block.split("```").next().unwrap().replace("${CLIENT_SECRET}", "sample"))
            .ok("check shiro.ini --strict");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_central_server_takes_a_provider_and_gives_the_roles_itself() {
    let (provider, port) = (StandIn::start().await, spare_port());
    let desk = Desk::with("[roles]\nstaff = stock:read\n[urls]\n/** = user, roles[staff]");
    desk.write("keep.ini", &main_section(&provider.url));
    let app = desk.json("app add shop --url https://shop.example/shop");
    desk.ok("import shiro.ini --app shop");
    let (_server, mut browser) =
        serve(&mut desk.keep("serve --base-path /auth --config keep.ini"), port);
    let mut command = desk.keep(&format!("try shiro.ini --central http://127.0.0.1:{port}/auth"));
    command
        .env("KEEP_APP_KEY", app["key"].as_str().unwrap())
        .env("KEEP_APP_SECRET", app["secret"].as_str().unwrap());
    let (_app, shop) = serve(&mut command, spare_port());

    provider.script().id_token = json!({"groups": ["staff", "administrator"], "sid": "one"});
    let start = format!("/auth/login/company?app={}", app["key"].as_str().unwrap());
    assert_has(&browser.go(&start.replace("/company", "")).await.body, &start);
    assert_eq!(
        log_in_at(&start, &provider, &mut browser).await.location(),
        "https://shop.example/shop/"
    );
    assert_eq!(
        [browser.status("/auth/console").await, browser.at(&shop).status("/page").await],
        [403; 2]
    );
    desk.ok("grant company:ann --app shop --role staff");
    desk.ok("user rename company:ann ann");
    eventually("the app knows her", async || {
        browser.at(&shop).go("/page").await.body.contains("\"ann\"")
    })
    .await;

    let token = provider
        .token(json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}));
    assert_eq!(
        browser
            .fresh()
            .form("/auth/login/company/logout", &format!("logout_token={token}"))
            .await
            .status,
        200
    );
    eventually("she is logged out", async || browser.at(&shop).status("/page").await == 303).await;
    desk.ok("user lock ann");
    assert_has(&log_in_at(&start, &provider, &mut browser).await.body, "locked");
}
