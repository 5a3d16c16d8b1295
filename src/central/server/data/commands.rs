//! What the `keep` command does to a directory.

use super::{
    App, Directory, Edit, NewUser, Problem, User, UserChange, audit::COMMAND, backup,
    check_password, refuse, users::COLUMNS,
};
use crate::{
    BoxError, Builder,
    central::server::realm::Accounts,
    credentials::hash_password,
    support::{
        sql::{Database, Run, file},
        task::deadline,
    },
};
use std::{path::Path, time::Duration};

const LONGEST_CALL: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(crate) struct Commands(Directory);

#[derive(Debug, serde::Serialize)]
pub(crate) struct ListedUser {
    pub(crate) name: String,
    pub(crate) id: String,
    pub(crate) locked: bool,
    pub(crate) administrator: bool,
    pub(crate) realm: Option<String>,
}

impl Commands {
    pub(crate) fn new(directory: Directory) -> Self {
        Self(directory)
    }

    /// Keeps a wrong path or URL from becoming a new, empty database.
    pub(crate) async fn require_existing(database: &Database) -> Result<(), BoxError> {
        let fix = "run this where the server runs, or give its `--database`";
        if let Some(path) =
            file::path_of(database).filter(|path| path.try_exists().is_ok_and(|exists| !exists))
        {
            return Err(format!(
                "there is no database at {}; {fix}",
                std::path::absolute(path)?.display()
            )
            .into());
        }
        database.ping().await?;
        let tables = database.rows("SELECT 1 FROM keep_users LIMIT 1", &[]).await;
        Ok(tables.map(drop).map_err(|error| {
            format!("the database has no central server's users ({error}); {fix}")
        })?)
    }

    pub(crate) async fn backup(database: &Database, target: &Path) -> Result<(), BoxError> {
        backup::copy(database, target).await
    }

    pub(crate) async fn users(&self) -> Result<Vec<ListedUser>, BoxError> {
        let rows = self.0.database.rows(&format!("{COLUMNS} ORDER BY folded"), &[]).await?;
        Ok(rows.iter().map(|row| listed(User::of(row))).collect())
    }

    pub(crate) async fn user(&self, name: &str) -> Result<ListedUser, BoxError> {
        Ok(listed(self.find(name).await?))
    }

    pub(crate) async fn add_user(
        &self,
        name: &str,
        password: Option<&str>,
        administrator: bool,
    ) -> Result<(), BoxError> {
        let hash = password.map(hash).transpose()?.unwrap_or_default();
        self.done(
            self.0.add_user(COMMAND, &NewUser { name, hash: &hash, administrator }).await.map(drop),
        )
        .await
    }

    /// Adds the user whom one of the realms in `settings` has under `name`, and gives their name here.
    pub(crate) async fn add_user_from(
        &self,
        settings: Builder,
        name: &str,
        administrator: bool,
    ) -> Result<String, BoxError> {
        let accounts = self.accounts(settings).await?;
        let user = deadline(LONGEST_CALL, "the realm", accounts.take_in(name)).await?;
        if administrator {
            self.change(&user.name, UserChange::Promote).await?;
        }
        Ok(user.name)
    }

    /// Has a user stand for what a realm in `settings` has under their name now.
    pub(crate) async fn relink(&self, settings: Builder, name: &str) -> Result<(), BoxError> {
        let (user, accounts) = (self.find(name).await?, self.accounts(settings).await?);
        let account =
            deadline(LONGEST_CALL, "the realm", accounts.external_account(&user.name)).await?;
        self.done(self.0.relink(COMMAND, &user.id, &account).await).await
    }

    async fn accounts(&self, settings: Builder) -> Result<Accounts, BoxError> {
        let checked = settings.0.check().await?;
        checked.report.finish()?;
        Ok(Accounts::new(self.0.clone(), checked.realms))
    }

    pub(crate) async fn set_password(&self, name: &str, password: &str) -> Result<(), BoxError> {
        self.change(name, UserChange::Password(hash(password)?)).await
    }

    pub(crate) async fn password_link(&self, name: &str) -> Result<String, BoxError> {
        Ok(self.0.new_password_link(COMMAND, &self.find(name).await?.id, None).await?)
    }

    pub(crate) async fn lock(&self, name: &str) -> Result<(), BoxError> {
        self.change(name, UserChange::Lock).await
    }

    pub(crate) async fn unlock(&self, name: &str) -> Result<(), BoxError> {
        self.change(name, UserChange::Unlock).await
    }

    pub(crate) async fn reset_factor(&self, name: &str) -> Result<(), BoxError> {
        // The log names a user by their id, which is an earlier name after a rename.
        let renamed = self.0.user_with_id(name).await?.map(|user| user.name);
        let name = if self.0.user(name).await?.is_some() {
            name
        } else {
            renamed.as_deref().unwrap_or(name)
        };
        self.change(name, UserChange::ResetFactor).await
    }

    pub(crate) async fn remove(&self, name: &str) -> Result<(), BoxError> {
        self.change(name, UserChange::Delete).await
    }

    pub(crate) async fn rename(&self, old: &str, new: &str) -> Result<(), BoxError> {
        self.change(old, UserChange::Rename(new.into())).await
    }

    pub(crate) async fn grant(&self, name: &str, app: &str, role: &str) -> Result<(), BoxError> {
        self.assign(name, app, |held| Ok([held, &[role.to_owned()]].concat())).await
    }

    pub(crate) async fn revoke(&self, name: &str, app: &str, role: &str) -> Result<(), BoxError> {
        // A misspelt role must not pass for one that has been taken away.
        let known = self.0.roles_in(&App::named(&self.0.database, app).await?.key).await?;
        self.assign(name, app, |held| {
            if known.iter().all(|own| own.name != role) {
                let held = if held.is_empty() { "none".into() } else { held.join(", ") };
                return refuse(format!(
                    "There is no role “{role}” in {app}. The roles of {name} there are: {held}."
                ));
            }
            Ok(held.iter().filter(|own| *own != role).cloned().collect())
        })
        .await
    }

    async fn assign(
        &self,
        name: &str,
        app: &str,
        wanted: impl FnOnce(&[String]) -> Result<Vec<String>, Problem>,
    ) -> Result<(), BoxError> {
        let (user, app) = (self.find(name).await?, App::named(&self.0.database, app).await?);
        let edit = |held: &[String]| Ok(Edit { seen: None, wanted: wanted(held)? });
        self.done(self.0.assign(COMMAND, &user.id, &app.key, edit).await).await
    }

    async fn find(&self, name: &str) -> Result<User, Problem> {
        let missing =
            || refuse(format!("There is no user “{name}”. `keep user list` shows who there is."));
        self.0.user(name).await?.map_or_else(missing, Ok)
    }

    async fn change(&self, name: &str, how: UserChange) -> Result<(), BoxError> {
        self.done(self.0.change_user(COMMAND, &self.find(name).await?.id, &how).await).await
    }

    async fn done(&self, outcome: Result<(), Problem>) -> Result<(), BoxError> {
        outcome?;
        self.0.wait_for_a_server().await;
        Ok(())
    }
}

fn hash(password: &str) -> Result<String, Problem> {
    check_password(password)?;
    Ok(hash_password(password)?)
}

fn listed(user: User) -> ListedUser {
    let (id, User { name, locked, administrator, external, .. }) = (user.public_id(), user);
    ListedUser { name, id, locked, administrator, realm: external.map(|external| external.realm) }
}
