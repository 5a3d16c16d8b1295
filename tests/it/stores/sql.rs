//! PostgreSQL, MariaDB and SQLite, as stores and as realms.

use super::scenarios::{self, Pair};
use crate::{
    ini::corpus,
    support::{assert_has, logged_in, minutes, servers::Server, start, usual_rules},
};
use futures_util::future::join_all;
use sqlx::AssertSqlSafe;
use tower_keep::{
    Account, BoxError, Login, PasswordUpgrade, Realm, SecurityManager, SessionCache,
    credentials::{Algorithm, HashFormat, hash_password},
    sql::{Database, Salt, SqlRealm},
    store::SqlStore,
    testing::check_store,
};

pub(crate) async fn run_sql(url: &str, sql: &str) {
    let sql = sqlx::raw_sql(AssertSqlSafe(sql.to_owned()));
    match url.split(':').next().unwrap() {
        "postgres" => _ = sql.execute(&sqlx::PgPool::connect(url).await.unwrap()).await.unwrap(),
        "mysql" => _ = sql.execute(&sqlx::MySqlPool::connect(url).await.unwrap()).await.unwrap(),
        _ => _ = sql.execute(&sqlx::SqlitePool::connect(url).await.unwrap()).await.unwrap(),
    }
}

pub(crate) fn sqlite_file() -> (tempfile::TempDir, String) {
    let directory = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}/keep.db?mode=rwc", directory.path().display());
    (directory, url)
}

pub(super) async fn open(url: &str, prefix: &str) -> SqlStore {
    SqlStore::open_with_prefix(Database::from_url(url).unwrap(), prefix).await.unwrap()
}

async fn works(url: &str) {
    let mut together = join_all((0..6).map(|_| open(url, "suite"))).await;
    check_store(together.remove(0)).await;
    drop(together);
    scenarios::all(async |prefix| [open(url, prefix).await, open(url, prefix).await]).await;
    #[cfg(feature = "redis")]
    super::outages::survives_a_damaged_record(url, async |key| {
        run_sql(url, &format!("UPDATE keep_records SET record = '{{\"head' WHERE id = '{key}'"))
            .await
    })
    .await;

    run_sql(url, "INSERT INTO suite_versions VALUES ('sessions', 99)").await;
    assert_has(
        &SqlStore::open_with_prefix(Database::from_url(url).unwrap(), "suite")
            .await
            .unwrap_err()
            .to_string(),
        "from a later release",
    );
    the_realm_reads_shiros_tables(url).await;
    salt_styles_and_own_queries_work(url).await;
    an_upgrade_undoes_no_reset(url).await;
}

