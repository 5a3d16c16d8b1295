//! Where factors are kept, and under which key.

use super::{KEY, Site, codes::race, give, next_code};
use crate::support::{Log, UserTable, accounts, assert_has, builder, minutes};
use tower_keep::{
    Account, BoxError, Realm, SecurityManager, Timestamp,
    credentials::PasswordHash,
    second_factor::{FactorStore, MemoryFactors, SecondFactor},
    testing::FakeClock,
};

const NEW_KEY: &str = "another sample key that is long enough";

async fn site_over(store: impl FactorStore, keys: &[&str], clock: &FakeClock) -> Site {
    let factor =
        keys[1..].iter().fold(SecondFactor::new("Shop", store, keys[0]), SecondFactor::old_key);
    Site::with(builder().second_factor(factor).call_timeout(minutes(1)), clock.clone()).await
}

async fn keeps_factors(store: impl FactorStore + Clone) {
    let (clock, log) = (FakeClock::new(), Log::capture());
    let sites = [
        site_over(store.clone(), &[KEY], &clock).await,
        site_over(store.clone(), &[KEY], &clock).await,
    ];
    let ((_, secret, codes), _) = (sites[0].enrol("clerk").await, sites[1].enrol("admin").await);
    for code in [next_code(&secret, &clock), codes[0].clone()] {
        assert_eq!(race(&sites, vec![code; 4]).await, [200, 401, 401, 401]);
    }
    for key in store.keys(None).await.unwrap() {
        let text = store.read(key).await.unwrap().unwrap();
        assert!(
            [secret.replace(' ', ""), codes[1].replace('-', "")]
                .iter()
                .all(|secret| !text.contains(secret))
        );
    }

    let lost = site_over(store.clone(), &[NEW_KEY], &clock).await;
    assert_eq!(
        give(&mut lost.half_done("clerk").await, &next_code(&secret, &clock)).await.status,
        503
    );
    assert_has(&log.text(), "add the key that it was stored under as an old key");
    assert!(lost.security.reencrypt_factors().await.is_err());
    let both = site_over(store.clone(), &[NEW_KEY, KEY], &clock).await;
    both.logged_in("clerk", &secret).await;
    assert_eq!(
        [
            both.security.reencrypt_factors().await.unwrap(),
            both.security.reencrypt_factors().await.unwrap()
        ],
        [2, 0]
    );
    lost.logged_in("clerk", &secret).await;
    assert!(sites[0].security.reset_second_factor("clerk").await.unwrap(), "a reset needs no key");
    assert_eq!(store.keys(None).await.unwrap().len(), 1);
}

#[tokio::test]
async fn in_memory() {
    keeps_factors(MemoryFactors::new()).await;
}

#[cfg(feature = "cli")]
mod in_sql {
    use super::*;
    use crate::{
        stores::sql::{run_sql, sqlite_file},
        support::servers::Server,
    };
    use tower_keep::sql::{Database, SqlFactors};

    #[tokio::test]
    async fn sqlite() {
        let (_directory, url) = sqlite_file();
        keeps_factors(SqlFactors::new(Database::from_url(&url).unwrap()).prefix("shop")).await;
    }

    async fn a_table_of_version_1_opens(url: &str, table: &str) {
        let [secret, _, key, text] = fixture();
        run_sql(
            url,
            &format!("{table}\nINSERT INTO keep_factors (id, record) VALUES ('{key}', '{text}');"),
        )
        .await;
        let store = SqlFactors::new(Database::from_url(url).unwrap());
        site_over(store, &[KEY], &then()).await.logged_in("clerk", secret).await;
    }

    #[tokio::test]
    async fn sqlite_table_of_version_1() {
        let (_directory, url) = sqlite_file();
        a_table_of_version_1_opens(&url, include_str!("../../fixtures/factors-sqlite-v1.sql"))
            .await;
    }

