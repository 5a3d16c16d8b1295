//! Several realms, and passwords that change or are upgraded.

use crate::support::{Health, UserTable, assert_has, logged_in, start, usual_over, usual_rules};
use parking_lot::Mutex;
use std::{sync::Arc, time::Duration};
use tokio::sync::Barrier;
use tower_keep::{
    Account, AccountStatus, BoxError, Login, LoginFailure, PasswordUpgrade, Realm, SecurityManager,
    Strategy,
    credentials::{Algorithm, HashFormat, PasswordHash, hash_password},
};

#[tokio::test]
async fn strategies_merge_realms_and_any_lock_is_a_veto() {
    let first = UserTable::of("first", &[("both", "pw", &["a"]), ("split", "other", &["a"])]);
    let second = UserTable::of("second", &[("both", "pw", &["b"]), ("split", "pw", &["b"])]);
    let attempt = async |strategy, name: &str, password: &str| {
        let mut subject = usual_over(&first)
            .realm(second.clone())
            .strategy(strategy)
            .build()
            .await
            .unwrap()
            .subject();
        subject
            .login(Login::with_password(name, password))
            .await
            .map_err(|error| error.failure())?;
        assert_eq!(subject.roles(), ["a", "b"], "every realm grants");
        Ok(subject.principals().map(|(realm, _)| realm).collect::<Vec<_>>().join(" "))
    };
    assert_eq!(
        attempt(Strategy::AtLeastOneSuccessful, "both", "pw").await,
        Ok("first second".into())
    );
    assert_eq!(attempt(Strategy::AtLeastOneSuccessful, "split", "pw").await, Ok("second".into()));
    assert_eq!(attempt(Strategy::FirstSuccessful, "both", "pw").await, Ok("first".into()));
    assert_eq!(attempt(Strategy::AllSuccessful, "both", "pw").await, Ok("first second".into()));
    assert_eq!(
        attempt(Strategy::AllSuccessful, "split", "pw").await,
        Err(LoginFailure::WrongCredentials)
    );
    assert_eq!(
        attempt(Strategy::AllSuccessful, "nobody", "pw").await,
        Err(LoginFailure::UnknownAccount)
    );
    for (status, failure) in [
        (AccountStatus::Locked, LoginFailure::Locked),
        (AccountStatus::Disabled, LoginFailure::Disabled),
        (AccountStatus::Expired, LoginFailure::Expired),
    ] {
        second.change("both", |row| row.status = status);
        assert_eq!(attempt(Strategy::FirstSuccessful, "both", "pw").await, Err(failure));
    }
    assert_eq!(
        attempt(Strategy::FirstSuccessful, "both", "x").await,
        Err(LoginFailure::WrongCredentials),
        "only its owner learns of a lock"
    );
}

#[tokio::test]
async fn a_weak_hash_is_upgraded_after_a_good_login() {
    let table = UserTable::of("users", &[("admin", "", &[])]);
    let old = HashFormat::hex(Algorithm::Md5, 2)
        .read("b8fdaf26207148508b8d0804f4e2abb7", "admin6f0efb6892f94d68fccc2c35f0b84609")
        .unwrap();
    table.change("admin", |row| row.hash = old);
    let (_, mut client) = start(usual_over(&table)).await;
    for (password, status, weak) in [
        ("wrong", 401, true),
        ("correct horse 8985", 200, false),
        ("correct horse 8985", 200, false),
    ] {
        assert_eq!(
            (
                client.try_login("admin", password).await.status,
                table.rows.lock()["admin"].hash.is_weak()
            ),
            (status, weak)
        );
    }
}

#[tokio::test]
async fn a_login_under_way_does_not_outlive_a_change_of_password() {
    let table = UserTable::of("users", &[("clerk", "", &[])]);
    let [old, new] =
        ["pw", "new"].map(|password| hash_password(password).unwrap().parse().unwrap());
    table.change("clerk", |row| row.hash = old);
    let (security, mut client) = start(usual_over(&table)).await;
    let reset = async {
        while table.controls.take().0 == 0 {
            tokio::task::yield_now().await;
        }
        table.change("clerk", |row| row.hash = new);
        security.end_sessions_of("clerk").await.unwrap();
    };
    let (answer, ()) =
        tokio::join!(client.form("/login", "username=clerk&password=pw&rememberMe=on"), reset);
    assert_eq!(answer.json()["failure"], "WrongCredentials");
    assert!(security.sessions_of("clerk").await.unwrap().is_empty());
}

