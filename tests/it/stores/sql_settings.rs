//! SQL servers with other defaults, few rights, poolers and failovers.

use super::{
    outages,
    sql::{open, run_sql},
};
use crate::support::{
    assert_has, build_error, eventually, proxy::Proxy, servers::Server, start, usual, usual_rules,
};
use futures_util::future::join_all;
use std::{process::Command, time::Duration};
use tower_keep::{
    SecurityManager, central,
    credentials::HashFormat,
    sql::{Database, SqlRealm},
    store::SqlStore,
    testing::check_store,
};

async fn start_together(url: &str, prefix: &str) {
    let mut stores = join_all((0..4).map(|_| open(url, prefix))).await;
    check_store(stores.remove(0)).await;
    let (_, client) =
        start(usual().store(stores.remove(0)).call_timeout(Duration::from_secs(20))).await;
    let device = client.device_of("clerk").await;
    let counts = (0..8).map(|_| async { device.clone().status("/open/count").await });
    assert_eq!(join_all(counts).await, [200; 8]);
    assert_eq!(device.clone().go("/open/count").await.body, "9");
}

/// `app` may not create tables. `grant` gives it the rights to the rows of all that exist.
async fn an_administrator_can_make_the_tables(admin: &str, app: &str, grant: &str) {
    assert_has(&build_error(usual().store_url(app)).await, "`keep schema --database URL`");
    let schema = || {
        let output = Command::new(env!("CARGO_BIN_EXE_keep"))
            .args(["schema", "--central", "--database", admin])
            .output()
            .unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    run_sql(admin, &format!("{}{grant}", schema())).await;
    assert_eq!(schema(), "-- The tables are up to date.\n");
    start(usual().store_url(app)).await.1.device_of("clerk").await;
    let directory = central::Directory::open(Database::from_url(app).unwrap()).await.unwrap();
    central::Server::start(directory, "/", SecurityManager::builder()).await.unwrap();
}

/// `demote` makes the server at `old` read-only, for the connections that are open too.
async fn follows_the_primary(
    old: &Server,
    new: &Server,
    url: &str,
    demote: impl Future<Output = ()>,
) {
    let proxy = Proxy::to(old.port).await;
    start(usual().store_url(url.replace(&old.port.to_string(), &new.port.to_string()))).await;
    let (_, client) = start(usual().store_url(proxy.detour(url))).await;
    let (_, stuck) = start(outages::with_api().store_url(url)).await;
    join_all((0..10).map(|_| client.device_of("clerk"))).await;
    demote.await;
    eventually("writes fail", async || stuck.fresh().status("/open/set/a").await == 503).await;
    outages::still_throttles(&stuck).await;
    assert_has(&build_error(usual().store_url(url)).await, "connect to the primary");
    proxy.lead_to(new.port);
    outages::serves_again(&client).await;
}

pub(super) async fn hold_on_mysql(server: &Server) {
    let url = &server.url;
    outages::survives_silent_connections(server).await;
    run_sql(url, "CREATE DATABASE few; CREATE USER app@'%' IDENTIFIED BY 'sample'; GRANT SELECT, INSERT, UPDATE, DELETE ON few.* TO app@'%'").await;
    let app = format!("mysql://app:sample@127.0.0.1:{}/few", server.port);
    an_administrator_can_make_the_tables(&format!("{}few", url.trim_end_matches("keep")), &app, "")
        .await;
    run_sql(url, "REVOKE DELETE ON few.* FROM app@'%'").await;
    assert_has(&build_error(usual().store_url(&app)).await, "SELECT, INSERT, UPDATE and DELETE");

    run_sql(url, "SET GLOBAL autocommit = 0, GLOBAL completion_type = 'RELEASE', GLOBAL default_storage_engine = MyISAM, GLOBAL sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'; SET GLOBAL TRANSACTION ISOLATION LEVEL SERIALIZABLE").await;
    start_together(url, "odd").await;
    let own_pool = sqlx::MySqlPool::connect(url).await.unwrap();
    assert_has(&SqlStore::open(own_pool).await.unwrap_err().to_string(), "SET autocommit = 1");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MariaDB"]
async fn mariadb_with_other_defaults_and_few_rights() {
    let server = Server::mariadb().await;
    hold_on_mysql(&server).await;
    for (prefix, setting) in [
        ("oracle", "sql_mode = 'ORACLE'"),
        ("nulls", "sql_mode = 'EMPTY_STRING_IS_NULL'"),
        ("few", "sql_select_limit = 0"),
    ] {
        run_sql(&server.url, &format!("SET GLOBAL {setting}")).await;
        start_together(&server.url, prefix).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MariaDB"]
async fn a_demoted_mariadb_is_left_behind() {
    let (old, new) = (Server::mariadb().await, Server::mariadb().await);
    for server in [&old, &new] {
        run_sql(&server.url, "CREATE USER app@'%'; GRANT ALL ON keep.* TO app@'%'").await;
    }
    follows_the_primary(
        &old,
        &new,
        &old.url.replace("root", "app"),
        run_sql(&old.url, "SET GLOBAL read_only = 1"),
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL"]
async fn a_silent_or_demoted_postgres_is_left_behind() {
    let (old, new) = (Server::postgres().await, Server::postgres().await);
    outages::survives_silent_connections(&old).await;
    let demote = async {
        run_sql(&old.url, "ALTER SYSTEM SET default_transaction_read_only = on").await;
        run_sql(&old.url, "SELECT pg_reload_conf()").await;
    };
    follows_the_primary(&old, &new, &old.url, demote).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL"]
async fn postgres_with_other_defaults_and_few_rights() {
    let server = Server::postgres().await;
    let url = &server.url;
    run_sql(url, "CREATE USER app").await;
    let grant = "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app; GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO app";
    an_administrator_can_make_the_tables(url, &url.replace("keep@", "app@"), grant).await;

    for (prefix, level) in [("repeatable", "repeatable read"), ("serial", "serializable")] {
        run_sql(
            url,
            &format!("ALTER DATABASE postgres SET default_transaction_isolation = '{level}'"),
        )
        .await;
        start_together(url, prefix).await;
    }

    run_sql(url, "CREATE SCHEMA own; CREATE TABLE public.other_versions (name TEXT); ALTER DATABASE postgres SET search_path = own, public").await;
    start_together(url, "other").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL and PgBouncer"]
async fn pgbouncer_works_in_transaction_and_session_mode() {
    let postgres = Server::postgres().await;
    let pooler = Server::pgbouncer(&postgres, "transaction", 4).await;
    // The sample tables are filled directly, since that is done with sqlx's own settings.
    let (_, direct) = start(usual().store_url(&postgres.url)).await;
    run_sql(&postgres.url, "CREATE TABLE people (id INT, password TEXT); INSERT INTO people SELECT n, 'pw' FROM generate_series(0, 19) n").await;
    let database = Database::from_url(&pooler.url).unwrap();
    let realm = SqlRealm::new(database.clone())
        .hash_format(HashFormat::plain())
        .account_query("SELECT password, id AS username FROM people WHERE id = ?")
        .roles_query("SELECT id FROM people WHERE id = ?");
    let settings =
        usual_rules(SecurityManager::builder().realm(realm)).call_timeout(Duration::from_secs(20));
    let (_, client) = start(settings.store_url(&pooler.url)).await;
    let rounds = (0..20).map(async |id| {
        for _ in 0..3 {
            let mut device = client.device_of(&id.to_string()).await;
            assert_eq!(
                (device.go("/open/count").await.body, device.who().await),
                ("1".into(), Some(id.to_string()))
            );
            assert_eq!((device.clone().status("/logout").await, device.who().await), (303, None));
        }
    });
    join_all(rounds).await;
    start_together(&pooler.url, "pooled").await;

    let (_, pooled) = start(usual().store_url(&pooler.url)).await;
    let mut device = direct.device_of("clerk").await;
    device.at(&pooled).go("/logout").await;
    eventually("an instance that listens hears it", async || device.clone().who().await.is_none())
        .await;
    assert_eq!(device.who().await, None);

    let directory = central::Directory::open(database).await.unwrap();
    let refusal =
        central::Server::start(directory, "/", SecurityManager::builder()).await.err().unwrap();
    assert_has(&refusal.to_string(), "session mode");
    let statements = Server::pgbouncer(&postgres, "statement", 4).await;
    assert_has(&build_error(usual().store_url(&statements.url)).await, "`pool_mode`");

    let sessions = Server::pgbouncer(&postgres, "session", 50).await;
    let pair = super::scenarios::Pair::new(
        [open(&sessions.url, "keep").await, open(&sessions.url, "keep").await],
        |same| same,
    )
    .await;
    let device = pair.a.device_of("clerk").await;
    pair.until_cached(&device).await;
    device.clone().go("/logout").await;
    pair.until_out(&device).await;
}
