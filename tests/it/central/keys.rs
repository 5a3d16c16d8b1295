//! An app's API keys for the server's users, and the calls that only the server can serve.

use crate::support::{
    Client, Log, assert_has,
    desk::{Desk, joined, serve},
    eventually, minutes,
    servers::{Process, spare_port},
    start,
};
use tower_keep::{
    Account, BoxError, Builder, ErrorKind, Grants, Login, OneTimeToken, Realm,
    second_factor::Factors,
};

/// `read-OWNER` is a key that only reads, and `full-OWNER` has no limit.
struct Keys;

impl Realm for Keys {
    async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
        Ok(None)
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        let limit = Grants::new().permissions(["page:read", "bill:read"]);
        Ok(match login.bearer().and_then(|key| key.split_once('-')) {
            Some(("read", owner)) => Some(Account::without_password(owner).limited_to(limit)),
            Some(("full", owner)) => Some(Account::without_password(owner)),
            _ => None,
        })
    }
}

/// A running server with `clerk` and `guest`, and the settings of its app.
fn shop() -> (Desk, Process, Client, Builder) {
    let (desk, port) = (Desk::with(super::SHOP), spare_port());
    let app = desk.json("app add shop --url https://example.com/shop --json");
    desk.ok("import shiro.ini --app shop");
    let (process, server) = serve(&mut desk.keep("serve --insecure-cookies"), port);
    (desk, process, server, joined(&app, port))
}

fn id_of(desk: &Desk, name: &str) -> String {
    let listed = desk.json("user list --json");
    let users = listed.as_array().unwrap();
    users.iter().find(|user| user["name"] == name).unwrap()["id"].as_str().unwrap().into()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_limited_key_has_what_its_owner_has_on_the_server_and_follows_them() {
    let ((desk, _process, server, app), log) = (shop(), Log::capture());
    let rules = app.rule("/{thing}/{verb}", "authcBearer, perms[{thing}:{verb}]");
    let (security, app) = start(rules.realm(Keys)).await;
    let mut owner = server.fresh();
    assert_eq!(owner.try_login("clerk", "clerk-pw").await.status, 200);
    let (id, owner) = (id_of(&desk, "clerk"), owner.at(&app));
    let call = async |device: &Client, path: &str, key: &str| {
        device.clone().with(path, &[("authorization", &format!("Bearer {key}"))]).await
    };
    let key = format!("read-{id}");
    for device in [&app, &owner] {
        assert_eq!(call(device, "/page/read", &key).await.principal().unwrap(), "clerk");
        for path in ["/page/edit", "/bill/read"] {
            assert_eq!(call(device, path, &key).await.status, 403);
        }
    }
    assert_eq!(call(&server, "/account", &key).await.status, 401);
    for wrong in [format!("full-{id}"), "read-clerk".into(), format!("read-{}", "0".repeat(32))] {
        assert_eq!(call(&app, "/page/read", &wrong).await.status, 401);
    }
    assert_has(&log.text(), "`central::User::id`");

    security.reload().await.unwrap();
    desk.ok("user rename clerk seller");
    desk.ok("user rename guest clerk");
    assert_eq!(call(&app, "/page/read", &key).await.principal().unwrap(), "seller");
    for (command, status) in [
        ("user lock seller", 401),
        ("user unlock seller", 200),
        ("revoke seller --app shop --role seller", 403),
        ("user remove seller", 401),
    ] {
        desk.ok(command);
        eventually(command, async || call(&app, "/page/read", &key).await.status == status).await;
    }
    assert_eq!(desk.feed("user add late", "long enough").0, 0);
    assert_eq!(
        call(&app, "/page/read", &format!("read-{}", id_of(&desk, "late"))).await.status,
        403
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn what_only_the_server_can_do_is_no_outage_and_no_wrong_password_in_an_app() {
    let (_desk, _process, mut server, app) = shop();
    let security = app.ini(super::SHOP).build().await.unwrap();
    server.try_login("clerk", "clerk-pw").await;
    let mut subject = security.subject_for_session(&server.id()).await.unwrap();
    let errors = [
        subject.check_password("clerk-pw").await.unwrap_err().into(),
        subject.sessions().await.unwrap_err(),
        subject.renew().await.unwrap_err(),
        security.end_sessions_of("clerk").await.unwrap_err(),
        Factors::of(&subject).status().await.unwrap_err(),
        Factors::of(&subject).begin_enrolment().await.unwrap_err(),
        security.reset_second_factor("clerk").await.unwrap_err(),
        security.issue_token(OneTimeToken::new("reset", minutes(1))).await.unwrap_err(),
        security.peek_token("reset", "any").await.unwrap_err(),
        security.redeem_token("reset", "any").await.unwrap_err(),
        security.clear_login_failures("clerk").await.unwrap_err(),
        security.clear_login_failures_from([127, 0, 0, 1].into()).await.unwrap_err(),
        subject.login(Login::as_account("clerk")).await.unwrap_err().into(),
        subject.login(Login::with_password("clerk", "clerk-pw")).await.unwrap_err().into(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::Misuse, "{error:?}");
        assert_has(&format!("{error:?}"), "only the central server");
    }
    assert_has(&format!("{:?}", security.diagnostics()), "`iniRealm` has no effect");
}