async fn the_realm_reads_shiros_tables(url: &str) {
    let tables = "
        CREATE TABLE users (username VARCHAR(50), password VARCHAR(200), password_salt \
                  VARCHAR(50), locked BOOLEAN);
        CREATE TABLE user_roles (username VARCHAR(50), role_name CHAR(20));
        CREATE TABLE roles_permissions (role_name VARCHAR(50), permission TEXT);
        INSERT INTO users VALUES ('admin', 'b8fdaf26207148508b8d0804f4e2abb7', \
                  '6f0efb6892f94d68fccc2c35f0b84609', FALSE),
            ('twin', 'pw', NULL, NULL), ('twin', 'pw', NULL, NULL), ('blank', NULL, NULL, NULL), \
                  ('Plain', 'pw', NULL, NULL);
        INSERT INTO user_roles VALUES ('admin', 'admin'), ('Plain', 'admin');
        INSERT INTO roles_permissions VALUES ('admin', 'doc:*')";
    run_sql(url, tables).await;
    let realm = SqlRealm::new(Database::from_url(url).unwrap())
        .account_query(
            "SELECT password, password_salt, username, locked FROM users WHERE username = ? AND \
             '?' <> ?",
        )
        .hash_format(HashFormat::hex(Algorithm::Md5, 2))
        .salt(Salt::UsernameAndColumn)
        .permissions_query(SqlRealm::SHIRO_PERMISSIONS_QUERY)
        .upgrade_query("UPDATE users SET password = ? WHERE username = ?");
    let (security, mut client) = start(usual_rules(SecurityManager::builder().realm(realm))).await;
    assert_eq!(client.try_login("admin", "correct horse 8985").await.status, 200);
    assert!(security.subject_for_session(&client.id()).await.unwrap().is_permitted("doc:read"));
    run_sql(
        url,
        "UPDATE users SET password_salt = NULL WHERE password LIKE '$argon2id$%'; DELETE FROM \
         users WHERE password_salt IS NOT NULL",
    )
    .await;
    assert_eq!(
        client.try_login("admin", "correct horse 8985").await.status,
        200,
        "the upgraded hash was stored"
    );
    run_sql(url, "UPDATE users SET locked = TRUE WHERE username = 'admin'").await;
    assert_has(&client.try_login("admin", "correct horse 8985").await.body, "locked");

    let ini = "[main]\nrealm = \
               org.apache.shiro.realm.jdbc.JdbcRealm\nrealm.permissionsLookupEnabled = true";
    let mut subject =
        SecurityManager::builder().ini(ini).database_url(url).build().await.unwrap().subject();
    for name in ["twin", "blank", "' OR '1'='1"] {
        assert!(subject.login(Login::with_password(name, "pw")).await.is_err(), "{name}");
    }
    subject
        .login(Login::with_password(
            if url.starts_with("mysql") { "PLAIN " } else { "Plain" },
            "pw",
        ))
        .await
        .unwrap();
    assert!(
        subject.principal() == Some("Plain")
            && subject.has_role("admin")
            && subject.is_permitted("doc:read")
    );

    run_sql(url, "INSERT INTO users VALUES ('Plain ', 'other', NULL, NULL)").await;
    let lookalike = subject.login(Login::with_password("Plain ", "other")).await;
    assert!(
        lookalike.is_err() || subject.principal() == Some("Plain "),
        "a trailing space makes nobody someone else"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn sqlite_works() {
    let (_directory, url) = sqlite_file();
    works(&url).await;
    check_store(open("sqlite::memory:", "keep").await).await;
}

#[tokio::test]
async fn without_push_the_cache_is_opt_in_and_its_staleness_is_bounded() {
    let (_directory, url) = sqlite_file();
    for (cache, stale) in
        [(SessionCache::Auto, false), (SessionCache::For(std::time::Duration::from_secs(30)), true)]
    {
        let pair = Pair::new([open(&url, "keep").await, open(&url, "keep").await], |own| {
            own.session_cache(cache)
        })
        .await;
        let device = pair.a.device_of("clerk").await;
        assert!(device.at(&pair.b).who().await.is_some());
        device.clone().go("/logout").await;
        assert_eq!(
            (device.clone().who().await, device.at(&pair.b).who().await.is_some()),
            (None, stale)
        );
        pair.clock.advance(minutes(1) / 2);
        assert_eq!(device.at(&pair.b).who().await, None);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL"]
#[cfg(feature = "redis")]
async fn postgres_works_and_recovers() {
    let mut server = Server::postgres().await;
    works(&server.url).await;
    super::outages::distrusts_a_silent_channel(&server, async |url| open(url, "silent").await)
        .await;
    super::outages::survives_a_crash(&mut server).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MariaDB"]
#[cfg(feature = "redis")]
async fn mariadb_works_and_recovers() {
    let mut server = Server::mariadb().await;
    works(&server.url).await;
    super::outages::survives_a_crash(&mut server).await;
}

#[tokio::test]
#[ignore = "starts MariaDB and PostgreSQL, and needs the corpus of real files in \
            ../shared/shiro-ini"]
async fn corpus_jdbc_files_work_against_real_databases() {
    let hash = hash_password("pw").unwrap();
    let tables = format!(
        "
        CREATE TABLE agents (username TEXT, password TEXT); INSERT INTO agents VALUES ('clerk', \
         'pw');
        CREATE TABLE user_roles (username TEXT, role_name TEXT);
        CREATE TABLE person (id INT, login TEXT, password TEXT); INSERT INTO person VALUES (1, \
         'clerk', '{hash}');
        CREATE TABLE role (id INT, name TEXT); INSERT INTO role VALUES (1, 'admin');
        CREATE TABLE person_role (id_person INT, id_role INT); INSERT INTO person_role VALUES (1, \
         1);
        CREATE TABLE tb_usuario (ID_USUARIO INT, DS_USUARIO TEXT, SHA_SENHA TEXT); INSERT INTO \
         tb_usuario VALUES (1, 'clerk', '{hash}');
        CREATE TABLE tb_cargo (ID_CARGO INT, DS_NOME TEXT); INSERT INTO tb_cargo VALUES (1, \
         'ADMIN');
        CREATE TABLE tb_usuario_cargo (FK_USUARIO INT, FK_CARGO INT); INSERT INTO tb_usuario_cargo \
         VALUES (1, 1);
        CREATE TABLE tb_cargo_permissao (FK_CARGO INT, FK_PERMISSAO INT);
        CREATE TABLE tb_permissao (ID_PERMISSAO INT, DS_PERMISAO TEXT)"
    );
    for server in [Server::mariadb().await, Server::postgres().await] {
        run_sql(&server.url, &tables).await;
        for (file, path) in [
            ("ColinM94--LIT-Realty--1.ini", "/admin/x"),
            ("gaso--shiro-primefaces-example--1.ini", "/admin/x"),
            ("marcellcoelho--ProjetoRestComShiro--1.ini", "/rest/x"),
        ] {
            let (security, mut client) =
                start(SecurityManager::builder().ini_file(corpus(file)).database_url(&server.url))
                    .await;
            let mut subject = security.subject();
            assert!(subject.login(Login::with_password("clerk", "wrong")).await.is_err());
            subject
                .login(Login::with_password("clerk", "pw"))
                .await
                .unwrap_or_else(|error| panic!("{file}: {error:?}"));
            assert_eq!(client.status(path).await, 303);
            assert_eq!(
                client
                    .with(path, &[("authorization", subject.session().id().unwrap().expose())])
                    .await
                    .status,
                200,
                "{file}"
            );
        }
    }
}

async fn salt_styles_and_own_queries_work(url: &str) {
    // SHA-256 of the salt and `pw`. The salt is `salt` for the first two, and the name for the third.
    let rows = "INSERT INTO users VALUES ('base64', '21baed949b716c49cbf7d8fe79412f1dc104745650a32081ae0be0b967aeb7f3', 'c2FsdA==', NULL), \
        ('text', '21baed949b716c49cbf7d8fe79412f1dc104745650a32081ae0be0b967aeb7f3', 'salt', NULL), \
        ('external', '06222621c8fa54a1d33a80b51f96aac62c97cf5c1b95f9a692f5742904705f12', NULL, NULL)";
    run_sql(url, rows).await;
    for (name, style) in [
        ("base64", "COLUMN"),
        ("text", "COLUMN\nrealm.saltIsBase64Encoded = false"),
        ("external", "EXTERNAL"),
    ] {
        let ini = format!(
            "[main]\nmatcher = org.apache.shiro.authc.credential.Sha256CredentialsMatcher\n\
             realm = org.apache.shiro.realm.jdbc.JdbcRealm\nrealm.credentialsMatcher = $matcher\n\
             realm.saltStyle = {style}"
        );
        let security = SecurityManager::builder()
            .ini(ini)
            .database(Database::from_url(url).unwrap())
            .build()
            .await
            .unwrap();
        logged_in(&security, name).await;
    }
    let realm = SqlRealm::new(Database::from_url(url).unwrap())
        .roles_query("SELECT password_salt FROM users WHERE username = ?");
    let security = SecurityManager::builder().realm(realm).build().await.unwrap();
    assert_eq!(security.subject_for_user("text").await.unwrap().roles(), ["salt"]);
}

async fn an_upgrade_undoes_no_reset(url: &str) {
    /// Resets the password just before an upgrade reaches the table.
    struct Racing(SqlRealm, String);

    impl Realm for Racing {
        async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
            self.0.account(username).await
        }

        async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
            run_sql(&self.1, "UPDATE users SET password = 'new' WHERE username = 'racer'").await;
            self.0.replace_password(upgrade).await
        }
    }

    run_sql(url, "INSERT INTO users VALUES ('racer', 'pw', NULL, NULL)").await;
    let realm = SqlRealm::new(Database::from_url(url).unwrap())
        .hash_format(HashFormat::plain())
        .upgrade_query("UPDATE users SET password = ? WHERE username = ?");
    let (_, mut client) =
        start(usual_rules(SecurityManager::builder().realm(Racing(realm, url.into())))).await;
    for (password, status) in [("pw", 200), ("pw", 401), ("new", 200)] {
        assert_eq!(client.try_login("racer", password).await.status, status);
    }
}

#[cfg(feature = "cli")]
#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MySQL"]
async fn conda_mysql_works_and_recovers() {
    let mut server = Server::mysql().await;
    works(&server.url).await;
    super::outages::survives_a_crash(&mut server).await;
    super::users_tables::are_read_on_mysql(&server.url).await;
    super::sql_settings::hold_on_mysql(&server).await;
}
