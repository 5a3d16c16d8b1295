//! The SQL realm over tables as people really have them.

use super::sql::{run_sql, sqlite_file};
use crate::support::{
    Client, assert_has, build_error, logged_in, servers::Server, start, usual_rules,
};
use tower_keep::{
    Realm, SecurityManager,
    credentials::HashFormat,
    sql::{Database, SqlRealm},
    testing::check_store,
};

fn realm(url: &str, accounts: &str) -> SqlRealm {
    SqlRealm::new(Database::from_url(url).unwrap())
        .hash_format(HashFormat::plain())
        .account_query(accounts)
        .roles_query("SELECT 'staff' WHERE ? <> ''")
}

async fn app(realm: SqlRealm) -> Client {
    start(usual_rules(SecurityManager::builder().realm(realm))).await.1
}

async fn principal_of(client: &Client, name: &str) -> Result<String, u16> {
    let mut device = client.fresh();
    match device.try_login(name, "pw").await.status {
        200 => Ok(device.who().await.unwrap()),
        status => Err(status),
    }
}

async fn table(url: &str, kind: &str, value: &str) {
    run_sql(url, &format!("DROP TABLE IF EXISTS typed; CREATE TABLE typed (v {kind}); INSERT INTO typed VALUES ({value})")).await;
}

/// Each case is a type, a value of it, and that value's text.
async fn values_are_their_text(url: &str, cases: &[(&str, &str, &str)]) {
    for (kind, value, text) in cases {
        table(url, kind, value).await;
        let realm = realm(url, "SELECT 'pw', v AS username FROM typed WHERE ? <> ''")
            .roles_query("SELECT v FROM typed WHERE ? <> ''");
        let security = SecurityManager::builder().realm(realm).build().await.unwrap();
        assert_eq!(logged_in(&security, "x").await.roles(), [*text], "{kind}");
        if !kind.starts_with("CHAR") {
            assert_eq!(logged_in(&security, "x").await.principal(), Some(*text), "{kind}");
        }
    }
}

/// Each case is a type, a value that means open, and one that means locked.
async fn locks_are_read(url: &str, cases: &[(&str, &str, &str)]) {
    for (kind, open, locked) in cases {
        for (value, opens) in [(open, true), (locked, false)] {
            table(url, kind, value).await;
            let client =
                app(realm(url, "SELECT 'pw', v AS locked, v AS unused FROM typed WHERE ? <> ''"))
                    .await;
            let answer = client.fresh().try_login("x", "pw").await;
            assert_eq!(
                (answer.status == 200, answer.body.contains("locked")),
                (opens, !opens),
                "{kind} {value}"
            );
        }
    }
}

