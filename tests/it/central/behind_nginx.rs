//! The example's three servers behind the nginx configuration of the docs, in Chromium.

use crate::support::{
    Client, assert_has,
    chromium::Chromium,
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
    clerk.look("central-login").await;
    clerk.log_in("clerk", "clerk-pw").await;
    assert_eq!(clerk.url().await, wanted);
    assert_has(&clerk.text().await, "You may read and edit");
    clerk.submit("a[href$='/wiki/']").await;
    assert_has(&clerk.text().await, "You may only read");
    clerk.open(&format!("{origin}/auth/")).await;
    clerk.look("central-home").await;

    admin.open(&setup).await;
    admin.look("central-setup").await;
    admin.log_in("root", "root-password").await;
    admin.look("console-overview").await;
    let visit = async |selector: &str, name: &str| {
        admin.submit(selector).await;
        admin.look(&format!("console-{name}")).await;
    };
    for name in ["auditor", "night-shift"] {
        admin.submit("nav a[href$=users]").await;
        admin.click("summary").await;
        admin.fill("username", name).await;
        admin.fill("password", "sample password").await;
        admin.submit("details button").await;
    }
    visit("[value=lock]", "user").await;
    visit("nav a[href$=users]", "users").await;
    visit("nav a[href$=apps]", "apps").await;
    visit("td a", "app").await;
    visit("[value=rotate]", "secret").await;
    visit("nav a[href$=roles]", "roles").await;
    visit("td a", "role").await;
    visit("nav a[href$=sessions]", "sessions").await;
    admin.submit("nav a[href$=why]").await;
    admin.fill("user", "clerk").await;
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
    clerk.open(&format!("{origin}/wiki/")).await;
    clerk.submit("#logout").await;
    for path in ["wiki/", "shop/", "auth/"] {
        clerk.open(&format!("{origin}/{path}")).await;
        assert_has(&clerk.url().await, "/auth/login?");
    }
}
