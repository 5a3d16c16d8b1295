//! Taking in the users and roles of a shiro.ini.

use super::{Company, ini};
use crate::support::{
    assert_has,
    desk::{Desk, serve},
    servers::spare_port,
};
use serde_json::json;
use std::process::Stdio;

scenarios!(what_was_taken_away_stays_gone, many_users_are_taken_in_parts);

/// Of the password `pw`.
const HASH: &str = "$shiro1$MD5$1$$j+TBFFEoHAlKZXjm3b9e7Q==";

async fn what_was_taken_away_stays_gone(company: &Company) {
    let key = company
        .directory
        .add_app("yard", ["https://example.com/yard"])
        .await
        .unwrap()
        .key()
        .to_owned();
    let file = "[users]\nida = pw, boss, hand\njon = pw, hand\nkim = pw, temp\n[roles]\nboss = gate:*\nhand = gate:open, gate:shut";
    company.directory.import("yard", ini(file)).await.unwrap();
    for (page, body) in [
        (format!("assignment?user=ida&app={key}"), "role=hand"),
        ("user?name=jon".into(), "do=delete&sure=on"),
        (format!("role?name=temp&app={key}"), "do=delete&sure=on"),
        (format!("role?name=hand&app={key}"), "do=save&permissions=gate:open%0Agate:oil"),
    ] {
        assert_eq!(company.post(&page, body).await.0, 303);
    }
    let again =
        company.directory.import("yard", ini(&format!("{file}, gate:paint"))).await.unwrap();
    assert_eq!((again.users_added(), company.can_log_in("jon", "pw").await), (0, false));
    for (action, verdict) in
        [("open", "Allowed"), ("oil", "Allowed"), ("paint", "Allowed"), ("shut", "Denied")]
    {
        assert_has(
            &company.page(&format!("why?user=ida&app={key}&permission=gate:{action}")).await,
            verdict,
        );
    }
    assert!(!company.page("roles?q=yard").await.contains(">temp<"));

    company.post("user?name=kim", "do=rename&username=kimberly").await;
    company.post("users", "username=jon&password=someone-else").await;
    assert_eq!(company.directory.import("yard", ini(file)).await.unwrap().users_added(), 0);
    assert_has(
        &company.page(&format!("why?user=jon&app={key}&permission=gate:open")).await,
        "Denied",
    );
}

fn many(count: usize) -> String {
    format!(
        "[users]\n{}",
        (0..count).map(|n| format!("many{n} = {HASH}, seller\n")).collect::<String>()
    )
}

async fn many_users_are_taken_in_parts(company: &Company) {
    let error = company
        .directory
        .import("shop", ini(&format!("{}ROOT = pw", many(2100))))
        .await
        .unwrap_err();
    assert_has(&error.to_string(), "shiro.ini:2102: There is a user “root” already");
    for added in [2100, 0] {
        assert_eq!(
            company.directory.import("shop", ini(&many(2100))).await.unwrap().users_added(),
            added
        );
    }
    assert!(company.can_log_in("many2099", "pw").await);
}

fn desk_with_two_apps() -> Desk {
    let desk = Desk::with("[users]\nadmin = shop-pw, boss\nclerk = same-pw, hand\nchief = one");
    desk.write(
        "wiki.ini",
        "[users]\nadmin = wiki-pw, editor\nclerk = same-pw, reader\nchief = two\nnew = pw",
    );
    desk.ok("app add shop --url https://example.com/shop");
    desk.ok("app add wiki --url https://example.com/wiki");
    desk.ok("import shiro.ini --app shop");
    desk
}

#[test]
fn one_name_with_two_passwords_stops_an_import_unless_it_is_to_merge() {
    let desk = desk_with_two_apps();
    for more in ["", " --dry-run"] {
        assert_has(
            &desk.error(&format!("import wiki.ini --app wiki{more}")),
            "password: admin, chief. If they are the same people, add `--merge`",
        );
    }
    for more in [" --dry-run", ""] {
        assert_has(
            &desk.ok(&format!("import wiki.ini --app wiki --merge{more}")),
            "Users added: 1. Users kept as they were: 3.",
        );
    }
    assert_has(&desk.ok("import wiki.ini --app wiki"), "Users added: 0.");
}

#[test]
fn renaming_as_advised_keeps_two_people_apart() {
    let desk = desk_with_two_apps();
    desk.ok("user rename admin shop-admin");
    desk.ok("user rename chief shop-chief");
    assert_has(&desk.ok("import wiki.ini --app wiki"), "Users added: 3.");
    assert_has(&desk.ok("import shiro.ini --app shop"), "Users added: 0.");
}

#[test]
fn an_import_says_what_it_leaves_out() {
    let desk = desk_with_two_apps();
    desk.ok("revoke admin --app shop --role boss");
    desk.ok("user remove clerk");
    assert_eq!(
        desk.json("import shiro.ini --app shop --json")["left_out"],
        json!(["the user clerk", "the role boss of admin"])
    );
    assert_has(&desk.ok("import shiro.ini --app shop"), "stay gone");
    desk.write("own.ini", "[main]\ngate = shop.Gate\n[users]\nann = pw\n[urls]\n/** = gate");
    assert_has(&desk.ok("import own.ini --app shop"), "note: the class `shop.Gate` is passed over");
}

/// A login that has to wait for the database for two seconds fails.
#[tokio::test]
#[ignore = "imports 30,000 users"]
async fn logins_go_on_during_a_large_import() {
    let desk = desk_with_two_apps();
    desk.write("many.ini", &many(30_000));
    let (_server, browser) = serve(&mut desk.keep("serve"), spare_port());
    let mut import = desk.keep("import many.ini --app shop").stdout(Stdio::null()).spawn().unwrap();
    while import.try_wait().unwrap().is_none() {
        assert_eq!(
            browser.fresh().form("/login", "username=clerk&password=same-pw").await.status,
            303
        );
    }
    assert!(import.wait().unwrap().success());
    assert_eq!(desk.ok("user list").lines().count(), 30_003);
}

#[test]
fn a_repeat_gives_no_role_to_someone_who_may_be_another_person() {
    let desk = desk_with_two_apps();
    desk.write("more.ini", "[users]\nclerk = another-pw, boss");
    assert_has(&desk.error("import more.ini --app shop"), "password: clerk.");
    desk.ok("user rename clerk retired");
    desk.feed("user add clerk", "another-pw");
    let left_out = desk.json("import more.ini --app shop --merge --json")["left_out"].to_string();
    assert_has(
        &left_out,
        "the role boss of clerk, since that name has passed from retired to another user",
    );
}
