//! An operator's commands, beside a running server.

use super::between;
use crate::{
    stores::sql::run_sql,
    support::{
        Client, assert_has,
        desk::{Desk, serve},
        eventually,
        servers::{Process, Server, spare_port},
    },
};
use std::os::unix::fs::PermissionsExt;

const FILE: &str =
    "[users]\nclerk = clerk-pw, staff\n[roles]\nstaff = doc:*\n[urls]\n/** = user, roles[staff]\n";

fn start(desk: &Desk, more: &str) -> (Process, Client) {
    serve(&mut desk.keep(&format!("serve --insecure-cookies{more}")), spare_port())
}

fn stop(mut server: Process) {
    server.signal("TERM");
    assert!(server.0.wait().unwrap().success());
}

async fn log_in(server: &Client, name: &str, password: &str) -> Option<Client> {
    let mut browser = server.fresh();
    (browser.form("/login", &format!("username={name}&password={password}")).await.status == 303)
        .then_some(browser)
}

fn shop() -> Desk {
    let desk = Desk::with(FILE);
    desk.write("app.json", &desk.ok("app add shop --url http://127.0.0.1"));
    desk.ok("import shiro.ini --app shop");
    desk
}

#[tokio::test]
async fn a_lost_administrator_is_recovered_with_or_without_a_server() {
    let desk = Desk::with("");
    assert_has(&desk.error("user passwd root"), "there is no database at");
    assert!(!desk.path("keep.db").exists());
    assert_has(&desk.feed("user add root --admin", "short\n").1, "at least 8 characters");
    assert_eq!(desk.feed("user add root --admin", "forgotten-one\n").0, 0);
    assert_eq!(desk.feed("user passwd ROOT", "forgotten-two\r\n").0, 0);
    let (_server, server) = start(&desk, "");
    let mut old = log_in(&server, "root", "forgotten-two").await.unwrap();
    assert_eq!(old.status("/console").await, 200);
    assert_eq!(desk.feed("user passwd root", "the third one\n").0, 0);
    eventually("the old session ends", async || old.status("/console").await == 303).await;
    assert!(log_in(&server, "root", "the third one").await.is_some());
    for command in ["lock", "remove"] {
        assert_has(&desk.error(&format!("user {command} root")), "the last administrator");
    }
    let link = desk.json("user add second --admin --link --json");
    assert_eq!(
        server.fresh().form(link["path"].as_str().unwrap(), "password=their own one").await.status,
        303
    );
    assert_eq!(
        log_in(&server, "second", "their own one").await.unwrap().status("/console").await,
        200
    );
    assert_eq!(
        desk.ok("user list"),
        "root\tactive\tadministrator\nsecond\tactive\tadministrator\n"
    );
}

/// An app keeps grants for a minute, so only a notice brings these changes about in time.
async fn commands_reach_an_app(store: &str) {
    let (desk, port) = (shop(), spare_port());
    let (_server, server) =
        serve(&mut desk.keep(&format!("serve --insecure-cookies{store}")), port);
    let credentials = std::fs::read_to_string(desk.path("app.json")).unwrap();
    let mut command = desk.keep(&format!("try shiro.ini --central http://127.0.0.1:{port}"));
    command
        .env("KEEP_APP_KEY", between(&credentials, "key\":\"", "\""))
        .env("KEEP_APP_SECRET", between(&credentials, "secret\":\"", "\""));
    let (_app, app) = serve(&mut command, spare_port());
    let mut device = log_in(&server, "clerk", "clerk-pw").await.unwrap().at(&app);
    for (command, status, name) in [
        ("user list", 200, Some("clerk")),
        ("revoke clerk --app shop --role staff", 403, None),
        ("grant clerk --app shop --role staff", 200, Some("clerk")),
        ("user rename clerk seller", 200, Some("seller")),
        ("user lock seller", 303, None),
        ("user unlock seller", 303, None),
    ] {
        desk.ok(command);
        eventually(command, async || {
            let answer = device.go("/page").await;
            answer.status == status && (status != 200 || answer.principal().as_deref() == name)
        })
        .await;
    }
    assert_has(&desk.error("grant seller --app shop --role staf"), "did you mean `staff`?");
    assert_has(
        &desk.error("revoke seller --app shop --role staf"),
        "The roles of seller there are: staff",
    );
    assert_has(&desk.error("user lock clerk"), "There is no user “clerk”");
}

#[tokio::test]
async fn commands_reach_a_running_app() {
    commands_reach_an_app("").await;
}

#[tokio::test]
#[ignore = "starts redis-server"]
async fn commands_reach_a_running_app_through_redis() {
    let redis = Server::redis("").await;
    commands_reach_an_app(&format!(" --store {}", redis.url)).await;
}

