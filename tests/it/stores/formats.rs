//! What a release has stored must open in every later one. A fixture is never edited; a new format
//! gets a new one.

use crate::support::{Client, minutes, start, store_with, usual};
use tower_keep::{Builder, Timestamp, store::Record, testing::FakeClock};

/// When the fixtures were made.
const THEN: u64 = 1_800_000_000_000;
/// `admin`, who acts as `clerk`, with a cart.
const SESSION: &str = "fixture-session-0000000000000002";
const REMEMBER: &str = include_str!("../../fixtures/remember-v1.txt");

fn then() -> FakeClock {
    FakeClock::at(Timestamp::from_millis(THEN))
}

async fn opens_whole(settings: Builder, remember: &str) {
    let clock = then();
    let (security, mut client): (_, Client) = start(settings.clock(&clock)).await;
    clock.advance(minutes(5));
    let subject = security.subject_for_session(SESSION).await.unwrap();
    assert_eq!((subject.principal(), subject.real_principal()), (Some("clerk"), Some("admin")));
    assert_eq!(
        (subject.logged_in_at().unwrap().as_millis(), subject.session().get("cart").unwrap()),
        (THEN, Some(vec!["报告".to_owned()]))
    );
    let [device] = &security.sessions_of("admin").await.unwrap()[..] else { panic!("one device") };
    assert_eq!(
        (&*device.device(), device.address(), device.is_remembered()),
        ("Firefox on Linux", Some([192, 0, 2, 1].into()), true)
    );

    assert_eq!(client.try_login("guest", "pw").await.status, 429, "failed logins still count");
    client.cookies.insert("rememberMe".into(), remember.trim().into());
    assert_eq!(client.who().await.unwrap(), "admin");
    clock.advance(minutes(31));
    assert_eq!(security.sweep().await.unwrap(), 2);
}

#[tokio::test]
async fn records_of_version_1() {
    let fixture = include_str!("../../fixtures/records-v1.txt");
    for (_, text) in fixture.lines().filter_map(|line| line.split_once(' ')) {
        assert!(Record::decode(&text.replace(r#""version":"1""#, r#""version":"999""#)).is_err());
    }
    let store = store_with(fixture).await;
    opens_whole(usual().store(store), REMEMBER).await;
}

#[cfg(feature = "cli")]
mod on_servers {
    use super::*;
    use crate::{
        stores::sql::{run_sql, sqlite_file},
        support::servers::{Server, redis_cli},
    };
    use base64::{Engine, prelude::BASE64_STANDARD};
    use tower_keep::{SecurityManager, central, sql::Database};

    async fn tables_open_whole(url: &str, schema: &str) {
        let rows = include_str!("../../fixtures/rows-v1.sql");
        // MySQL reads a backslash in a literal as an escape.
        let rows = rows.replace('\\', if url.starts_with("mysql") { "\\\\" } else { "\\" });
        run_sql(url, &format!("{schema}\n{rows}")).await;
        opens_whole(usual().store_url(url), REMEMBER).await;

        let directory = central::Directory::open(Database::from_url(url).unwrap()).await.unwrap();
        let server =
            central::Server::start(directory, "/", SecurityManager::builder().clock(&then()))
                .await
                .unwrap();
        let mut client = Client::new(server.router());
        assert_eq!(client.form("/login", "username=root&password=root-password").await.status, 303);
        assert!(client.go("/console/audit").await.body.contains("added the app shop"));
        let credentials = format!(
            "Basic {}",
            BASE64_STANDARD.encode(include_str!("../../fixtures/app-v1.txt").trim())
        );
        let grants =
            client.with("/api/v1/grants?user=clerk", &[("authorization", &credentials)]).await.body;
        assert_eq!(
            grants,
            r#"{"principal":"clerk","locked":false,"roles":["seller"],"permissions":["order:read"]}"#
        );
    }

    #[tokio::test]
    async fn sqlite_tables_of_version_1() {
        let (_directory, url) = sqlite_file();
        tables_open_whole(&url, include_str!("../../fixtures/sqlite-v1.sql")).await;
    }

    #[tokio::test]
    #[ignore = "starts PostgreSQL and MariaDB"]
    async fn postgres_and_mysql_tables_of_version_1() {
        tables_open_whole(
            &Server::postgres().await.url,
            include_str!("../../fixtures/postgres-v1.sql"),
        )
        .await;
        tables_open_whole(
            &Server::mariadb().await.url,
            include_str!("../../fixtures/mysql-v1.sql"),
        )
        .await;
    }

    #[tokio::test]
    #[ignore = "starts redis-server"]
    async fn redis_keys_of_version_1() {
        let server = Server::redis("").await;
        for line in include_str!("../../fixtures/redis-v1.jsonl").lines() {
            let command: Vec<String> = serde_json::from_str(line).unwrap();
            redis_cli(server.port, &command.iter().map(String::as_str).collect::<Vec<_>>());
        }
        opens_whole(
            usual().store_url(&server.url),
            include_str!("../../fixtures/redis-remember-v1.txt"),
        )
        .await;
    }

    #[tokio::test]
    #[ignore = "starts redis-server"]
    async fn sharded_redis_keys_of_version_2() {
        let cluster = crate::support::cluster::Cluster::start(0).await;
        for line in include_str!("../../fixtures/redis-v2.jsonl").lines() {
            let command: Vec<String> = serde_json::from_str(line).unwrap();
            redis_cli(
                cluster.nodes[0].port,
                &["-c"].into_iter().chain(command.iter().map(String::as_str)).collect::<Vec<_>>(),
            );
        }
        let clock = FakeClock::at(Timestamp::from_millis(1_798_009_220_000));
        let settings = SecurityManager::builder().ini("[users]\nclerk = pw").clock(&clock);
        let (security, client) = start(settings.store_url(cluster.url(true))).await;
        assert!(security.sessions_of("clerk").await.unwrap()[0].is_remembered());
        for cookie in include_str!("../../fixtures/redis-cookies-v2.txt").lines() {
            assert_eq!(
                client.fresh().with("/page", &[("cookie", cookie)]).await.principal().unwrap(),
                "clerk"
            );
        }
    }
}
