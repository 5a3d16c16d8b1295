//! The example, and the manual's commands, behind the nginx configuration of the docs, in Chromium.

use super::between;
use crate::support::{
    Client, assert_has,
    chromium::Chromium,
    desk::{Desk, serve},
    eventually,
    nginx::start_nginx,
    servers::{Process, example, spare_port},
};

#[tokio::test]
#[ignore = "starts nginx and Chromium"]
async fn one_login_serves_two_apps_and_the_console_governs_them() {
    let (addresses, directory) =
        ([(); 4].map(|()| format!("127.0.0.1:{}", spare_port())), tempfile::tempdir().unwrap());
    let origin = format!("http://{}", addresses[0]);
    let (_servers, output) = Process::until(
        example("share_one_login").arg(&origin).args(&addresses[1..]),
        "setup?token=",
    );
    let (_nginx, setup) = (
        start_nginx(directory.path(), &addresses, ""),
        output.lock().split_whitespace().last().unwrap().to_owned(),
    );
    eventually("nginx starts", async || {
        Client::over_http(&origin).status("/auth/health").await == 200
    })
    .await;
    let (clerk, admin) = (Chromium::start().await, Chromium::start().await);

    let wanted = format!("{origin}/shop/edit?x=1&y=a%20b");
    clerk.open(&wanted).await;
    assert_has(&clerk.text().await, "to go on to shop");
    clerk.audit("central-login").await;
    clerk.log_in("clerk", "clerk-pw").await;
    assert_eq!(clerk.url().await, wanted);
    assert_has(&clerk.text().await, "You may read and edit");
    clerk.submit("a[href$='/wiki/']").await;
    assert_has(&clerk.text().await, "You may only read");
    clerk.open(&format!("{origin}/auth/")).await;
    clerk.audit("central-home").await;

    admin.open(&setup).await;
    admin.audit("central-setup").await;
    admin.log_in("root", "root-password").await;
    admin.audit("console-overview").await;
    let visit = async |selector: &str, name: &str| {
        admin.submit(selector).await;
        admin.audit(&format!("console-{name}")).await;
    };
    for name in ["auditor", &"long".repeat(25)] {
        admin.submit("nav a[href$=users]").await;
        admin.click("summary").await;
        admin.fill("username", name).await;
        admin.fill("password", "sample password").await;
        admin.submit("details button").await;
    }
    visit("[value=link]", "link").await;
    let (link, newcomer) =
        (between(&admin.text().await, "again.\n\n", "\n").to_owned(), Chromium::start().await);
    newcomer.open(&link).await;
    newcomer.audit("central-password").await;
    newcomer.fill("password", "their own one").await;
    newcomer.submit("main button").await;
    newcomer.log_in(&"long".repeat(25), "their own one").await;
    newcomer.submit("a[href$=account]").await;
    newcomer.audit("central-account-long").await;
    newcomer.open(&link).await;
    newcomer.audit("central-not-found").await;
    drop(newcomer);
    admin.submit("main p a").await;
    visit("[value=lock]", "user").await;
    visit("nav a[href$=users]", "users").await;
    visit("nav a[href$=apps]", "apps").await;
    visit("td a", "app").await;
    visit("[value=rotate]", "secret").await;
    admin.reload().await;
    assert_has(&admin.text().await, "A new secret has been made already");
    admin.audit("console-app-reloaded").await;
    admin.submit("nav a[href$=roles]").await;
    admin.click("summary").await;
    admin.audit("console-roles").await;
    visit("td a", "role").await;
    visit("nav a[href$=sessions]", "sessions").await;
    admin.submit("nav a[href$=why]").await;
    admin.fill("user", "clerk").await;
    admin.click("option:nth-child(2)").await;
    admin.fill("permission", "page:edit:7").await;
    visit("main button", "why").await;
    assert_has(&admin.text().await, "Allowed. clerk holds the role seller in shop");
    visit("nav a[href$=assignments]", "assignments").await;
    visit("[title='Change the roles of clerk in shop']", "assignment").await;
    admin.click("[value=seller]").await;
    admin.submit("main button").await;
    visit("nav a[href$=audit]", "audit").await;
    assert_has(&admin.text().await, "set the roles of clerk in shop to: none");

    clerk.open(&wanted).await;
    assert_has(&clerk.text().await, "The permission page:edit is needed.");
    clerk.audit("app-forbidden").await;
    clerk.submit("main a").await;
    clerk.submit("a[href$=account]").await;
    clerk.fill("current", "clerk-pw").await;
    clerk.fill("new", "a better one").await;
    clerk.submit("main button").await;
    assert_has(&clerk.text().await, "Your password is changed");
    clerk.audit("central-account").await;
    clerk.open(&format!("{origin}/wiki/")).await;
    clerk.submit("#logout").await;
    for path in ["wiki/", "shop/", "auth/"] {
        clerk.open(&format!("{origin}/{path}")).await;
        assert_has(&clerk.url().await, "/auth/login?");
    }
}

