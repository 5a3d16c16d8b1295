//! Going back to the page that asked for the login.

use crate::support::{Answer, CREDENTIALS, Client, assert_has, builder, routes, start, usual};
use axum::Router;

#[tokio::test]
async fn login_returns_to_the_exact_url_inside_a_nest() {
    let security =
        builder().rule("/app/**", "authc").login_url("/app/login").build().await.unwrap();
    let mut client = Client::new(Router::new().nest("/app", routes().layer(security.layer())));
    for wanted in ["/app/orders?x=1&y=a%20b", "/app/files/%E6%8A%A5%E5%91%8A.pdf"] {
        client = client.fresh();
        let login = client.go(wanted).await.location().to_owned();
        assert_has(&login, "/app/login?next=");
        assert_eq!(client.form(&login, CREDENTIALS).await.location(), wanted);
    }
}

#[tokio::test]
async fn redirects_and_cookies_carry_the_prefix_that_a_proxy_strips() {
    let (_, mut client) = start(usual().base_path("/portal/")).await;
    let answer = client.go("/orders?x=1&y=a%20b").await;
    let login = answer.location().strip_prefix("/portal").unwrap();
    let answer = client.form(login, CREDENTIALS).await;
    assert_eq!(answer.location(), "/portal/orders?x=1&y=a%20b");
    assert!(answer.set_cookies().iter().all(|cookie| cookie.contains("; Path=/portal")));
    assert_eq!(client.go("/logout").await.location(), "/portal/");
}

#[tokio::test]
async fn non_ascii_paths_are_ordinary() {
    let (_, mut client) =
        start(builder().rule("/files/报告.*", "roles[admin]").rule("/files/**", "authc")).await;
    let login = client.go("/files/%E6%8A%A5%E5%91%8A.pdf").await.location().to_owned();
    let back = client.form(&login, CREDENTIALS).await.location().to_owned();
    assert_eq!(
        (client.status(&back).await, client.status("/files/%E6%8A%A5.pdf").await),
        (403, 200)
    );
}

#[tokio::test]
async fn a_post_is_never_the_way_back() {
    let (_, mut client) = start(usual().success_url("/home")).await;
    let answer = client.form("/orders", "item=1").await;
    assert_eq!((answer.status, answer.location()), (303, "/login"));
    assert_eq!(client.login("clerk").await.location(), "/home");
}

#[tokio::test]
async fn each_tab_returns_to_its_own_url_and_icons_change_nothing() {
    let (_, mut client) = start(usual()).await;
    let tabs = [client.go("/first").await, client.go("/second").await];
    client.go("/favicon.ico").await;
    client.with("/icon.png", &[("accept", "image/*,*/*;q=0.8")]).await;
    client.with("/frame", &[("sec-fetch-mode", "navigate"), ("sec-fetch-dest", "iframe")]).await;
    assert_eq!(
        client.clone().login("clerk").await.location(),
        "/second",
        "a form that drops the query has the cookie"
    );
    assert_eq!(client.form(tabs[0].location(), CREDENTIALS).await.location(), "/first");
    assert_eq!(client.form(tabs[1].location(), CREDENTIALS).await.location(), "/second");
    assert_eq!(client.login("clerk").await.location(), "/");
}

#[tokio::test]
async fn a_login_leads_only_to_local_or_allowed_urls() {
    let (_, client) = start(usual().allow_return_to("https://shop.example/app")).await;
    let target = async |field: &str, next: &str| {
        let next: String = form_urlencoded::byte_serialize(next.as_bytes()).collect();
        client
            .fresh()
            .form("/login", &format!("{CREDENTIALS}&{field}={next}"))
            .await
            .location()
            .to_owned()
    };
    for next in [
        "//evil.example",
        "/\\evil.example",
        "/\t/evil.example",
        "/.//evil.example",
        "https://evil.example",
        "javascript:alert(1)",
        "/a\r\nSet-Cookie: a=b",
        "https://shop.example/application",
        "https://shop.example/app/../x",
        "https://shop.example/app/%2e%2e/x",
        "https://shop.example@evil.example/app/",
        "https://shop.example.evil.example/app/",
        "http://shop.example/app/",
        "/a;JSESSIONID=planted",
        "/login",
        "",
    ] {
        assert_eq!(target("next", next).await, "/", "{next:?}");
    }
    for next in ["/a?b=//c#d", "https://shop.example/app", "https://SHOP.example:443/app/x?y=1"] {
        assert_eq!(target("backUrl", next).await, next);
    }
}

#[tokio::test]
async fn a_long_url_keeps_the_head_of_each_answer_under_4_kib() {
    let (_, client) = start(usual().login_page()).await;
    let head = |answer: &Answer| {
        answer
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len() + 4)
            .sum::<usize>()
    };
    for (asked, back) in [
        (format!("/page?q={}", "a".repeat(1000)), None),
        (format!("/page?q={}", "a,b=".repeat(600)), None),
        (format!("/page?q={}", "%20".repeat(900)), Some("/page")),
        (format!("/page?q={}", "a".repeat(3000)), Some("/page")),
        (format!("/{}", "a".repeat(7000)), Some("/")),
    ] {
        let mut browser = client.fresh();
        let denial = browser.go(&asked).await;
        let login =
            browser.form(denial.location(), "username=clerk&password=pw&rememberMe=on").await;
        assert!(head(&denial) < 3800 && head(&login) < 3800, "{} {}", head(&denial), head(&login));
        assert_eq!(login.location(), back.unwrap_or(&asked));
    }
}
