//! One company's whole life, on each database and with its sessions in Redis.

use super::{Company, SHOP, accounts, api, apps, console, import, ini};
use crate::{
    stores::sql::{run_sql, sqlite_file},
    support::{
        assert_has, eventually,
        servers::{self, Server as Backend},
    },
};
use tower_keep::{Builder, SecurityManager};

async fn rights_differ_by_app_and_changes_spread(company: &Company) {
    let (Company { shop, wiki, .. }, wiki_key) = (company, company.credentials[1].key());
    let clerk = company.device_of("clerk", "").await;
    assert_eq!(
        [clerk.at(shop).status("/shop/edit").await, clerk.at(wiki).status("/wiki/edit").await],
        [200, 403]
    );
    assert_eq!(clerk.clone().status("/auth/console/users").await, 403);

    company.until_warm(&clerk).await;
    assert_eq!(
        company
            .post(
                &format!("role?app={wiki_key}&name=reader"),
                "do=save&permissions=page:read%0D%0Apage:edit"
            )
            .await
            .0,
        303
    );
    company.until(&clerk, wiki, "/wiki/edit", 200).await;
    assert_eq!(company.post(&format!("assignment?user=clerk&app={wiki_key}"), "").await.0, 303);
    company.until(&clerk, wiki, "/wiki/page", 403).await;
    assert_has(
        &company.page(&format!("why?user=clerk&app={wiki_key}&permission=page:read:1")).await,
        "holds none of the roles in wiki",
    );
    company.post(&format!("assignment?user=clerk&app={wiki_key}"), "role=reader").await;
    assert_has(
        &company.page(&format!("why?user=clerk&app={wiki_key}&permission=page:read:1")).await,
        "holds the role reader in wiki",
    );
    company.until(&clerk, wiki, "/wiki/page", 200).await;

    company.until_warm(&clerk).await;
    assert_eq!(clerk.at(shop).status("/open/set/cart").await, 200);
    eventually("the wiki sees the value", async || {
        clerk.at(wiki).go("/open/values").await.body == r#"{"cart":1}"#
    })
    .await;
    assert_eq!(clerk.at(shop).status("/logout").await, 303);
    company.until(&clerk, wiki, "/wiki/page", 303).await;

    let clerk = company.device_of("clerk", "").await;
    company.until_warm(&clerk).await;
    company.post("user?name=clerk", "do=lock").await;
    company.until(&clerk, wiki, "/wiki/page", 303).await;
    assert_has(
        &clerk.fresh().form("/auth/login", "username=clerk&password=clerk-pw").await.body,
        "This account is locked.",
    );
    company.post("user?name=clerk", "do=unlock").await;
}

