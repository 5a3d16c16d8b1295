//! An app's one realm: the central server's users, and the app's own API keys for them.

use super::Client;
use crate::{
    Account, AccountStatus, BoxError, Grants, Login, Realm,
    central::{
        User,
        wire::{REALM, UserGrants},
    },
    realm::NamedRealm,
    support::log,
    web::response::redirect::escape,
};
use http::Method;

pub(super) struct Users {
    pub(super) client: Client,
    /// The app's own realms.
    pub(super) keys: Vec<NamedRealm>,
}

impl Users {
    /// `field` is `user` for a name, or `id`.
    async fn find(&self, field: &str, value: &str) -> Result<Option<UserGrants>, BoxError> {
        let path = format!("/grants?{field}={}&with=id", escape(value));
        self.client.json(Method::GET, &path, String::new()).await
    }
}

fn account(UserGrants { principal, locked, id, .. }: UserGrants) -> Account {
    let status = if locked { AccountStatus::Locked } else { AccountStatus::Active };
    let account = Account::without_password(&principal).status(status);
    id.map_or(account.clone(), |id| account.user(User { id, name: principal }))
}

impl Realm for Users {
    fn name(&self) -> &str {
        REALM
    }

    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        Ok(self.find("user", username).await?.map(account))
    }

    async fn grants(&self, principal: &str) -> Result<Grants, BoxError> {
        let user = self.find("user", principal).await?;
        Ok(user
            .map(|user| Grants::new().roles(user.roles).permissions(user.permissions))
            .unwrap_or_default())
    }

    /// A key names its owner by id, since a name can pass to someone else. It must be limited, so that a realm
    /// which an app has kept from before it joined opens nothing.
    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        for NamedRealm { name, realm, .. } in self.keys.iter().filter(|_| login.bearer().is_some())
        {
            let Some(key) = realm.authenticate(login).await? else { continue };
            if key.limit.is_none() || !User::is_id(&key.principal) {
                let help = "return an account whose principal is a `central::User::id`, and call `limited_to` on it";
                tracing::warn!(target: log::AUTHENTICATION, realm = %name, help, "a key does not count under a central server");
                continue;
            }
            return Ok(self.find("id", &key.principal).await?.map(account).map(|owner| Account {
                status: if key.status == AccountStatus::Active { owner.status } else { key.status },
                limit: key.limit,
                ..owner
            }));
        }
        Ok(None)
    }
}
