//! `/health` fails when logins do.

use super::{Instance, SHOP, ini};
use crate::{
    stores::sql::{run_sql, sqlite_file},
    support::{
        eventually,
        servers::{Server, redis_cli},
    },
};
use tower_keep::{Builder, SecurityManager};

async fn start(database: &str, settings: Builder) -> Instance {
    let (directory, server) = Instance::start(database, settings).await;
    directory.add_app("shop", ["https://example.com/shop"]).await.unwrap();
    directory.import("shop", ini(SHOP)).await.unwrap();
    server
}

async fn health_and_login(server: &Instance) -> [u16; 2] {
    let mut browser = server.browser();
    [
        browser.status("/auth/health").await,
        browser.form("/auth/login", "username=clerk&password=clerk-pw").await.status,
    ]
}

#[tokio::test]
async fn without_its_users_or_without_room_for_sessions() {
    let (_directory, url) = sqlite_file();
    let server = start(&url, SecurityManager::builder()).await;
    for (fault, repair) in [
        ("ALTER TABLE keep_users RENAME TO away", "ALTER TABLE away RENAME TO keep_users"),
        (
            "CREATE TRIGGER no_room BEFORE INSERT ON keep_records BEGIN SELECT RAISE(FAIL, 'full'); END",
            "DROP TRIGGER no_room",
        ),
    ] {
        run_sql(&url, fault).await;
        assert_eq!(health_and_login(&server).await, [503, 503], "{fault}");
        run_sql(&url, repair).await;
        assert_eq!(health_and_login(&server).await, [200, 303]);
    }
}

#[tokio::test]
#[ignore = "starts redis-server"]
async fn with_a_full_redis() {
    let ((_directory, url), redis) = (sqlite_file(), Server::redis("").await);
    let server = start(&url, SecurityManager::builder().store_url(&redis.url)).await;
    redis_cli(redis.port, &["config", "set", "maxmemory", "1"]);
    assert_eq!(health_and_login(&server).await, [503, 503]);
    redis_cli(redis.port, &["config", "set", "maxmemory", "0"]);
    eventually("it serves again", async || health_and_login(&server).await == [200, 303]).await;
}