    #[tokio::test]
    #[ignore = "starts PostgreSQL and MariaDB"]
    async fn postgres_and_mysql_tables_of_version_1() {
        a_table_of_version_1_opens(
            &Server::postgres().await.url,
            include_str!("../../fixtures/factors-postgres-v1.sql"),
        )
        .await;
        a_table_of_version_1_opens(
            &Server::mariadb().await.url,
            include_str!("../../fixtures/factors-mysql-v1.sql"),
        )
        .await;
    }

    async fn and_an_outage_lets_nobody_in(mut server: Server) {
        let store = SqlFactors::new(Database::from_url(&server.url).unwrap());
        keeps_factors(store.clone()).await;
        let factor = SecondFactor::new("Shop", store, NEW_KEY);
        let mut site = Site::with(builder().second_factor(factor), FakeClock::new()).await;
        server.kill();
        assert_eq!(
            (site.client.try_login("admin", "pw").await.status, site.client.who().await),
            (503, None)
        );
    }

    #[tokio::test]
    #[ignore = "starts PostgreSQL and MariaDB"]
    async fn postgres_and_mariadb() {
        and_an_outage_lets_nobody_in(Server::postgres().await).await;
        and_an_outage_lets_nobody_in(Server::mariadb().await).await;
    }

    #[tokio::test]
    #[ignore = "starts MySQL"]
    async fn conda_mysql() {
        and_an_outage_lets_nobody_in(Server::mysql().await).await;
    }

    #[tokio::test]
    #[ignore = "starts Redis"]
    async fn the_codes_of_a_file_work_once_over_redis() {
        let (redis, clock) = (Server::redis("").await, FakeClock::new());
        let settings = builder().store_url(&redis.url).ini(format!(
            "mfa = keep.SecondFactor\nmfa.totpSecrets = clerk:{}",
            super::super::SECRET
        ));
        let sites = [
            Site::with(settings.clone(), clock.clone()).await,
            Site::with(settings, clock.clone()).await,
        ];
        for _ in 0..2 {
            assert_eq!(
                race(&sites, vec![next_code(super::super::SECRET, &clock); 4]).await,
                [200, 401, 401, 401]
            );
        }
    }
}

