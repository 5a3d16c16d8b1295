//! Basic and bearer calls.

use crate::support::{UserTable, basic, builder, start};
use tower_keep::{
    Account, BoxError, Login, Realm, SecurityManager, credentials::hash_password,
    store::MemoryStore,
};

struct Keys;

impl Realm for Keys {
    async fn account(&self, _: &str) -> Result<Option<Account>, BoxError> {
        Ok(None)
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        Ok((login.bearer() == Some("key-1") || login.token() == Some(&1_u8))
            .then(|| Account::without_password("robot")))
    }
}

#[tokio::test]
async fn basic_and_bearer_calls_store_no_session() {
    let store = MemoryStore::new();
    let rules = builder()
        .realm(Keys)
        .store(store.clone())
        .rule("/basic", "authcBasic")
        .rule("/write", "authcBasic[POST]");
    let (security, mut client) =
        start(rules.rule("/maybe", "authcBasic[permissive]").rule("/bearer", "authcBearer")).await;
    for (line, credentials, principal) in [
        ("/basic", "basic Y2xlcms6cHc=", Some("clerk")),
        ("/bearer", "Bearer key-1", Some("robot")),
        ("/maybe", "", None),
        ("/write", "", None),
    ] {
        assert_eq!(
            client.with(line, &[("authorization", credentials)]).await.principal().as_deref(),
            principal
        );
    }
    assert!(store.is_empty() && client.cookies.is_empty());
    for (line, credentials, scheme) in [
        ("/basic", "", "Basic"),
        ("/basic", "Basic !", "Basic"),
        ("/maybe", "Basic Y2xlcms6eA==", "Basic"),
        ("POST /write", "", "Basic"),
        ("/bearer", "Bearer key-2", "Bearer"),
    ] {
        let answer = client.with(line, &[("authorization", credentials)]).await;
        assert!(
            answer.status == 401 && answer.header("www-authenticate").starts_with(scheme),
            "{line} {answer:?}"
        );
    }
    let mut subject = security.subject();
    assert!(subject.login(Login::with_token(2_u8)).await.is_err());
    subject.login(Login::with_token(1_u8)).await.unwrap();
    assert_eq!(subject.principals().collect::<Vec<_>>(), [("Keys", "robot")]);
}

#[tokio::test]
async fn a_changed_password_ends_repeated_basic_calls() {
    let table = UserTable::of("users", &[("clerk", "", &[])]);
    table.change("clerk", |row| row.hash = hash_password("pw").unwrap().parse().unwrap());
    let (_, mut client) =
        start(SecurityManager::builder().realm(table.clone()).rule("/**", "authcBasic")).await;
    let basic = [("authorization", "Basic Y2xlcms6cHc=")];
    assert_eq!(
        [client.with("/", &basic).await.status, client.with("/", &basic).await.status],
        [200; 2]
    );
    table.change("clerk", |row| row.hash = hash_password("new").unwrap().parse().unwrap());
    assert_eq!(client.with("/", &basic).await.status, 401);
}

#[tokio::test]
async fn what_a_basic_call_writes_is_not_the_next_users() {
    let settings =
        builder().rule("/open/set/**", "authcBasic").rule("/open/**", "anon").rule("/**", "authc");
    let (_, client) = start(settings).await;
    for (next, values) in [("guest", "{}"), ("clerk", r#"{"draft":1}"#)] {
        let mut browser = client.fresh();
        browser.with("/open/set/draft", &[("authorization", &basic("clerk:pw"))]).await;
        browser.login(next).await;
        assert_eq!(browser.go("/open/values").await.body, values);
    }
}

#[tokio::test]
async fn a_handler_can_log_in_with_a_bearer_token() {
    let mut subject = builder().realm(Keys).build().await.unwrap().subject();
    assert!(subject.login(Login::with_bearer("key-2")).await.is_err());
    subject.login(Login::with_bearer("key-1")).await.unwrap();
    assert_eq!(subject.principal(), Some("robot"));
}
