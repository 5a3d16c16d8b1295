//! What only a real browser or a real proxy can show.

use crate::support::{
    Client, Health, Watched, builder, chromium::Chromium, eventually, nginx::start_nginx, serve,
    servers::spare_port,
};
use axum::{Router, response::Html, routing::post};
use std::time::Duration;
use tower_keep::{Builder, CookieSettings, Session, Subject, WhenFull, store::MemoryStore};

/// A shop under `/shop`, over plain HTTP.
fn shop() -> Builder {
    let rules =
        builder().rule("/shop/open/**", "anon").rule("/shop/logout", "logout").rule("/**", "user");
    rules
        .login_url("/shop/login")
        .success_url("/shop/home")
        .after_logout_url("/shop/open/bye")
        .login_page()
        .insecure_cookies()
}

fn pages() -> Router {
    let page = async |subject: Subject| {
        Html(format!("<p>Hello, {}</p>", subject.principal().unwrap_or("stranger")))
    };
    Router::new()
        .route(
            "/shop/open/note",
            post(async |session: Session| session.insert("note", 1).await.map(|()| "noted")),
        )
        .fallback(page)
}

async fn serve_shop(settings: Builder) -> u16 {
    serve(settings.build().await.unwrap().protect(pages())).await
}

#[tokio::test]
#[ignore = "starts nginx and Chromium"]
async fn behind_a_caching_nginx_long_links_work_and_private_pages_stay_private() {
    let (directory, mut addresses) =
        (tempfile::tempdir().unwrap(), [(); 4].map(|()| format!("127.0.0.1:{}", spare_port())));
    addresses[2] = format!("127.0.0.1:{}", serve_shop(shop().trusted_proxy("127.0.0.1")).await);
    let cache =
        "proxy_cache_path cache keys_zone=all:1m; proxy_cache all; proxy_cache_valid 200 1h;";
    let (_nginx, origin) =
        (start_nginx(directory.path(), &addresses, cache), format!("http://{}", addresses[0]));
    let mut stranger = Client::over_http(&origin);
    eventually("nginx starts", async || stranger.status("/shop/open/x").await == 200).await;

    let (browser, wanted) =
        (Chromium::start().await, format!("{origin}/shop/report?q={}#/part/7", "a,b=".repeat(400)));
    browser.open(&wanted).await;
    browser.log_in("clerk", "wrong").await;
    browser.log_in("clerk", "pw").await;
    assert_eq!((browser.url().await, browser.text().await), (wanted, "Hello, clerk".into()));

    browser.open(&format!("{origin}/shop/orders")).await;
    assert_eq!(stranger.status("/shop/orders").await, 303);
    browser.open(&format!("{origin}/shop/logout")).await;
    browser.back().await;
    eventually("going back asks for a login", async || browser.url().await.contains("/shop/login"))
        .await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn over_plain_http_a_strict_referrer_policy_stops_no_login_and_another_site_replaces_none() {
    let policy = axum::middleware::map_response(async |response: axum::response::Response| {
        ([("referrer-policy", "no-referrer")], response)
    });
    let port = serve(shop().build().await.unwrap().protect(pages()).layer(policy)).await;
    let (browser, shop) = (Chromium::start().await, format!("http://shop.test:{port}/shop"));
    browser.open(&format!("{shop}/home")).await;
    browser.log_in("clerk", "pw").await;
    assert_eq!(browser.text().await, "Hello, clerk");

    let form = format!("<form method=post action={shop}/open/note><button>Pay</button></form>");
    let other = serve(Router::new().fallback(async || Html(form))).await;
    browser.open(&format!("http://other.test:{other}/")).await;
    browser.submit("button").await;
    assert_eq!(browser.text().await, "noted");
    browser.open(&format!("{shop}/home")).await;
    assert_eq!(browser.text().await, "Hello, clerk");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn after_a_change_of_the_cookies_domain_the_old_ones_stand_in_nobodys_way() {
    let (store, browser) = (MemoryStore::new(), Chromium::start().await);
    let wider = CookieSettings::named("JSESSIONID").domain("shop.test");
    let [old, new] = [
        serve_shop(shop().store(store.clone())).await,
        serve_shop(shop().store(store).session_cookie(wider)).await,
    ];
    for (port, name) in [(old, "guest"), (new, "clerk")] {
        browser.open(&format!("http://www.shop.test:{port}/shop/login")).await;
        browser.click("[name=rememberMe]").await;
        browser.log_in(name, "pw").await;
    }
    browser.drop_cookie("JSESSIONID").await;
    browser.open(&format!("http://www.shop.test:{new}/shop/home")).await;
    assert_eq!(browser.text().await, "Hello, clerk");
    assert_eq!(browser.cookie_names().await.iter().filter(|name| *name == "rememberMe").count(), 1);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_double_click_logs_in_once_and_a_script_gets_statuses_that_it_shows() {
    let (store, controls) = Watched::new(MemoryStore::new());
    let cookie = CookieSettings::named("JSESSIONID").max_age(Duration::from_secs(4));
    let port = serve_shop(
        shop().store(store).session_limit(1, WhenFull::RefuseNewest).session_cookie(cookie),
    )
    .await;
    let (browser, shop) = (Chromium::start().await, format!("http://localhost:{port}/shop"));
    browser.open(&format!("{shop}/open/start")).await;
    let post = |path: &str, body: &str| {
        format!(
            "fetch('{shop}/{path}', {{method: 'POST', headers: {{Accept: 'text/html'}}, body: new URLSearchParams('{body}')}})"
        )
    };
    assert_eq!(
        browser
            .script(&format!(
                "return (await {}).status",
                post("login", "username=clerk&password=x")
            ))
            .await,
        Ok(422.into())
    );

    browser.open(&format!("{shop}/home")).await;
    // The second click comes when the first login has been stored, and before its answer.
    controls.set(Health::Slow(Duration::from_millis(100)));
    browser.fill("username", "clerk").await;
    browser.fill("password", "pw").await;
    browser
        .script(
            "const form = document.forms[0]; form.submit(); setTimeout(() => form.submit(), 850)",
        )
        .await
        .unwrap();
    eventually("the page comes", async || {
        browser.script("return document.body.innerText").await == Ok("Hello, clerk".into())
    })
    .await;
    controls.set(Health::Well);

    for _ in 0..12 {
        tokio::time::sleep(Duration::from_millis(500)).await;
        browser.open(&format!("{shop}/home")).await;
        assert_eq!(browser.text().await, "Hello, clerk", "the cookie keeps pace");
    }
    assert_eq!(
        browser.script(&format!("return (await {}).url", post("logout", ""))).await,
        Ok(format!("{shop}/open/bye").into())
    );
}
