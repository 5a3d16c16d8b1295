//! The databases of earlier versions open with their users, secrets and sessions.

use super::{Instance, api, between, ini};
use crate::{
    stores::sql::{run_sql, sqlite_file},
    support::{Client, assert_has, desk::Desk, routes, servers::Server, start_with},
};
use serde_json::json;
use tower_keep::{SecurityManager, Timestamp, central::Directory, testing::FakeClock};

/// A minute after the fixtures were made.
const THEN: u64 = 1_798_103_490_000;

struct Opened {
    directory: Directory,
    server: Instance,
    /// The app's credentials, the cookies, and a link.
    secrets: Vec<&'static str>,
    shop: Client,
}

impl Opened {
    async fn new(url: &str, sql: &str, secrets: &'static str) -> Self {
        // MySQL reads a backslash in a literal as an escape.
        run_sql(url, &sql.replace('\\', if url.starts_with("mysql") { "\\\\" } else { "\\" }))
            .await;
        let (clock, secrets) =
            (FakeClock::at(Timestamp::from_millis(THEN)), secrets.lines().collect::<Vec<_>>());
        let (directory, server) =
            Instance::start(url, SecurityManager::builder().clock(&clock)).await;
        let (key, secret) = secrets[0].split_once(':').unwrap();
        let rules = SecurityManager::builder().rule("/**", "perms[page:read]").clock(&clock);
        let (_, shop) = start_with(rules.central(&server.url, key, secret), routes()).await;
        Self { directory, server, secrets, shop }
    }

    fn device(&self, line: usize) -> Client {
        let (mut device, (name, value)) =
            (self.server.browser(), self.secrets[line].split_once('=').unwrap());
        device.cookies.insert(name.into(), value.into());
        device
    }
}

async fn version_1_opens(url: &str, schema: &str) {
    let rows = include_str!("../../fixtures/central-rows-v1.sql");
    let opened = Opened::new(
        url,
        &format!("{schema}\n{rows}"),
        include_str!("../../fixtures/central-secrets-v1.txt"),
    )
    .await;
    let (mut jose, mut clerk) = (opened.device(1).at(&opened.shop), opened.device(3));
    assert_eq!(jose.who().await.unwrap(), "José");
    assert_has(&opened.device(2).go("/auth/").await.body, "You are José.");

    let other = opened.directory.add_app("wiki", ["https://example.com/wiki"]).await.unwrap();
    let (wiki, _) = opened.server.app(&other, &FakeClock::at(Timestamp::from_millis(THEN))).await;
    let session = wiki.subject_for_session(&jose.id()).await.unwrap().session();
    assert_eq!(session.update("cart", |n: Option<u32>| n.unwrap() + 1).await.unwrap(), 2);
    assert_eq!(session.take("note").await.unwrap(), Some(1));
    let (credentials, line) = (
        api::basic(other.key(), other.secret()),
        format!("GET /sessions/{}?share=cart", session.id().unwrap().key()),
    );
    assert_eq!(
        api::call(&clerk, &credentials, &line, json!(null)).await.1["values"],
        json!({"cart": "2"})
    );
    assert_eq!(jose.go("/open/values").await.json(), json!({"cart": 1, "note": 1}));

    let mut root = clerk.fresh();
    for login in ["username=jose&password=jose-password", "username=root&password=root-password"] {
        assert_eq!(root.form("/auth/login", login).await.status, 303);
    }
    root.form("/auth/console/user?name=clerk", "do=password&password=long-enough").await;
    assert_eq!(clerk.status("/auth/").await, 303);
    root.form("/auth/console/user?name=clerk", "do=delete&sure=on").await;
    let again = opened
        .directory
        .import("shop", ini("[users]\nclerk = pw, seller\nJose = pw"))
        .await
        .unwrap();
    assert_eq!(
        again.users_added(),
        1,
        "the deleted user stays gone, and a name without the accent is free"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn version_1_on_sqlite() {
    let (_directory, url) = sqlite_file();
    version_1_opens(&url, include_str!("../../fixtures/sqlite-v1.sql")).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL and MariaDB"]
async fn version_1_on_postgres_and_mariadb() {
    version_1_opens(&Server::postgres().await.url, include_str!("../../fixtures/postgres-v1.sql"))
        .await;
    version_1_opens(&Server::mariadb().await.url, include_str!("../../fixtures/mysql-v1.sql"))
        .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MySQL"]
async fn conda_version_1_on_mysql() {
    version_1_opens(&Server::mysql().await.url, include_str!("../../fixtures/mysql-v1.sql")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_says_that_it_has_upgraded_the_tables() {
    let ((_directory, url), desk) = (sqlite_file(), Desk::with(""));
    run_sql(&url, include_str!("../../fixtures/sqlite-v1.sql")).await;
    run_sql(&url, include_str!("../../fixtures/central-rows-v1.sql")).await;
    let list = format!("user list --database {url}");
    assert_has(&desk.ok(&list), "have been upgraded");
    assert!(!desk.ok(&list).contains("upgraded"));
}

#[tokio::test(flavor = "multi_thread")]
async fn version_2() {
    let (_directory, url) = sqlite_file();
    let tables = include_str!("../../fixtures/central-sqlite-v2.sql");
    let opened =
        Opened::new(&url, tables, include_str!("../../fixtures/central-secrets-v2.txt")).await;
    assert_eq!(
        opened.device(1).at(&opened.shop).go("/open/values").await.json(),
        json!({"cart": 2})
    );
    assert_eq!(
        [opened.device(3).status("/auth/").await, opened.device(4).status("/auth/").await],
        [303, 200]
    );
    assert_has(
        &opened.server.browser().go(&format!("/auth{}", opened.secrets[5])).await.body,
        "value=\"gone\"",
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL"]
async fn a_limited_database_user_is_led_through_the_upgrade_and_version_1_adds_no_user_after_it() {
    let (postgres, desk) = (Server::postgres().await, Desk::with(""));
    let grant = "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO limited; \
                 GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO limited";
    let tables = [
        include_str!("../../fixtures/postgres-v1.sql"),
        include_str!("../../fixtures/central-rows-v1.sql"),
    ]
    .concat();
    run_sql(&postgres.url, &format!("{tables} CREATE ROLE limited LOGIN; {grant}")).await;
    let limited = format!("postgres://limited@{}", postgres.url.split_once('@').unwrap().1);
    let lock = format!("user lock clerk --database {limited}");
    let advice = desk.error(&lock);
    run_sql(&postgres.url, &desk.ok(&between(&advice, "`keep ", "`").replace("URL", &limited)))
        .await;
    assert_has(
        &desk.error(&format!("user list --database {limited}")),
        "grant SELECT, INSERT, UPDATE and DELETE",
    );
    run_sql(&postgres.url, grant).await;
    desk.ok(&lock);

    let pool = sqlx::PgPool::connect(&postgres.url).await.unwrap();
    assert!(
        sqlx::raw_sql("INSERT INTO keep_users VALUES ('new', 'new', '', 0, 0)")
            .execute(&pool)
            .await
            .is_err()
    );
}