/// The manual's shell lines from a heading on, block by block, without their comments.
fn blocks_under(heading: &str) -> Vec<Vec<&'static str>> {
    let manual = between(include_str!("../../../docs/central.md"), heading, "\n## ");
    let lines = |block: &'static str| {
        block
            .split("```")
            .next()
            .unwrap()
            .lines()
            .map(|line| line.split('#').next().unwrap().trim())
            .collect()
    };
    manual.split("```sh\n").skip(1).map(lines).collect()
}

#[tokio::test]
#[ignore = "starts nginx and Chromium"]
async fn the_manuals_commands_work_from_set_up_to_restore() {
    let desk = Desk::with(
        "[users]\nclerk = clerk-pw, seller\n[urls]\n/shop/root = roles[root]\n/** = user, roles[seller]",
    );
    let addresses = [(); 4].map(|()| format!("127.0.0.1:{}", spare_port()));
    let arguments = |line: &str| {
        line.replace("127.0.0.1:8080", &addresses[0])
            .replace("127.0.0.1:8001", &addresses[2])
            .replace("keep ", "")
    };
    let [_install, set_up, stand_in] = &blocks_under("## Set it up")[..] else {
        panic!("three blocks")
    };
    let (serve, before) = set_up.split_last().unwrap();
    let mut printed = String::new();
    for line in before {
        let (code, text) = desk.feed(&arguments(line), "root-password\n");
        assert_eq!(code, 0, "{line}: {text}");
        printed += &text;
    }
    let start = || {
        Process::until(desk.keep(&arguments(serve)).args(["--listen", &addresses[1]]), "Listening")
            .0
    };
    let (mut server, _nginx, origin) =
        (start(), start_nginx(desk.0.path(), &addresses, ""), format!("http://{}", addresses[0]));
    eventually("nginx starts", async || {
        Client::over_http(&origin).status("/auth/health").await == 200
    })
    .await;
    let mut app = desk.keep(&arguments(stand_in[0]));
    app.env("KEEP_APP_KEY", between(&printed, "key\":\"", "\""))
        .env("KEEP_APP_SECRET", between(&printed, "secret\":\"", "\""));
    let (_app, browser) = (Process::until(&mut app, "Listening"), Chromium::start().await);

    browser.open(&format!("{origin}/auth/account")).await;
    browser.log_in("clerk", "clerk-pw").await;
    assert_eq!(browser.url().await, format!("{origin}/auth/account"));
    browser.open(&format!("{origin}/shop/root")).await;
    browser.submit("main button").await;
    browser.open(&format!("{origin}/shop/orders")).await;
    browser.log_in("clerk", "clerk-pw").await;
    assert_has(&browser.text().await, "/shop/orders");

    let [backup, restore] = &blocks_under("## Backup and restore")[..] else {
        panic!("two blocks")
    };
    desk.ok(&arguments(backup[0]));
    desk.ok("user remove clerk");
    server.signal("KILL");
    server.0.wait().unwrap();
    assert!(
        std::process::Command::new("sh")
            .args(["-ec", &restore.join("\n")])
            .current_dir(desk.0.path())
            .status()
            .unwrap()
            .success()
    );
    let _server = start();
    browser.open(&format!("{origin}/shop/orders")).await;
    assert_has(&browser.text().await, "\"clerk\"");
    browser.open(&format!("{origin}/auth/logout")).await;
    browser.open(&format!("{origin}/auth/console")).await;
    browser.log_in("root", "root-password").await;
    assert_has(&browser.text().await, "Overview");
}

#[tokio::test]
#[ignore = "starts Chromium"]
async fn a_browser_that_loses_the_cookie_is_told_why() {
    let (desk, [secure, insecure, app]) =
        (Desk::with("[users]\nclerk = pw\n[urls]\n/** = user"), [(); 3].map(|()| spare_port()));
    let credentials = desk.json(&format!("app add shop --url http://shop.test:{app}"));
    desk.ok("import shiro.ini --app shop");
    let _servers = [
        serve(&mut desk.keep("serve"), secure),
        serve(&mut desk.keep("serve --insecure-cookies"), insecure),
    ];
    let mut command = desk.keep(&format!("try shiro.ini --central http://127.0.0.1:{insecure}"));
    command
        .env("KEEP_APP_KEY", credentials["key"].as_str().unwrap())
        .env("KEEP_APP_SECRET", credentials["secret"].as_str().unwrap());
    let (_app, browser) = (serve(&mut command, app), Chromium::start().await);
    for (url, fix) in [
        (format!("http://login.test:{secure}/"), "--insecure-cookies"),
        (format!("http://shop.test:{app}/"), "--cookie-domain"),
    ] {
        browser.open(&url).await;
        browser.log_in("clerk", "pw").await;
        assert_has(&browser.text().await, fix);
        browser.audit(&format!("central{fix}")).await;
    }
    browser.submit("main button").await;
    assert_has(&browser.text().await, "User name");

    let port = spare_port();
    let _server = serve(&mut desk.keep("serve --insecure-cookies --cookie-domain test"), port);
    browser.open(&format!("http://login.corp.test:{port}/")).await;
    browser.log_in("clerk", "pw").await;
    assert_has(&browser.text().await, "--cookie-domain");
}
