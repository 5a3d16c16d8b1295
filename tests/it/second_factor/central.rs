//! The second factor on a central server.

use super::{KEY, code_at, give, key_on, recovery_codes_on};
use crate::support::{
    Client, assert_has,
    desk::{Desk, joined, serve},
    eventually, routes,
    servers::spare_port,
    start_with,
};
use serde_json::json;
use std::time::SystemTime;

pub(super) fn desk(more: &str) -> Desk {
    let desk = Desk::with(&format!(
        "[main]\nsecurityManager.callTimeout = 30000\nmfa = keep.SecondFactor\nmfa.encryptionKey = {KEY}\n{more}"
    ));
    for user in ["root --admin", "ann"] {
        assert_eq!(desk.feed(&format!("user add {user}"), "long enough").0, 0);
    }
    desk
}

async fn password(server: &Client, name: &str) -> (u16, Client) {
    let mut device = server.fresh();
    (device.try_login(name, "long enough").await.status, device)
}

async fn enrol(device: &mut Client) -> Vec<String> {
    let page = device.go("/account/factor").await;
    let secret = key_on(&page);
    let code = code_at(&secret, SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs());
    assert_eq!(
        device.form("/account/factor", &format!("do=confirm&code={code}")).await.location(),
        "/account?saved=factor-on"
    );
    recovery_codes_on(&page)
}

#[tokio::test(flavor = "multi_thread")]
async fn users_set_one_up_apps_ask_for_it_and_administrators_must_have_it() {
    let (desk, port) = (desk("mfa.requiredOfAdministrators = true"), spare_port());
    let app = desk.json("app add shop --url https://example.com/shop --json");
    let (_server, server) =
        serve(&mut desk.keep("serve --config shiro.ini --insecure-cookies"), port);
    let (_, shop) = start_with(
        joined(&app, port)
            .rule("/open/**", "anon")
            .rule("/**", "authc[mfa]")
            .call_timeout(crate::support::minutes(1)),
        routes(),
    )
    .await;

    let (_, mut ann) = password(&server, "ann").await;
    assert_has(&ann.at(&shop).go("/shop/x").await.body, "/account/factor\">Set up");
    assert_has(&ann.go("/account").await.body, "Set up a second factor");
    let mut as_an_app = ann.clone();
    as_an_app.cookies.remove("keep_console");
    assert_eq!(
        as_an_app.status("/account/factor").await,
        303,
        "the cookie that apps see is not enough"
    );
    let codes = enrol(&mut ann).await;
    assert_eq!(ann.at(&shop).status("/shop/x").await, 200);

    let mut half = server.fresh();
    assert_eq!(
        half.form("/login?next=https://example.com/shop/x", "username=ann&password=long+enough")
            .await
            .location(),
        "/login/code"
    );
    assert_eq!(
        (half.at(&shop).who().await, half.at(&shop).go("/open/values").await.json()),
        (None, json!({}))
    );
    assert_has(&half.form("/login/code", "code=000000").await.body, "The code is wrong.");
    assert_eq!(
        half.form("/login/code", &format!("code={}", codes[0])).await.location(),
        "https://example.com/shop/x"
    );

    let (_, mut root) = password(&server, "root").await;
    assert_has(&root.go("/console").await.body, "/account/factor\">Set up");
    enrol(&mut root).await;
    assert_has(&root.go("/console/user?name=ann").await.body, "Reset the second factor");
    desk.ok("user rename ann anna");
    let link = desk.json("user link anna --json");
    server.fresh().form(link["path"].as_str().unwrap(), "password=long+enough").await;
    let (status, mut anna) = password(&server, "anna").await;
    assert_eq!(
        (status, give(&mut anna, &codes[1]).await.status),
        (401, 200),
        "neither a new name nor a new password removes it"
    );

    assert_eq!(root.form("/console/user?name=anna", "do=reset-factor").await.status, 303);
    assert_eq!((anna.status("/account").await, password(&server, "anna").await.0), (303, 200));
    eventually("the audit log has it", async || {
        let log = root.go("/console/audit").await.body;
        ["set up a second factor", "gave a wrong code", "reset the second factor of anna"]
            .iter()
            .all(|line| log.contains(line))
    })
    .await;
    assert_has(&desk.error("user reset-factor anna"), "has set up no second factor");
    desk.ok("user reset-factor root");
    eventually("root is logged out", async || root.status("/console").await == 303).await;
    assert_eq!(password(&server, "root").await.0, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_server_does_not_start_without_its_key_and_takes_a_new_one() {
    let desk = desk("");
    let start =
        || serve(&mut desk.keep("serve --config shiro.ini --insecure-cookies"), spare_port());
    let (first, server) = start();
    let codes = enrol(&mut password(&server, "ann").await.1).await;
    drop(first);
    assert_has(&desk.error("serve --listen 127.0.0.1:0"), "set `mfa.encryptionKey`");
    for (old, code) in
        [format!("mfa.oldEncryptionKey = {KEY}"), String::new()].iter().zip(&codes[..])
    {
        desk.write("shiro.ini", &format!("mfa = keep.SecondFactor\nmfa.encryptionKey = new {KEY}\nmfa.totpSecrets = root:{}\n{old}", super::SECRET));
        let (_server, server) = start();
        assert_eq!(
            (
                password(&server, "root").await.0,
                give(&mut password(&server, "ann").await.1, code).await.status
            ),
            (401, 200)
        );
    }
    desk.ok("user remove ann");
    drop(serve(&mut desk.keep("serve"), spare_port()));
    assert_has(
        &Desk::with("").ok("schema --database sqlite::memory: --factors"),
        "CREATE TABLE IF NOT EXISTS keep_factors",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_audit_log_has_the_limit_and_a_recovery_code_and_a_reset_takes_the_name_in_the_log() {
    let desk = desk("");
    let (_server, server) =
        serve(&mut desk.keep("serve --config shiro.ini --insecure-cookies"), spare_port());
    let codes = enrol(&mut password(&server, "ann").await.1).await;
    let (_, mut ann) = password(&server, "ann").await;
    for _ in 0..5 {
        give(&mut ann, "000000").await;
    }
    give(&mut password(&server, "ann").await.1, &codes[0]).await;
    desk.ok("user rename ann anna");
    desk.ok("user reset-factor ann");
    let (_, mut root) = password(&server, "root").await;
    eventually("the audit log has both", async || {
        let log = root.go("/console/audit").await.body;
        log.contains("reached the limit") && log.contains("used a recovery code")
    })
    .await;
}

#[tokio::test]
async fn settings_in_code_leave_the_console_under_the_demand_of_an_earlier_file() {
    use tower_keep::{
        SecurityManager, central,
        second_factor::{MemoryFactors, SecondFactor},
        sql::Database,
    };
    let desk = desk("");
    let url = format!("sqlite:{}", desk.path("keep.db").display());
    let directory = central::Directory::open(Database::from_url(&url).unwrap()).await.unwrap();

    let settings = SecurityManager::builder()
        .ini("mfa = keep.SecondFactor\nmfa.requiredOfAdministrators = true")
        .second_factor(SecondFactor::new("Shop", MemoryFactors::new(), KEY));
    let server = central::Server::start(directory, "/", settings).await.unwrap();
    let mut root = Client::new(server.router());
    root.form("/login", "username=root&password=long+enough").await;
    assert_eq!(root.status("/console").await, 403);
}
