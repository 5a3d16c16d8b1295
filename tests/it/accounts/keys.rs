//! API keys and limited logins.

use super::{ANN, Members, serve_members};
use crate::support::{Health, assert_has, basic, build_error, usual_rules};
use tower_keep::{
    Account, BoxError, Grants, Login, Realm, SecurityManager, credentials::PasswordHash,
};

const READ: &[(&str, &str)] = &[("authorization", "Bearer read-7")];

#[tokio::test]
async fn a_limited_key_cannot_turn_itself_into_more() {
    let members = Members::named("members");
    members.change("7", |row| row.grants = row.grants.clone().permissions(["runas:*"]));
    let settings = SecurityManager::builder()
        .realm(members)
        .rule("/api/full", "authcBearer, authc")
        .rule("/api/**", "authcBearer");
    let (security, client) = serve_members(usual_rules(settings)).await;
    for mut device in [client.fresh(), client.device_of(ANN).await] {
        assert_eq!(device.with("/api/do/may/doc:read:1", READ).await.status, 200);
        for call in [
            "may/doc:edit",
            "may/bill:read",
            "role/editor",
            "renew/x",
            "logout/x",
            "run-as/7",
            "check/pw",
            "recent/x",
            "write/x",
            "devices/x",
            "others/x",
        ] {
            let answer = device.with(&format!("/api/do/{call}"), READ).await;
            assert_eq!((answer.status, answer.set_cookies().len()), (403, 0), "{call}");
        }
        assert_eq!(device.with("/api/full", READ).await.status, 403);
        assert_eq!(
            device.with("/api/full", &[("authorization", "Bearer key-7")]).await.status,
            200
        );
    }

    let mut subject = security.subject();
    subject.login(Login::with_bearer("read-7").remember(true)).await.unwrap();
    subject.refresh().await.unwrap();
    assert!(
        subject.is_limited()
            && subject.session().id().is_none()
            && subject.roles().is_empty()
            && !subject.is_permitted("doc:edit")
    );
    assert_eq!(subject.permissions(), ["doc:read".parse().unwrap()]);
    assert_eq!(security.sessions_of("7").await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_key_wins_over_the_cookie_and_ends_with_its_owner() {
    let members = Members::named("members");
    members.add("8", "bo@example.com");
    let (security, client) = serve_members(members.settings()).await;
    let mut device = client.device_of("bo@example.com").await;
    assert_eq!(device.with("/api/x", READ).await.principal().unwrap(), "7");
    assert_eq!(
        device
            .with("/api/x", &[("authorization", "Bearer for-the-app")])
            .await
            .principal()
            .unwrap(),
        "8"
    );
    let own_id = format!("Bearer {}", device.id());
    members.controls.take();
    assert_eq!(
        (
            device.with("/api/x", &[("authorization", &own_id)]).await.status,
            members.controls.take()
        ),
        (200, (0, 0))
    );

    members.controls.set(Health::Failing);
    assert_eq!(device.with("/api/x", &[("authorization", "Bearer read-9")]).await.status, 503);
    members.controls.set(Health::Well);
    members.rows.lock().remove(0);
    security.evict_grants("7").await.unwrap();
    assert_eq!(
        [
            client.fresh().with("/api/x", READ).await.status,
            device.with("/api/x", READ).await.status
        ],
        [401, 401]
    );
}

#[tokio::test]
async fn a_key_may_come_in_another_scheme_or_header() {
    let members = Members::named("members");
    for (settings, header, prefix, challenge) in [
        (members.settings().bearer_scheme("Token"), "authorization", "token ", "Token "),
        (members.settings().bearer_header("X-Api-Key"), "x-api-key", "", "Bearer "),
        (
            members
                .settings()
                .ini("[main]\nauthcBearer.header = X-Api-Key\nauthcBearer.scheme = Key")
                .login_url("/login"),
            "x-api-key",
            "Key ",
            "Key ",
        ),
    ] {
        let (_, client) = serve_members(settings).await;
        let good = client.fresh().with("/api/x", &[(header, &format!("{prefix}key-7"))]).await;
        assert_eq!((good.principal(), good.set_cookies().len()), (Some("7".into()), 0));
        for mut device in [client.fresh(), client.device_of(ANN).await] {
            let bad = device.with("/api/x", &[(header, &format!("{prefix}wrong"))]).await;
            assert!(
                bad.status == 401 && bad.header("www-authenticate").starts_with(challenge),
                "{bad:?}"
            );
        }
        assert_eq!(client.fresh().with("/api/x", READ).await.status, 401);
    }
    assert_has(
        &build_error(members.settings().bearer_header("X Api Key")).await,
        "`header` is one word",
    );
}

/// Each of its accounts has the password `pw`, and may do nothing.
struct Robots;

impl Realm for Robots {
    async fn account(&self, name: &str) -> Result<Option<Account>, BoxError> {
        Ok(Some(Account::new(name, PasswordHash::plain("pw")).limited_to(Grants::new())))
    }
}

#[tokio::test]
async fn a_limited_account_gets_no_session_and_is_told_why() {
    let settings = SecurityManager::builder().realm(Robots).rule("/api/**", "authcBasic");
    let (_, mut client) = serve_members(usual_rules(settings)).await;
    assert_eq!(client.with("/api/x", &[("authorization", &basic("robot:pw"))]).await.status, 200);
    client.go("POST /open/do/as/robot").await;
    assert_eq!(client.who().await, None);
    assert_has(&client.try_login("robot", "pw").await.body, "This account is limited");
}

#[tokio::test]
async fn a_wrong_key_is_not_called_a_wrong_password() {
    let (_, mut client) = serve_members(Members::named("members").settings()).await;
    let answer = client.with("/api/x", &[("authorization", "Bearer wrong")]).await;
    assert_has(&answer.body, "the key or token is wrong");
}
