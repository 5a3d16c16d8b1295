//! The examples, run as programs; most of them in a real browser.

use crate::support::{
    Client, assert_has, builder,
    chromium::Chromium,
    eventually, routes, serve,
    servers::{Process, example, serve_example, spare_port},
};
use axum::Router;
use tower_keep::CookieSettings;

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_visitor_of_the_demo_logs_in_comes_back_and_logs_out() {
    let ((_demo, url), browser) = (serve_example(&mut example("demo")), Chromium::start().await);
    browser.open(&url).await;
    browser.submit("button.add").await;
    browser.look("demo-catalog").await;

    let wanted = format!("{url}/orders?x=1&y=a%20b");
    browser.open(&wanted).await;
    browser.log_in("customer", "wrong").await;
    assert_has(&browser.text().await, "The user name or password is wrong.");
    browser.look("demo-login").await;
    browser.click("[name=rememberMe]").await;
    browser.log_in("customer", "customer-pw").await;
    assert_eq!(browser.url().await, wanted);
    assert_has(&browser.text().await, "In your cart: Brass padlock");
    browser.look("demo-orders").await;
    browser.submit("#order").await;
    assert_has(&browser.text().await, "1\tBrass padlock\t€24");

    browser.open(&format!("{url}/stock")).await;
    assert_has(&browser.text().await, "The permission stock:read is needed.");
    browser.look("demo-denied").await;

    browser.drop_cookie("JSESSIONID").await;
    browser.open(&format!("{url}/devices")).await;
    assert_has(&browser.text().await, "customer remembered");
    browser.look("demo-devices").await;
    browser.submit("#others").await;
    assert_eq!(
        browser.script("return document.querySelectorAll('.device').length").await,
        Ok(1.into())
    );
    browser.submit("#logout").await;
    assert!(browser.cookie_names().await.is_empty());

    browser.open(&format!("{url}/admin")).await;
    browser.log_in("admin", "admin-pw").await;
    browser.look("demo-admin").await;
    browser.submit("#as-clerk").await;
    browser.open(&format!("{url}/stock")).await;
    assert!(!browser.text().await.contains("Add ten"));
    browser.look("demo-stock").await;
    browser.submit("#release").await;
    browser.open(&format!("{url}/stock")).await;
    assert_has(&browser.text().await, "Add ten");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_browser_drops_prefixed_and_scoped_cookies_on_logout() {
    let browser = Chromium::start().await;
    for cookie in [
        CookieSettings::named("__Host-sid"),
        CookieSettings::named("sid").path("/app").domain("localhost"),
    ] {
        let rules =
            builder().rule("/app/logout", "logout").rule("/app/bye", "anon").rule("/**", "authc");
        let settings = rules
            .session_cookie(cookie)
            .login_url("/app/login")
            .after_logout_url("/app/bye")
            .login_page();
        let url = format!(
            "http://localhost:{}/app",
            serve(settings.build().await.unwrap().protect(routes())).await
        );
        browser.open(&format!("{url}/page")).await;
        browser.look("login-page").await;
        browser.click("[name=rememberMe]").await;
        browser.log_in("clerk", "pw").await;
        assert_eq!(browser.cookie_names().await.len(), 2);
        browser.open(&format!("{url}/logout")).await;
        assert_eq!(browser.cookie_names().await, [""; 0]);
    }
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_page_on_another_origin_uses_its_token() {
    let page = format!("http://localhost:{}", serve(Router::new().fallback(async || "page")).await);
    let (_api, api) = serve_example(example("serve_a_single_page_app").env("PAGE_ORIGIN", &page));
    let browser = Chromium::start().await;
    browser.open(&page).await;
    let script = format!(
        "const body = JSON.stringify({{username: 'reader', password: 'pw'}});
         const login = await fetch('{api}/login', {{method: 'POST', headers: {{'Content-Type': \
         'application/json'}}, body}});
         const headers = {{Authorization: 'Bearer ' + (await login.json()).token}};
         const me = await (await fetch('{api}/me', {{headers}})).json();
         const out = await fetch('{api}/logout', {{method: 'POST', headers}});
         return [me, out.status, (await fetch('{api}/me', {{headers}})).status];"
    );
    assert_eq!(browser.script(&script).await, Ok(serde_json::json!(["reader", 204, 401])));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_websocket_closes_on_logout() {
    let ((_app, url), browser) =
        (serve_example(&mut example("close_a_websocket_on_logout")), Chromium::start().await);
    browser.open(&url).await;
    browser.log_in("reader", "pw").await;
    eventually("the socket opens", async || browser.text().await.starts_with("Open")).await;
    browser.script("await fetch('/logout')").await.unwrap();
    eventually("the socket closes", async || {
        browser.text().await.starts_with("Closed: the session has ended")
    })
    .await;
}

#[tokio::test]
#[ignore = "builds and starts the examples"]
async fn the_short_examples_do_what_they_say() {
    let grpc =
        String::from_utf8(example("protect_a_tonic_service").output().unwrap().stdout).unwrap();
    assert_has(&grpc, "nobody: Unauthenticated");
    assert_has(&grpc, "reader: PermissionDenied, the role `editors` is needed\neditor: Ok");

    let (_app, url) = serve_example(&mut example("protect_a_hyper_service"));
    assert_eq!(Client::over_http(&url).status("/").await, 401);
    assert_eq!(
        Client::over_http(&url).with("/", &[("authorization", "Basic cmVhZGVyOnB3")]).await.body,
        "Hello, reader\n"
    );

    let (_app, url) = serve_example(&mut example("guard_single_routes"));
    let mut editor = Client::over_http(&url).device_of("editor").await;
    for (line, status) in [
        ("/docs", 200),
        ("/docs/7/edit", 200),
        ("/docs/8/edit", 403),
        ("DELETE /docs/7", 200),
        ("/account", 200),
    ] {
        assert_eq!(editor.status(line).await, status, "{line}");
    }

    let (_app, url) = serve_example(&mut example("ask_for_a_captcha"));
    let mut client = Client::over_http(&url);
    let page = client.form("/login", "username=reader&password=pw").await.body;
    assert_has(&page, "That is not the sum.");
    let sum: u32 =
        page.rsplit("<label>").next().unwrap().chars().filter_map(|c| c.to_digit(10)).sum();
    client.login(&format!("reader&captcha={sum}")).await;

    let address = format!("127.0.0.1:{}", spare_port());
    let (_app, log) = Process::until(example("keep_a_login_log").arg(&address), "http://");
    Client::over_http(&format!("http://{address}")).login("reader").await;
    eventually("the login is logged", async || {
        log.lock().contains(r#""from":"127.0.0.1","what":"Login","who":"reader""#)
    })
    .await;
}

#[test]
fn the_readme_shows_the_smallest_example() {
    let (_, code) =
        include_str!("../../examples/protect_an_axum_app.rs").split_once("\n\n").unwrap();
    assert_has(include_str!("../../README.md"), code);
}
