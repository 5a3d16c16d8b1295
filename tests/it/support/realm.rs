//! A realm whose rows a test can change, and whose calls it can count and break.

use super::Controls;
use parking_lot::Mutex;
use std::{collections::HashMap, sync::Arc};
use tower_keep::{Account, AccountStatus, BoxError, Grants, Realm, credentials::PasswordHash};

#[derive(Clone)]
pub(crate) struct Row {
    pub(crate) hash: PasswordHash,
    pub(crate) status: AccountStatus,
    pub(crate) roles: Vec<&'static str>,
}

/// A table of users that ignores case and trailing spaces, as MySQL's does by default.
#[derive(Clone, Default)]
pub(crate) struct UserTable {
    pub(crate) name: &'static str,
    pub(crate) rows: Arc<Mutex<HashMap<String, Row>>>,
    pub(crate) controls: Arc<Controls>,
}

impl UserTable {
    pub(crate) fn of(name: &'static str, users: &[(&str, &str, &[&'static str])]) -> Self {
        let row = |(name, password, roles): &(&str, &str, &[_])| {
            (
                name.to_string(),
                Row {
                    hash: PasswordHash::plain(password),
                    status: AccountStatus::Active,
                    roles: roles.to_vec(),
                },
            )
        };
        Self {
            name,
            rows: Arc::new(Mutex::new(users.iter().map(row).collect())),
            ..Self::default()
        }
    }

    pub(crate) fn change(&self, name: &str, change: impl FnOnce(&mut Row)) {
        change(self.rows.lock().get_mut(name).unwrap());
    }

    async fn row(&self, name: &str) -> Result<Option<Row>, BoxError> {
        self.controls
            .pass(&self.controls.reads, async {
                Ok(self.rows.lock().get(&name.trim_end().to_lowercase()).cloned())
            })
            .await
    }
}

impl Realm for UserTable {
    fn name(&self) -> &str {
        self.name
    }

    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.row(username).await?.map(|row| Account::new(username, row.hash).status(row.status)))
    }

    async fn grants(&self, principal: &str) -> Result<Grants, BoxError> {
        Ok(Grants::new().roles(self.row(principal).await?.map(|row| row.roles).unwrap_or_default()))
    }

    async fn upgrade_password(&self, principal: &str, hash: &str) -> Result<(), BoxError> {
        let hash = hash.parse()?;
        if !self.rows.lock()[&principal.to_lowercase()].hash.verify("pw") {
            self.change(principal, |row| row.hash = hash);
        }
        Ok(())
    }
}
