//! A user is a realm's id, and the name only finds it.

use super::{ANN, Member, Members, restarted, serve_members};
use crate::support::{Client, assert_has};
use futures_util::future::join_all;
use std::time::Duration;
use tower_keep::{
    Account, AccountStatus, BoxError, Error, Grants, Login, MemoryRealm, Realm, WhenFull,
    credentials::PasswordHash,
};

#[tokio::test]
async fn a_session_follows_the_id_and_not_the_address() {
    let members = Members::named("members");
    members.change("7", |row| row.stamp = None);
    let (security, client) = serve_members(members.settings().grants_cache(Duration::ZERO)).await;
    let mut device = client.remembering(ANN).await;
    members.change("7", |row| row.email = "new@example.com");
    assert_eq!(
        [device.who().await, restarted(&device).who().await],
        [Some("7".into()), Some("7".into())]
    );
    assert_eq!(device.status("/open/do/check/pw").await, 200);
    assert_eq!(
        security.subject_for_user("7").await.unwrap().user::<Member>().unwrap().email,
        "new@example.com"
    );

    members.rows.lock().clear();
    members.add("8", "new@example.com");
    assert_eq!([restarted(&device).who().await, device.who().await], [None, None]);
}

#[tokio::test]
async fn a_login_without_credentials_ends_with_its_account() {
    for (call, status) in [
        ("as", Some(AccountStatus::Locked)),
        ("proven", Some(AccountStatus::Locked)),
        ("as", None),
        ("proven", None),
    ] {
        let members = Members::named("members");
        let (_, mut client) = serve_members(members.settings().grants_cache(Duration::ZERO)).await;
        assert_eq!(
            (
                client.status(&format!("/open/do/{call}/7")).await,
                client.status("/open/do/may/doc:read").await
            ),
            (200, 200)
        );
        match status {
            Some(status) => members.change("7", |row| row.status = status),
            None => members.rows.lock().clear(),
        }
        assert_eq!(client.who().await, None);
    }
}

#[tokio::test]
async fn as_account_needs_an_active_account_and_this_site() {
    let members = Members::named("members");
    members.add("8", "bo@example.com").change("8", |row| row.status = AccountStatus::Disabled);
    let (_, mut client) = serve_members(members.settings()).await;
    for id in ["9", "8", ANN] {
        client.go(&format!("/open/do/as/{id}")).await;
    }
    let cross_site = [("sec-fetch-site", "cross-site")];
    assert_eq!(
        (client.with("/open/do/as/7", &cross_site).await.status, client.who().await),
        (403, None)
    );
    assert_eq!(client.with("/open/do/proven/oauth:9", &cross_site).await.status, 200);
}

#[tokio::test]
async fn two_realms_with_the_same_id_share_nothing() {
    let (staff, customers) = (Members::named("staff"), Members::named("customers"));
    customers.change("7", |row| {
        (row.email, row.grants) = ("cy@example.com", Grants::new().roles(["buyer"]))
    });
    let old = MemoryRealm::new().user("7", PasswordHash::plain("pw"), ["admin"]);
    let settings =
        staff.settings().realm(customers.clone()).realm(old).session_limit(1, WhenFull::EndOldest);
    let (security, client) = serve_members(settings).await;
    let mut devices = Vec::new();
    for (name, role) in [(ANN, "editor"), ("cy@example.com", "buyer"), ("7", "admin")] {
        let mut device = client.device_of(name).await;
        assert_eq!(device.status("/open/do/others/x").await, 200);
        let subject = security.subject_for_session(&device.id()).await.unwrap();
        assert_eq!((subject.roles(), subject.sessions().await.unwrap().len()), (vec![role], 1));
        devices.push(device);
    }
    assert_eq!(security.sessions_of("7").await.unwrap().len(), 3);

    assert_has(
        &Error::from(security.subject_for_user("7").await.unwrap_err()).to_string(),
        "pick one with `in_realm`",
    );
    assert_eq!(
        security.in_realm("customers").subject_for_user("7").await.unwrap().roles(),
        ["buyer"]
    );
    assert_has(
        &security.in_realm("nobody").sessions_of("7").await.unwrap_err().to_string(),
        "no realm is named",
    );

    customers.change("7", |row| row.status = AccountStatus::Locked);
    security.evict_grants("7").await.unwrap();
    assert_eq!(security.in_realm("MemoryRealm").end_sessions_of("7").await.unwrap(), 1);
    assert_eq!(join_all(devices.iter_mut().map(Client::who)).await, [Some("7".into()), None, None]);

    devices[0].go("/open/set/secret").await;
    devices[0].login("7").await;
    assert_eq!(devices[0].go("/open/values").await.body, "{}");
    let mut subject = security.subject();
    subject.login(Login::as_account("7").in_realm("staff")).await.unwrap();
    assert_eq!(subject.roles(), ["editor"]);
}