#[tokio::test]
async fn an_identity_proven_elsewhere_logs_in_unless_it_is_locked() {
    let table = UserTable::of("users", &[("clerk", "pw", &["staff"])]);
    let security = SecurityManager::builder().realm(table.clone()).build().await.unwrap();
    let mut subject = security.subject();
    for (name, staff) in [("clerk", true), ("github:42", false)] {
        subject.login(Login::already_proven(name)).await.unwrap();
        let again =
            security.subject_for_session(subject.session().id().unwrap().expose()).await.unwrap();
        assert_eq!(
            (again.principal(), again.has_role("staff"), again.is_authenticated()),
            (Some(name), staff, true)
        );
    }
    table.change("clerk", |row| row.status = AccountStatus::Locked);
    assert_eq!(
        subject.login(Login::already_proven("clerk")).await.unwrap_err().failure(),
        LoginFailure::Locked
    );
}

#[tokio::test]
async fn a_realm_outage_is_a_503_and_does_not_stop_a_logout() {
    let table = UserTable::of("users", &[("clerk", "pw", &[])]);
    let settings = SecurityManager::builder()
        .realm(table.clone())
        .grants_cache(Duration::ZERO)
        .call_timeout(Duration::from_millis(300));
    let (_, client) = start(usual_rules(settings)).await;
    let mut clerk = client.device_of("clerk").await;
    for health in [Health::Failing, Health::Hanging] {
        table.controls.set(health);
        assert_eq!(
            [clerk.status("/page").await, client.fresh().try_login("clerk", "pw").await.status],
            [503; 2]
        );
    }
    assert_eq!(clerk.clone().status("/logout").await, 303);
    table.controls.set(Health::Well);
    assert_eq!(clerk.who().await, None);
}

/// One account, whose weak hash is upgraded by compare-and-set after a pause.
#[derive(Clone)]
struct OneRow(Arc<Mutex<String>>, Arc<Barrier>);

impl Realm for OneRow {
    async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
        Ok(Some(Account::new("7", HashFormat::plain().read(&self.0.lock(), "")?)))
    }

    async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
        assert_eq!((upgrade.username(), upgrade.principal()), ("clerk", "7"));
        assert!(!format!("{upgrade:?}").contains(upgrade.new_hash()));
        self.1.wait().await;
        self.1.wait().await;
        let mut stored = self.0.lock();
        if *stored == upgrade.old_hash() {
            *stored = upgrade.new_hash().into();
        }
        Ok(())
    }
}

#[tokio::test]
async fn a_realm_is_given_the_old_hash_so_that_an_upgrade_undoes_no_reset() {
    for (reset, stored) in [(None, "$argon2id$"), (Some("new"), "new")] {
        let row = OneRow(Arc::new(Mutex::new("pw".into())), Arc::new(Barrier::new(2)));
        let (_, mut client) =
            start(usual_rules(SecurityManager::builder().realm(row.clone()))).await;
        let meanwhile = async {
            row.1.wait().await;
            reset.inspect(|new| *row.0.lock() = (*new).into());
            row.1.wait().await;
        };
        tokio::join!(client.login("clerk"), meanwhile);
        assert_has(&row.0.lock(), stored);
    }
}

#[tokio::test]
async fn a_password_that_bcrypt_read_only_in_part_is_not_upgraded() {
    let (users, long) = (UserTable::of("users", &[("clerk", "", &[])]), "p".repeat(86));
    users.change("clerk", |row| {
        row.hash = bcrypt::hash(format!("{long}a"), 4).unwrap().parse().unwrap()
    });
    let (_, mut client) = start(usual_over(&users)).await;
    for password in [format!("{long}b"), long[..72].into(), format!("{long}a")] {
        assert_eq!(client.try_login("clerk", &password).await.status, 200);
    }
}

#[tokio::test]
async fn a_private_salt_goes_before_the_stored_one() {
    // SHA-256 of "pepper", "salt" and "pw".
    let stored = "$shiro1$SHA-256$1$c2FsdA==$2EZvQA1t9P3n7m5886CL98YvFkOWWToTFoNdim7YzFA=";
    assert!(
        HashFormat::self_describing().private_salt("pepper").read(stored, "").unwrap().verify("pw")
    );
    assert!(!stored.parse::<PasswordHash>().unwrap().verify("pw"));
    let ini = format!(
        "[main]\nmatcher = org.apache.shiro.authc.credential.PasswordMatcher\n\
         matcher.passwordService.hashService.privateSalt = cGVwcGVy\n\
         iniRealm.credentialsMatcher = $matcher\n[users]\nclerk = {stored}"
    );
    logged_in(&SecurityManager::builder().ini(ini).build().await.unwrap(), "clerk").await;
}
