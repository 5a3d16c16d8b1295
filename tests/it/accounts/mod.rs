//! Apps with their own users: ids, stamps, keys, tenants and one-time links.

#[cfg(feature = "sqlite")]
mod example;
#[cfg(feature = "more-hashes")]
mod foreign_hashes;
mod formats;
mod handlers;
mod identities;
mod keys;
mod links;
mod renewals;
mod stamps;

use crate::support::{Client, Controls, Roughness, minutes, routes, start_with, usual_rules};
use axum::{Router, routing::any};
use parking_lot::Mutex;
use std::sync::Arc;
use tower_keep::{
    Account, AccountStatus, BoxError, Builder, Grants, Login, PasswordUpgrade, Realm,
    SecurityManager, Subject, credentials::PasswordHash,
};

pub(crate) struct Member {
    email: String,
}

#[derive(Clone)]
struct MemberRow {
    id: &'static str,
    email: &'static str,
    hash: PasswordHash,
    stamp: Option<String>,
    status: AccountStatus,
    grants: Grants,
}

/// Members who log in by address. The keys `key-ID` and `read-ID` are theirs, and the second only reads.
#[derive(Clone)]
pub(crate) struct Members {
    name: &'static str,
    rows: Arc<Mutex<Vec<MemberRow>>>,
    controls: Arc<Controls>,
}

impl Members {
    /// It has member 7, `ann@example.com`, who is an `editor` and may do all with `doc`.
    pub(crate) fn named(name: &'static str) -> Self {
        let members = Self { name, rows: Arc::default(), controls: Arc::default() };
        members.controls.roughen(Roughness::YIELDS, 0);
        members
            .add("7", ANN)
            .change("7", |row| row.grants = Grants::new().roles(["editor"]).permissions(["doc:*"]));
        members
    }

    fn add(&self, id: &'static str, email: &'static str) -> &Self {
        let stamp = Some(fastrand::u64(..).to_string());
        self.rows.lock().push(MemberRow {
            id,
            email,
            hash: PasswordHash::plain("pw"),
            stamp,
            status: AccountStatus::Active,
            grants: Grants::new(),
        });
        self
    }

    fn change(&self, id: &str, change: impl FnOnce(&mut MemberRow)) {
        change(self.rows.lock().iter_mut().find(|row| row.id == id).unwrap());
    }

    fn restamp(&self) {
        self.change("7", |row| row.stamp = Some(fastrand::u64(..).to_string()));
    }

    async fn find(&self, is: impl Fn(&MemberRow) -> bool) -> Result<Option<MemberRow>, BoxError> {
        self.controls
            .pass(&self.controls.reads, async {
                Ok(self.rows.lock().iter().find(|row| is(row)).cloned())
            })
            .await
    }

    fn settings(&self) -> Builder {
        usual_rules(SecurityManager::builder().realm(self.clone()).rule("/api/**", "authcBearer"))
    }
}

impl MemberRow {
    fn account(self) -> Account {
        let account = Account::new(self.id, self.hash)
            .status(self.status)
            .user(Member { email: self.email.into() });
        self.stamp.into_iter().fold(account, Account::stamp)
    }
}

impl Realm for Members {
    fn name(&self) -> &str {
        self.name
    }

    async fn account(&self, email: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.find(|row| row.email == email).await?.map(MemberRow::account))
    }

    async fn account_of(&self, id: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.find(|row| row.id == id).await?.map(MemberRow::account))
    }

    async fn grants(&self, id: &str) -> Result<Grants, BoxError> {
        Ok(self.find(|row| row.id == id).await?.map(|row| row.grants).unwrap_or_default())
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        Ok(match login.bearer().and_then(|key| key.split_once('-')) {
            Some(("key", id)) => Some(Account::without_password(id)),
            Some(("read", id)) => Some(
                Account::without_password(id)
                    .limited_to(Grants::new().permissions(["doc:read", "bill:read"])),
            ),
            _ => None,
        })
    }

    /// The stamp `hash` stands for an app that uses the hash as its stamp.
    async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
        if self.rows.lock().iter().any(|row| row.stamp.as_deref() == Some("hash")) {
            let hash = upgrade.new_hash().parse()?;
            self.change(upgrade.principal(), |row| {
                (row.hash, row.stamp) = (hash, Some(upgrade.new_hash().into()))
            });
        }
        Ok(())
    }
}

pub(crate) const ANN: &str = "ann@example.com";

/// The usual routes, and under each of `/open` and `/api` one for each call on a subject.
fn member_routes() -> Router {
    let call =
        async |mut subject: Subject,
               axum::extract::Path((name, text)): axum::extract::Path<(String, String)>| {
            match name.as_str() {
                "check" => Ok(subject.check_password(&text).await?),
                "logout" => subject.logout().await,
                "renew" => subject.renew().await,
                "as" => Ok(subject.login(Login::as_account(text)).await?),
                "proven" => Ok(subject.login(Login::already_proven(text)).await?),
                "may" => subject.check_permission(text),
                "role" => subject.check_role(text),
                "run-as" => subject.run_as(&text).await,
                "recent" => subject.check_recent_login(minutes(5)),
                "write" => subject.session().insert(&text, 1).await,
                "devices" => subject.sessions().await.map(drop),
                _ => subject.end_other_sessions().await.map(drop),
            }
        };
    routes().route("/open/do/{name}/{text}", any(call)).route("/api/do/{name}/{text}", any(call))
}

async fn serve_members(settings: Builder) -> (SecurityManager, Client) {
    start_with(settings, member_routes()).await
}

/// The device after its browser has been closed.
fn restarted(device: &Client) -> Client {
    let mut device = device.clone();
    device.cookies.remove("JSESSIONID");
    device
}