#[tokio::test]
async fn ids_are_compared_exactly() {
    let members = Members::named("members");
    members.add("aB", "bo@example.com").add("Ab", "cy@example.com");
    let (security, client) =
        serve_members(members.settings().session_limit(1, WhenFull::EndOldest)).await;
    let (mut first, mut second) =
        (client.device_of("bo@example.com").await, client.device_of("cy@example.com").await);
    assert_eq!(security.end_sessions_of("aB").await.unwrap(), 1);
    assert_eq!([first.who().await, second.who().await], [None, Some("Ab".into())]);
}

#[tokio::test]
async fn a_provider_or_a_jwt_gains_nothing_by_a_name() {
    struct Jwt;

    impl Realm for Jwt {
        async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
            Ok(None)
        }

        async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
            Ok(login
                .bearer()
                .and_then(|token| token.strip_prefix("jwt:"))
                .map(Account::without_password))
        }
    }

    let (_, mut client) = serve_members(Members::named("members").settings().realm(Jwt)).await;
    for token in ["Bearer jwt:7", "Bearer jwt:ann@example.com"] {
        assert_eq!(
            client.with("/api/do/may/doc:read", &[("authorization", token)]).await.status,
            403
        );
    }
    client.go(&format!("/open/do/proven/{ANN}")).await;
    assert_eq!(client.status("/open/do/may/doc:read").await, 403);
}

#[cfg(feature = "sqlite")]
#[tokio::test]
async fn an_sql_realm_has_ids_and_stamps() {
    use tower_keep::sql::{Database, SqlRealm};
    let pool = sqlx::sqlite::SqlitePoolOptions::new()
        .max_connections(1)
        .connect("sqlite::memory:")
        .await
        .unwrap();
    let run = async |sql: &'static str| _ = sqlx::raw_sql(sql).execute(&pool).await.unwrap();
    run("CREATE TABLE people (id INTEGER, email TEXT, hash TEXT, stamp TEXT); INSERT INTO people VALUES (7, 'ann@example.com', 'pw', NULL)").await;
    let realm = SqlRealm::new(Database::from(pool.clone()))
        .hash_format(tower_keep::credentials::HashFormat::plain())
        .account_query("SELECT hash, id FROM people WHERE email = ?")
        .account_of_query("SELECT hash, id FROM people WHERE id = ?")
        .stamp_query("SELECT stamp FROM people WHERE id = ?")
        .roles_query("SELECT 'editor' FROM people WHERE id = ?");
    let settings = crate::support::usual_rules(tower_keep::SecurityManager::builder().realm(realm))
        .role("editor", ["doc:*"]);
    let (security, client) = serve_members(settings.grants_cache(Duration::ZERO)).await;
    let mut device = client.device_of(ANN).await;
    run("UPDATE people SET email = 'new@example.com'").await;
    assert_eq!(
        (device.who().await.unwrap(), device.status("/open/do/may/doc:read").await),
        ("7".into(), 200)
    );
    assert!(security.subject_for_user("07").await.is_err());
    run("UPDATE people SET stamp = 'new'").await;
    assert_eq!(device.who().await, None);
}
