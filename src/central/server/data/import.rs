//! Takes in the users and roles of a shiro.ini.

use super::{App, Directory, Problem, Role, User, apps::COMMAND, refuse};
use crate::{
    BoxError, Builder,
    ini::{self, Accounts},
    login::{Engine, Hasher},
    session::{Notice, SessionStore},
    store::SqlStore,
    support::{log, task::Interest},
};

/// What [`Directory::import`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Imported {
    users_added: usize,
    users_kept: usize,
    roles: usize,
}

impl Imported {
    /// Users who are new.
    pub fn users_added(&self) -> usize {
        self.users_added
    }

    /// Users who were there already, and keep their password.
    pub fn users_kept(&self) -> usize {
        self.users_kept
    }

    /// Entries of `[roles]`.
    pub fn roles(&self) -> usize {
        self.roles
    }
}

impl Directory {
    /// Takes the `[users]` and `[roles]` of the files that `source` reads into the app of this
    /// name, wholly or not at all. It can be repeated.
    ///
    /// Plain passwords are hashed. A user who exists keeps their password and their roles, and
    /// gains those in the file. A role that exists gets the file's permissions.
    pub async fn import(&self, app: &str, source: Builder) -> Result<Imported, BoxError> {
        let missing = || format!("There is no app “{app}”. Add it first, with `keep app add`.");
        let app = App::named(&self.database, app).await?.ok_or_else(missing)?;
        let check = source.0.check().await?;
        check.report.finish()?;
        let mut accounts = Accounts::default();
        for reading in check.files {
            if reading.half_used {
                return Err("The file takes only logins or only grants from `[users]` and `[roles]`, and an import would give both. Copy what is meant into a file of its own, and import that.".into());
            }
            for (realm, _) in &reading.other_accounts {
                tracing::warn!(target: log::IMPORT, realm, "this realm's accounts are not imported; put them into a file under `[users]` and `[roles]`, and import that");
            }
            accounts.users.extend(reading.accounts.users);
            accounts.roles.extend(reading.accounts.roles);
        }
        if accounts.users.is_empty() && accounts.roles.is_empty() {
            return Err(
                "The file has no `[users]` and no `[roles]`, so there is nothing to import.".into(),
            );
        }
        if let Some(user) = accounts.users.iter().find(|user| user.has_unread_digest()) {
            let place = user.origin.place().unwrap_or_default();
            return Err(format!("{place}: this looks like a digest, and would become the password. Assign its matcher to `iniRealm.credentialsMatcher`, or if it is the password, put the output of `keep hash` in its place.").into());
        }
        // Hashing is slow, so it comes before the turn that other changes wait for.
        let (hasher, mut hashes) = (Hasher::new()?, Vec::new());
        for user in &accounts.users {
            hashes.push(if self.user(&user.name).await?.is_some() {
                None
            } else {
                Some(hash_of(user, &hasher).await?)
            });
        }
        let imported = self.take_in(&app, &accounts, &hashes).await?;

        // Servers that keep their sessions in this database hear of it at once.
        let notify = async {
            SqlStore::open(self.database.clone())
                .await?
                .always_pushing()?
                .publish(&Notice::evict(Engine::grants_cache(), None))
                .await
        };
        if let Err(error) = notify.await {
            tracing::warn!(target: log::IMPORT, %error, "running apps will see the import within a minute");
        }
        Ok(imported)
    }

    async fn take_in(
        &self,
        app: &App,
        accounts: &Accounts,
        hashes: &[Option<String>],
    ) -> Result<Imported, Problem> {
        let (mut change, mut imported) =
            (self.change().await?, Imported { roles: accounts.roles.len(), ..Imported::default() });
        change.app(&app.key).await?;
        for role in &accounts.roles {
            change
                .put_role(&app.key, &role.name, &role.permissions)
                .await
                .map_err(|problem| problem.at(&role.name))?;
        }
        for (user, hash) in accounts.users.iter().zip(hashes) {
            let place = user.origin.place().unwrap_or_default();
            match (User::find(&mut change.work, &user.name).await?, hash) {
                (Some(existing), _) if existing.name == user.name => imported.users_kept += 1,
                (None, None) => {
                    return refuse(format!(
                        "{place}: the user was deleted meanwhile. Run the import again."
                    ));
                }
                (_, hash) => {
                    change
                        .insert_user(&user.name, hash.as_deref().unwrap_or_default())
                        .await
                        .map_err(|problem| problem.at(&place))?;
                    imported.users_added += 1;
                }
            }
            for role in &user.roles {
                if Role::find(&mut change.work, &app.key, role).await?.is_none() {
                    change
                        .put_role(&app.key, role, &[])
                        .await
                        .map_err(|problem| problem.at(&place))?;
                }
                change.give(&user.name, &app.key, role).await?;
            }
        }
        let Imported { users_added, users_kept, roles } = imported;
        let action = format!(
            "imported into {} (new users: {users_added}, existing: {users_kept}, roles: {roles})",
            app.name
        );
        change.finish(COMMAND, &action).await.map(|()| imported)
    }
}

/// A string that describes itself. The empty one opens nothing, like the file's own value.
async fn hash_of(user: &ini::User, hasher: &Hasher) -> Result<String, Problem> {
    Ok(match &user.hash {
        None => {
            tracing::warn!(target: log::IMPORT,
                user = user.name,
                "no password opens this account; set one in the console"
            );
            String::new()
        }
        Some(hash) if hash.is_plain() => hasher.hash(&user.stored, &Interest::default()).await?,
        Some(hash) => hash.as_shiro1().unwrap_or_else(|| user.stored.to_string()),
    })
}