async fn are_read_everywhere(url: &str) {
    values_are_their_text(
        url,
        &[
            ("SMALLINT", "42", "42"),
            ("INTEGER", "-7", "-7"),
            ("BIGINT", "9007199254740993", "9007199254740993"),
            ("NUMERIC(10)", "7", "7"),
            ("REAL", "1.5", "1.5"),
            ("DOUBLE PRECISION", "2.25", "2.25"),
            ("VARCHAR(9)", "'报告'", "报告"),
            ("CHAR(9)", "'ab'", "ab"),
            ("TEXT", "'ab'", "ab"),
        ],
    )
    .await;
    locks_are_read(
        url,
        &[
            ("BOOLEAN", "FALSE", "TRUE"),
            ("NUMERIC(3,1)", "0", "1"),
            ("REAL", "0", "1"),
            ("SMALLINT", "0", "2"),
            ("CHAR(1)", "'N'", "'Y'"),
            ("TIMESTAMP NULL", "NULL", "'2020-01-02 03:04:05'"),
        ],
    )
    .await;

    run_sql(url, "CREATE TABLE people (id INTEGER, mail VARCHAR(50), name VARCHAR(50), password VARCHAR(200));
        INSERT INTO people VALUES (1, 'a', NULL, 'pw'), (2, 'b', '', 'pw'), (42, 'c', 'Cleo', 'pw');
        CREATE TABLE held (person INTEGER, role INTEGER); INSERT INTO held VALUES (42, 7), (1, 1);
        CREATE TABLE rights (role INTEGER, permission TEXT); INSERT INTO rights VALUES (1, '*'), (7, 'doc:read')").await;
    let client = app(realm(url, "/* who's this? */ SELECT password, name AS username -- it's a name?\n FROM people WHERE mail = ? /* hashed? */")).await;
    for (name, outcome) in
        [("a", Err(401)), ("b", Err(401)), ("c", Ok("Cleo".into())), ("c\0", Err(401))]
    {
        assert_eq!(principal_of(&client, name).await, outcome, "{name}");
    }

    let by_number =
        realm(url, "SELECT password, id AS username FROM people WHERE id = ? OR mail = ?")
            .roles_query("SELECT role FROM held WHERE person = ?")
            .permissions_query("SELECT permission FROM rights WHERE role = ?");
    let security = SecurityManager::builder().realm(by_number).build().await.unwrap();
    for name in ["42", "c"] {
        let subject = logged_in(&security, name).await;
        assert_eq!(
            (
                subject.principal(),
                subject.is_permitted("doc:read"),
                subject.is_permitted("doc:edit")
            ),
            (Some("42"), true, false)
        );
    }

    let client = app(realm(url, "SELECT password, id AS username FROM people WHERE id = ?")).await;
    for name in ["042", "+42", "42x", "42.0", "4.2e1"] {
        assert_eq!(principal_of(&client, name).await, Err(401), "{name}");
    }
    run_sql(url, "UPDATE people SET mail = '2@example.com' WHERE id = 2").await;
    let client =
        app(realm(url, "SELECT password, id AS username FROM people WHERE mail = ?")).await;
    assert_eq!(principal_of(&client, "2@example.com").await.as_deref(), Ok("2"));

    let good = || realm(url, "SELECT password FROM people WHERE mail = ?");
    for (broken, words) in [
        (realm(url, "SELECT password FROM nowhere WHERE mail = ?"), "its account query fails"),
        (good().roles_query("SELECT nothing FROM held WHERE person = ?"), "its roles query fails"),
        (good().permissions_query("SELEC 1"), "its permissions query fails"),
        (
            good().upgrade_query("UPDATE nowhere SET password = ? WHERE mail = ?"),
            "its upgrade query fails",
        ),
    ] {
        assert_has(&build_error(SecurityManager::builder().realm(broken)).await, words);
    }
}

async fn a_time_is_refused_as_a_role_with_its_cast(url: &str, cast: &str) {
    table(url, "DATE", "'2020-01-02'").await;
    let roles = async |column: &str| {
        realm(url, "SELECT 'pw' WHERE ? <> ''")
            .roles_query(&format!("SELECT {column} FROM typed WHERE ? <> ''"))
            .grants("x")
            .await
    };
    assert_has(
        &roles("v").await.unwrap_err().to_string(),
        "the column `v` is of the type DATE, which is not read as text; select it as `CAST(v AS TEXT) AS v`",
    );
    assert_has(
        &format!("{:?}", roles(&format!("CAST(v AS {cast}) AS v")).await.unwrap()),
        "2020-01-02",
    );
}

pub(super) async fn are_read_on_mysql(url: &str) {
    are_read_everywhere(url).await;
    a_time_is_refused_as_a_role_with_its_cast(url, "CHAR").await;
    let mut cases = [
        "TINYINT UNSIGNED",
        "SMALLINT UNSIGNED",
        "MEDIUMINT UNSIGNED",
        "INT UNSIGNED",
        "BIGINT UNSIGNED",
        "TINYINT",
        "TINYINT(1)",
        "MEDIUMINT",
        "BIT(8)",
    ]
    .map(|kind| (kind, "42", "42"))
    .to_vec();
    cases.extend([
        ("BIGINT UNSIGNED", "18446744073709551615", "18446744073709551615"),
        ("TINYINT(1) UNSIGNED", "200", "200"),
        ("TINYINT(1)", "-3", "-3"),
        ("DECIMAL(6,2)", "1.5", "1.50"),
        ("DECIMAL(6) UNSIGNED", "42", "42"),
        ("FLOAT UNSIGNED", "1.5", "1.5"),
        ("YEAR", "2020", "2020"),
        ("ENUM('a','b')", "'b'", "b"),
        ("SET('a','b')", "'b'", "b"),
        ("VARBINARY(9)", "'ab'", "ab"),
        ("BLOB", "'ab'", "ab"),
        ("VARCHAR(9) CHARACTER SET latin1", "'é'", "é"),
    ]);
    values_are_their_text(url, &cases).await;
    locks_are_read(
        url,
        &[
            ("BIT", "0", "1"),
            ("TINYINT UNSIGNED", "0", "1"),
            ("ENUM('N','Y')", "'N'", "'Y'"),
            ("DATETIME", "NULL", "NOW()"),
            ("DATETIME", "NULL", "'9999-12-31'"),
        ],
    )
    .await;

    run_sql(url, "CREATE TABLE narrow (name VARCHAR(50), password VARCHAR(50)) CHARACTER SET latin1; INSERT INTO narrow VALUES ('clerk', 'pw'), ('????', 'pw')").await;
    for (mode, engine) in [("''", "InnoDB"), ("''", "MyISAM"), ("DEFAULT", "InnoDB")] {
        run_sql(
            url,
            &format!("SET GLOBAL sql_mode = {mode}; ALTER TABLE narrow ENGINE = {engine}"),
        )
        .await;
        let client = app(realm(url, "SELECT password FROM narrow WHERE name = ?")
            .upgrade_query("UPDATE narrow SET password = ? WHERE name = ?"))
        .await;
        for (name, outcome) in [
            ("clerk", Ok("clerk".into())),
            ("clerk", Ok("clerk".into())),
            ("иван", Err(401)),
            ("😀", Err(401)),
        ] {
            assert_eq!(principal_of(&client, name).await, outcome, "{name} {mode} {engine}");
        }
    }
}

#[tokio::test]
async fn they_are_read_on_sqlite() {
    let (_directory, url) = sqlite_file();
    are_read_everywhere(&url).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts MariaDB"]
async fn they_are_read_on_mariadb() {
    let server = Server::mariadb().await;
    are_read_on_mysql(&server.url).await;
    values_are_their_text(&server.url, &[("UUID", &format!("'{UUID}'"), UUID)]).await;
}

const UUID: &str = "123e4567-e89b-12d3-a456-426614174000";

#[tokio::test(flavor = "multi_thread")]
#[ignore = "starts PostgreSQL"]
async fn they_are_read_on_postgres() {
    let server = Server::postgres().await;
    let url = &server.url;
    are_read_everywhere(url).await;
    a_time_is_refused_as_a_role_with_its_cast(url, "TEXT").await;
    run_sql(url, "CREATE EXTENSION citext; CREATE TYPE rank AS ENUM ('low', 'high'); CREATE DOMAIN mail AS TEXT; CREATE DOMAIN positive AS INT CHECK (VALUE > 0)").await;
    let quoted = format!("'{UUID}'");
    values_are_their_text(
        url,
        &[
            ("UUID", &quoted, UUID),
            ("NUMERIC", "100000000.000100", "100000000.000100"),
            ("NUMERIC", "-0.00005", "-0.00005"),
            ("NUMERIC", "0", "0"),
            ("citext", "'Ab'", "Ab"),
            ("rank", "'high'", "high"),
            ("mail", "'ab'", "ab"),
            ("positive", "42", "42"),
            ("BYTEA", "'ab'", "ab"),
            ("NAME", "'ab'", "ab"),
            ("OID", "42", "42"),
        ],
    )
    .await;
    locks_are_read(url, &[("BIT", "B'0'", "B'1'"), ("TIMESTAMPTZ", "NULL", "NOW()")]).await;
    for (kind, value, typed, stored) in [
        ("citext", "'Cleo'", "CLEO", "Cleo"),
        ("UUID", &quoted, UUID, UUID),
        ("rank", "'low'", "low", "low"),
        ("BIGINT", "42", "42", "42"),
        ("positive", "42", "42", "42"),
        ("VARCHAR(4)", "'cleo'", "cleo", "cleo"),
    ] {
        table(url, kind, value).await;
        let client = app(realm(url, "SELECT 'pw', v AS username FROM typed WHERE v = ?")).await;
        assert_eq!(principal_of(&client, typed).await.as_deref(), Ok(stored), "{kind}");
        assert_eq!(principal_of(&client, &format!("{typed}x")).await, Err(401), "{kind}");
    }

    run_sql(url, "CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0").await;
    let latin = url.replace("/postgres?", "/latin?");
    table(&latin, "TEXT", "'clerk'").await;
    assert_eq!(
        principal_of(&app(realm(&latin, "SELECT 'pw' FROM typed WHERE v = ?")).await, "иван").await,
        Err(401)
    );
    check_store(super::sql::open(&latin, "keep").await).await;
}