async fn the_data_holds(company: &Company, database: &str) {
    let directory = &company.directory;
    let again = directory.import("shop", ini(SHOP)).await.unwrap();
    assert_eq!((again.users_added(), again.users_kept(), again.roles()), (0, 2, 1));
    let clash = directory
        .import("shop", ini("[users]\nnew = pw, extra\nCLERK = pw"))
        .await
        .unwrap_err()
        .to_string();
    assert_has(&clash, "shiro.ini:3: There is a user “clerk” already");
    assert!(
        !company.page("users").await.contains(">new<")
            && !company.page("roles").await.contains("extra"),
        "nothing of it is kept"
    );
    assert!(
        directory.import("nowhere", ini(SHOP)).await.is_err()
            && directory.add_app("SHOP", ["https://example.com"]).await.is_err()
    );
    let md5 = "[main]\nm = \
               org.apache.shiro.authc.credential.Md5CredentialsMatcher\niniRealm.\
               credentialsMatcher = $m\n[users]\nold = 8fe4c11451281c094a6578e6ddbf5eed";
    directory.import("shop", ini(md5)).await.unwrap();
    for _ in 0..2 {
        assert_eq!(
            company.admin.fresh().form("/auth/login", "username=OLD&password=pw").await.status,
            303
        );
    }

    for how in ["demote", "lock", "delete&sure=on"] {
        assert_has(
            &company.post("user?name=root", &format!("do={how}")).await.1,
            "the last administrator",
        );
    }
    company.post("user?name=guest", "do=promote").await;
    let mut second = company.device_of("guest", "").await.at(&company.instances[1].browser());
    let (first, other) = tokio::join!(
        company.post("user?name=root", "do=demote"),
        second.form("/auth/console/user?name=guest", "do=demote")
    );
    assert_eq!(first.0.min(other.status), 303);
    assert_eq!(first.0.max(other.status), 422, "two cannot step down at once");
    second.form("/auth/console/user?name=root", "do=promote").await;
    eventually("root is back", async || company.admin.clone().status("/auth/console").await == 200)
        .await;

    assert_eq!(
        company.post("users", "username=%3Cb%3E100%25_%27%E6%8A%A5&password=long-enough").await.0,
        303
    );
    assert_has(&company.page("users?q=%25_").await, "&#60;b&#62;100%_&#39;报");
    assert!(
        !company.page("users?q=%25_").await.contains(">clerk<")
            && company.page("users?q=%00&after=%00").await.contains("<table>")
    );
    let (status, page) = company
        .post(
            "roles",
            &format!("app={}&name=odd&permissions=fine%0Aa:,:b", company.credentials[0].key()),
        )
        .await;
    assert!(
        status == 422
            && page.contains("is not a permission")
            && page.contains("fine\na:,:b</textarea>"),
        "{page}"
    );

    let rows: Vec<_> =
        (0..60).map(|n| format!("('bulk{n:02}', 'bulk{n:02}', 'bulk{n:02}', '', 0, 0)")).collect();
    run_sql(
        database,
        &format!(
            "INSERT INTO keep_users (id, folded, name, password, locked, administrator) VALUES {}",
            rows.join(",")
        ),
    )
    .await;
    let (mut query, mut seen) = (Some("?q=BULK".to_owned()), 0);
    while let Some(this) = query {
        let page = company.page(&format!("assignments{this}")).await;
        seen += page.matches("href=\"user?name=bulk").count();
        query = page
            .split("rel=\"next\" href=\"")
            .nth(1)
            .map(|rest| rest.split('"').next().unwrap().replace("&amp;", "&"));
    }
    assert_eq!(seen, 60);

    company.post("user?name=clerk", "do=delete&sure=on").await;
    company.post("users", "username=clerk&password=clerk-pw").await;
    company.until(&company.device_of("clerk", "").await, &company.shop, "/shop/page", 403).await;
    assert_has(&company.page("audit?q=deleted").await, "deleted the user clerk");
    eventually("logins are logged", async || {
        company.page("audit?q=guest").await.contains("logged in from 192.0.2.1")
    })
    .await;
}

async fn works(database: &str, settings: Builder) -> Company {
    let company = Company::found(database, settings).await;
    rights_differ_by_app_and_changes_spread(&company).await;
    api::secrets_rotate_and_an_unavailable_app_gets_nothing(&company).await;
    the_data_holds(&company, database).await;
    company
}

/// On SQLite, each of these scenarios is a test of its own.
async fn works_in_full(database: &str, settings: Builder) {
    let company = works(database, settings).await;
    accounts::all(&company).await;
    console::all(&company).await;
    import::all(&company).await;
    apps::all(&company).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    let (_directory, url) = sqlite_file();
    works(&url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL"]
async fn on_postgres() {
    works_in_full(&Backend::postgres().await.url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MariaDB"]
async fn on_mariadb() {
    works_in_full(&Backend::mariadb().await.url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MySQL"]
async fn conda_on_mysql() {
    works_in_full(&Backend::mysql().await.url, SecurityManager::builder()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts redis-server"]
async fn with_sessions_in_redis() {
    let ((_directory, url), redis) = (sqlite_file(), Backend::redis("").await);
    works_in_full(&url, SecurityManager::builder().store_url(&redis.url)).await;
    assert_ne!(servers::redis_cli(redis.port, &["zcard", "{keep}:index"]), "0");
}
