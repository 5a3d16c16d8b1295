//! Users whose accounts are in a further realm, such as a directory.

use super::{Change, Directory, NewUser, Problem, SERVER, User, refuse, text, users::COLUMNS};
use crate::support::{
    sql::Run,
    text::{fold_case, fold_name},
};

#[derive(Clone)]
pub(crate) struct ExternalAccount {
    pub(crate) realm: String,
    pub(crate) principal: String,
    /// What the realm finds the account by. It is empty if the realm can only check credentials.
    pub(crate) username: String,
}

/// The users of a realm whose principal there differs from this one at most by case and marks.
async fn near(on: impl Run, realm: &str, principal: &str) -> Result<Vec<User>, Problem> {
    let sql = format!("{COLUMNS} WHERE realm_folded = ? AND realm = ?");
    Ok(on
        .rows(&sql, &[fold_name(principal).into(), text(realm)])
        .await?
        .iter()
        .map(User::of)
        .collect())
}

impl ExternalAccount {
    /// A principal that differs only in case may be the same account, and must not escape its lock.
    async fn user(&self, on: impl Run) -> Result<Option<User>, Problem> {
        let principal = |user: &User| {
            user.external.as_ref().map(|own| own.principal.clone()).unwrap_or_default()
        };
        let mut users = near(on, &self.realm, &self.principal).await?;
        users.retain(|user| fold_case(&principal(user)) == fold_case(&self.principal));
        match users.pop() {
            Some(user) if principal(&user) != self.principal => refuse(format!(
                "The user {} has this principal in another case. Have the realm give each account one spelling.",
                user.name
            )),
            user => Ok(user),
        }
    }
}

impl Change<'_> {
    async fn link(&mut self, user: &User, account: &ExternalAccount) -> Result<(), Problem> {
        let ExternalAccount { realm, principal, username } = account;
        let folded = &fold_name(principal);
        if [realm, principal, username, folded]
            .iter()
            .any(|text| text.len() > 900 || text.contains('\0'))
        {
            return refuse("A realm's name for a user is at most 900 bytes long, with no NUL.");
        }
        for (column, value) in [
            ("realm", realm),
            ("realm_principal", principal),
            ("realm_username", username),
            ("realm_folded", folded),
        ] {
            self.set_column(user, column, value.as_str()).await?;
        }
        Ok(())
    }
}

impl Directory {
    pub(crate) async fn users_like(
        &self,
        realm: &str,
        principal: &str,
    ) -> Result<Vec<User>, Problem> {
        near(&self.database, realm, principal).await
    }

    /// The user who stands for `account`. If there is none, one is made under `name`, which must be free:
    /// having the same name never makes someone another user.
    pub(crate) async fn user_for(
        &self,
        account: &ExternalAccount,
        name: &str,
    ) -> Result<User, Problem> {
        if let Some(user) = account.user(&self.database).await? {
            return Ok(user);
        }
        let mut change = self.change().await?;
        if let Some(user) = account.user(&mut change.work).await? {
            return Ok(user);
        }
        let user = change.insert_user(&NewUser { name, ..NewUser::default() }).await?;
        change.link(&user, account).await?;
        let realm = &account.realm;
        let user = change.user(&user.id).await?;
        change
            .finish(SERVER, &format!("added the user {name} from the realm {realm}"))
            .await
            .map(|()| user)
    }

    /// Has a user stand for another account from now on. They keep their roles, and lose their sessions.
    #[cfg(feature = "cli")]
    pub(super) async fn relink(
        &self,
        actor: &str,
        id: &str,
        account: &ExternalAccount,
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let user = change.user(id).await?;
        if user.external.is_none() {
            return refuse(format!("{} is no user of a further realm.", user.name));
        }
        if let Some(other) =
            account.user(&mut change.work).await?.filter(|other| other.id != user.id)
        {
            return refuse(format!("The user {} stands for that account already.", other.name));
        }
        change.link(&user, account).await?;
        change.renew_stamp(&user).await?;
        change.announce(&user.effect()).await?;
        change.finish(actor, &format!("linked {} to the realm {}", user.name, account.realm)).await
    }
}
