//! Further realms behind the central server.

use super::Company;
use crate::{
    stores::sql::sqlite_file,
    support::{UserTable, assert_has},
};
use tower_keep::{Account, AccountStatus, BoxError, Login, Realm, SecurityManager};

/// Checks passwords itself, and has no account to look up.
struct Gate;

impl Realm for Gate {
    async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
        Ok(None)
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        assert_ne!(
            login.password(),
            Some("clerk-pw"),
            "a password of the server's own has come here"
        );
        Ok(login
            .username()
            .filter(|_| login.password() == Some("open sesame"))
            .map(Account::without_password))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn their_users_get_roles_and_locks_but_no_other_users_name() {
    let (_directory, url) = sqlite_file();
    let table = UserTable::of(
        "staff",
        &[("ann", "ann-pw", &["administrator"]), ("root", "theirs", &["staff"])],
    );
    let company =
        Company::found(&url, SecurityManager::builder().realm(table.clone()).realm(Gate)).await;
    for (name, password, works) in [
        ("root", "theirs", false),
        ("root", "open sesame", false),
        ("clerk", "clerk-pw", true),
        ("ann", "open sesame", false),
    ] {
        company.can_log_in("ann", "first try").await;
        assert_eq!(company.can_log_in(name, password).await, works, "{name}, {password}");
    }

    let mut ann = company.device_of("ann", "").await;
    assert_eq!(
        [ann.status("/auth/console").await, ann.at(&company.shop).status("/shop/page").await],
        [403; 2]
    );
    company
        .post(&format!("assignment?user=ann&app={}", company.credentials[0].key()), "role=seller")
        .await;
    company.until(&ann, &company.shop, "/shop/page", 200).await;
    assert_has(&company.post("user?name=ann", "do=link").await.1, "is kept by the realm “staff”");
    assert_eq!(
        ann.form("/auth/account/password", "current=ann-pw&new=long-enough").await.status,
        422
    );
    company.post("user?name=ann", "do=rename&username=anna").await;
    company.post("user?name=anna", "do=lock").await;
    assert_eq!(
        [company.can_log_in("anna", "ann-pw").await, company.can_log_in("ANN", "ann-pw").await],
        [false; 2]
    );
    company.post("user?name=anna", "do=unlock").await;
    assert!(company.can_log_in("anna", "ann-pw").await);
    table.change("ann", |row| row.status = AccountStatus::Disabled);
    assert!(!company.can_log_in("anna", "ann-pw").await);

    let mut bo = company.admin.fresh();
    assert_eq!(bo.form("/auth/login", "username=bo&password=open sesame").await.status, 303);
    assert_eq!(bo.at(&company.shop).go("/open/x").await.principal().unwrap(), "bo");
    assert_has(&company.page("users?q=bo").await, "from Gate");
    company.post("user?name=bo", "do=rename&username=bob").await;
    company.post("user?name=bob", "do=lock").await;
    assert!(!company.can_log_in("BO", "open sesame").await);
}