/// Its one user has the id `clerk`, and its name for a password.
struct WithIds(&'static str);

impl Realm for WithIds {
    fn name(&self) -> &str {
        self.0
    }

    async fn account(&self, name: &str) -> Result<Option<Account>, BoxError> {
        self.account_of(name).await
    }

    async fn account_of(&self, id: &str) -> Result<Option<Account>, BoxError> {
        Ok((id == "clerk").then(|| Account::new(id, PasswordHash::plain(self.0))))
    }
}

#[tokio::test]
async fn a_factor_outlasts_a_realm_s_name_and_is_not_another_realm_s_user_s() {
    let (store, clock) = (MemoryFactors::new(), FakeClock::new());
    let site = async |builder: tower_keep::Builder| {
        Site::with(
            builder.second_factor(SecondFactor::new("Shop", store.clone(), KEY)),
            clock.clone(),
        )
        .await
    };
    let mut beside =
        site(SecurityManager::builder().realm(accounts()).realm(WithIds("other"))).await;
    let (_, secret, _) = beside.enrol("clerk").await;
    assert_eq!(beside.client.try_login("clerk", "other").await.status, 200);
    site(SecurityManager::builder().realm(WithIds("pw"))).await.logged_in("clerk", &secret).await;
    site(SecurityManager::builder().realm(UserTable::of("table", &[("clerk", "pw", &[])])))
        .await
        .logged_in("CLERK", &secret)
        .await;
}

/// A secret, a recovery code, and the key and the text of their record.
fn fixture() -> [&'static str; 4] {
    include_str!("../../fixtures/factors-v1.txt").lines().collect::<Vec<_>>().try_into().unwrap()
}

/// When the fixture was made.
fn then() -> FakeClock {
    FakeClock::at(Timestamp::from_millis(1_790_000_060_000))
}

#[tokio::test]
async fn a_record_of_version_1_opens_and_one_that_is_not_understood_lets_nobody_in() {
    let [secret, recovery, key, text] = fixture();
    let (key, clock) = (key.parse().unwrap(), then());
    let holding = async |text: &str| {
        let store = MemoryFactors::new();
        store.replace(key, None, Some(text)).await.unwrap();
        (site_over(store.clone(), &[KEY], &clock).await, store)
    };
    let (site, store) =
        holding(&text.replace("\"last_step\"", "\"passkeys\":[1],\"last_step\"")).await;
    site.logged_in("clerk", secret).await;
    assert_eq!(give(&mut site.half_done("clerk").await, recovery).await.status, 200);
    assert_has(&store.read(key).await.unwrap().unwrap(), "\"passkeys\":[1]");
    for damaged in
        [text.replace("\"version\":1", "\"version\":2"), text[..40].into(), String::new()]
    {
        assert_eq!(holding(&damaged).await.0.client.try_login("clerk", "pw").await.status, 503);
    }
    holding(&text.replace("\"totp\"", "\"passkeys\"")).await.0.half_done("clerk").await;
}

#[tokio::test]
async fn the_factor_of_a_deleted_account_can_be_reset_whatever_its_realm() {
    let (table, store) = (UserTable::of("table", &[("ann", "pw", &[])]), MemoryFactors::new());
    let settings = SecurityManager::builder().realm(WithIds("other")).realm(table.clone());
    let site = Site::with(
        settings.second_factor(SecondFactor::new("Shop", store.clone(), KEY)),
        FakeClock::new(),
    )
    .await;
    site.enrol("ann").await;
    table.rows.lock().clear();
    assert!(!site.security.in_realm("other").reset_second_factor("ann").await.unwrap());
    assert!(
        site.security.reset_second_factor("ann").await.unwrap()
            && store.keys(None).await.unwrap().is_empty()
    );
}

#[tokio::test]
async fn a_key_that_opens_no_factor_gets_a_warning_at_the_start() {
    let (store, clock) = (MemoryFactors::new(), FakeClock::new());
    let site = site_over(store.clone(), &[KEY], &clock).await;
    let _ = (site.enrol("clerk").await, site.enrol("admin").await);
    let lost = site_over(store.clone(), &[NEW_KEY], &clock).await.security;
    assert_has(&format!("{:?}", lost.diagnostics()), "no key opens 2 of the first 2");
    assert_has(&lost.reencrypt_factors().await.unwrap_err().to_string(), "2 records");
    assert!(site_over(store, &[NEW_KEY, KEY], &clock).await.security.diagnostics().is_empty());
}

#[cfg(feature = "cli")]
#[tokio::test]
async fn a_file_that_has_lost_its_key_does_not_load_while_users_have_factors() {
    let (_directory, url) = crate::stores::sql::sqlite_file();
    let file = |key: &str| {
        builder().database_url(&url).ini(format!(
            "mfa = keep.SecondFactor\nmfa.totpSecrets = admin:{}\n{key}",
            super::SECRET
        ))
    };
    file("").build().await.unwrap();
    Site::with(file(&format!("mfa.encryptionKey = {KEY}")), FakeClock::new())
        .await
        .enrol("clerk")
        .await;
    assert_has(&crate::support::build_error(file("")).await, "set `encryptionKey`");
}

#[cfg(feature = "cli")]
#[tokio::test]
async fn settings_in_code_keep_the_key_of_an_earlier_file() {
    let (_directory, url) = crate::stores::sql::sqlite_file();
    let clock = FakeClock::new();
    let file = builder()
        .database_url(&url)
        .ini(format!("mfa = keep.SecondFactor\nmfa.encryptionKey = {KEY}"));
    let (_, secret, _) = Site::with(file.clone(), clock.clone()).await.enrol("clerk").await;
    let table =
        tower_keep::sql::SqlFactors::new(tower_keep::sql::Database::from_url(&url).unwrap());
    let both = file.second_factor(SecondFactor::new("Shop", table, NEW_KEY));
    Site::with(both, clock).await.logged_in("clerk", &secret).await;
}
