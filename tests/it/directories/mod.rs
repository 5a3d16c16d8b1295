//! LDAP and Active Directory, on real servers.

mod active_directory;
mod commands;
mod files;
mod logins;
mod outages;
mod resets;
mod servers;

use crate::support::{Client, minutes, start, usual_rules};
use tower_keep::{
    Builder, Login, LoginFailure, Realm, SecurityManager, Subject, ldap::LdapRealm,
    testing::FakeClock,
};

const TEMPLATE: &str = "uid={0},ou=people,dc=example,dc=test";
const BASE: &str = "dc=example,dc=test";

/// Strangers may only bind.
const CLOSED: &str = "access to * by users read by * auth";

fn with_reader(realm: LdapRealm) -> LdapRealm {
    realm.system_account("cn=reader,dc=example,dc=test", "reader-pw")
}

/// It searches from the top, and makes an `admin` of whoever is in `sales`.
fn staff(urls: &str) -> LdapRealm {
    with_reader(LdapRealm::search(urls, BASE, "(|(uid={0})(mail={0})(cn={0}))"))
        .group_roles("sales", ["admin"])
}

/// The other tests may keep both cores busy.
fn patient() -> Builder {
    SecurityManager::builder().call_timeout(minutes(1))
}

async fn app(builder: Builder) -> (SecurityManager, Client, FakeClock) {
    let clock = FakeClock::new();
    let (security, client) = start(usual_rules(builder).clock(&clock)).await;
    (security, client, clock)
}

async fn app_over(realm: impl Realm) -> (SecurityManager, Client, FakeClock) {
    app(patient().realm(realm)).await
}

async fn log_in(
    security: &SecurityManager,
    name: &str,
    password: &str,
) -> Result<Subject, LoginFailure> {
    let mut subject = security.subject();
    subject
        .login(Login::with_password(name, password))
        .await
        .map_err(|error| error.failure())
        .map(|()| subject)
}

/// The principal, and then the roles in order.
async fn who(
    security: &SecurityManager,
    name: &str,
    password: &str,
) -> Result<String, LoginFailure> {
    let subject = log_in(security, name, password).await?;
    let mut roles: Vec<String> = subject.roles().into_iter().map(Into::into).collect();
    roles.sort();
    Ok(format!("{}: {}", subject.principal().unwrap(), roles.join(" ")))
}
