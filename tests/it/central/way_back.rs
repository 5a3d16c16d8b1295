//! Where the server sends people after a login.

use super::Company;
use crate::{stores::sql::sqlite_file, support::assert_has};
use tower_keep::SecurityManager;

#[tokio::test(flavor = "multi_thread")]
async fn a_login_leads_back_only_to_registered_urls() {
    let (_directory, url) = sqlite_file();
    let company = Company::found(&url, SecurityManager::builder()).await;
    let (mut browser, key) = (company.instances[0].browser(), company.credentials[0].key());
    let local = |location: &str| location[location.find("/auth/login").unwrap()..].to_owned();
    for (line, host, back) in [
        ("/shop/a?x=1&y=a%20b", "example.com", "https://example.com/shop/a?x=1&y=a%20b"),
        ("/shop/a", "10.0.0.5:8001", "https://example.com/shop/a"),
        ("POST /shop/a?backUrl=/shop/cart", "example.com", "https://example.com/shop/cart"),
        ("POST /shop/a", "example.com", "https://example.com/shop/start"),
    ] {
        let login = local(company.shop.fresh().with(line, &[("host", host)]).await.location());
        // The form posts to the URL of its page.
        assert_has(&browser.fresh().go(&login).await.body, "<form method=\"post\">");
        assert_eq!(
            browser.form(&login, "username=clerk&password=clerk-pw&rememberMe=on").await.location(),
            back
        );
    }
    for (query, back) in [
        (format!("app={key}&next=https://evil.example/"), "https://example.com/shop/"),
        ("next=https://example.com/shopping".into(), "/auth/"),
    ] {
        assert_eq!(
            browser
                .fresh()
                .form(&format!("/auth/login?{query}"), "username=clerk&password=clerk-pw")
                .await
                .location(),
            back
        );
    }

    browser.cookies.remove("JSESSIONID");
    let login = local(browser.at(&company.shop).go("/shop/a").await.location());
    assert_eq!(
        browser.go(&login).await.location(),
        "https://example.com/shop/a",
        "the server recalls, and sends straight back"
    );
    assert_eq!(browser.at(&company.shop).go("/shop/a").await.json()["remembered"], true);
    let login = local(browser.at(&company.shop).go("/shop/fresh").await.location());
    assert_eq!(browser.status(&login).await, 200, "unless the app needs a real login");

    browser.cookies.remove("JSESSIONID");
    browser.at(&company.wiki).go("/logout").await;
    assert_eq!(browser.status("/auth/").await, 303, "an app's logout revokes remember-me");
}