#[tokio::test]
async fn a_lock_that_no_server_has_seen_still_ends_the_sessions() {
    let desk = shop();
    let (first, server) = start(&desk, "");
    let device = log_in(&server, "clerk", "clerk-pw").await.unwrap();
    stop(first);
    desk.ok("user lock clerk");
    desk.ok("user unlock clerk");
    let (_second, server) = start(&desk, "");
    assert_eq!(device.at(&server).status("/").await, 303);
}

#[tokio::test]
async fn the_file_is_private_and_whole_after_a_stop_and_a_backup_is_while_it_is_served() {
    let desk = shop();
    let (process, server) = start(&desk, "");
    let first = log_in(&server, "clerk", "clerk-pw").await.unwrap();
    desk.ok("backup copy.db");
    assert_has(&desk.error("backup copy.db"), "exists already");
    assert_has(&desk.error("backup nowhere/copy.db"), "cannot be written");
    let second = log_in(&server, "clerk", "clerk-pw").await.unwrap();
    for name in ["keep.db", "keep.db-wal", "copy.db"] {
        assert_eq!(
            desk.path(name).metadata().unwrap().permissions().mode() & 0o777,
            0o600,
            "{name}"
        );
    }
    stop(process);
    std::fs::copy(desk.path("keep.db"), desk.path("stopped.db")).unwrap();
    for (file, statuses) in [("copy.db", [200, 303]), ("stopped.db", [200, 200])] {
        let (_server, server) = start(&desk, &format!(" --database sqlite:{file}"));
        assert_eq!(
            [first.at(&server).status("/").await, second.at(&server).status("/").await],
            statuses,
            "{file}"
        );
    }
}

#[tokio::test]
async fn a_config_file_sets_limits_and_realms_and_cannot_open_the_console() {
    let (desk, manual) = (shop(), include_str!("../../../docs/central.md"));
    let table = "CREATE TABLE users (username TEXT, password TEXT); CREATE TABLE user_roles (username TEXT, role_name TEXT);";
    run_sql(
        &format!("sqlite://{}", desk.path("keep.db").display()),
        &format!("{table} INSERT INTO users VALUES ('ann', 'ann-pw')"),
    )
    .await;
    let more = "staff = org.apache.shiro.realm.jdbc.JdbcRealm\nauthc.loginUrl = /elsewhere\nauthc.usernameParam = u\nroles.enabled = false\n";
    desk.write("keep.ini", &format!("{}{more}", between(manual, "```ini\n", "```")));
    let (_server, server) = start(&desk, " --config keep.ini");
    let mut devices = Vec::new();
    for _ in 0..4 {
        devices.push(log_in(&server, "ann", "ann-pw").await.unwrap());
    }
    assert_eq!(
        [
            devices[0].status("/").await,
            devices[1].status("/").await,
            devices[1].status("/console").await
        ],
        [303, 200, 403]
    );
    for (guess, status) in [200, 200, 200, 200, 200, 429].into_iter().enumerate() {
        assert_eq!(
            server.fresh().form("/login", &format!("username=clerk&password={guess}")).await.status,
            status
        );
    }
    assert_has(&desk.ok("user list"), "ann\tactive\tfrom staff");

    desk.write("odd.ini", "securityManager.sessionManager.sessionLimit = 0");
    for (file, words) in [
        ("shiro.ini", "has `[urls]`"),
        ("odd.ini", "a number from 1"),
        ("missing.ini", "missing.ini"),
    ] {
        assert_has(&desk.error(&format!("serve --listen 127.0.0.1:0 --config {file}")), words);
    }
}

#[test]
fn a_restore_gives_no_id_a_second_time() {
    let desk = shop();
    desk.ok("backup copy.db");
    let [first, second] = ["keep.db", "copy.db"].map(|file| {
        desk.ok(&format!("user add dave --link --database sqlite:{file}"));
        desk.json(&format!("user list --json --database sqlite:{file}"))
    });
    assert!(first[0]["id"] == second[0]["id"] && first[1]["id"] != second[1]["id"]);
}

#[test]
fn an_administrator_without_a_password_does_not_stand_in_for_the_last_one() {
    let desk = Desk::with("");
    desk.feed("user add root --admin", "root-password");
    desk.ok("user add invited --admin --link");
    assert_has(&desk.error("user lock root"), "the last administrator");
}

#[test]
fn a_symbol_makes_another_name_and_an_invisible_character_does_not() {
    let desk = shop();
    desk.ok("user add clerk★ --link");
    assert_has(&desk.error("user add cle\u{200b}rk --link"), "There is a user “clerk” already");
    assert_has(&desk.error("user add ★ --link"), "a letter or a digit");
}
