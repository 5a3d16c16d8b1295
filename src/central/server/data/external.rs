//! Users whose accounts are in a further realm, such as a directory.

use super::{Directory, NewUser, Problem, SERVER, User, refuse, text, users::COLUMNS};
use crate::support::sql::Run;

#[derive(Clone)]
pub(crate) struct ExternalAccount {
    pub(crate) realm: String,
    pub(crate) principal: String,
    /// What the realm finds the account by. It is empty if the realm can only check credentials.
    pub(crate) username: String,
}

impl ExternalAccount {
    async fn user(&self, on: impl Run) -> Result<Option<User>, Problem> {
        let sql = format!("{COLUMNS} WHERE realm_principal = ? AND realm = ?");
        Ok(on.row(&sql, &[text(&self.principal), text(&self.realm)]).await?.as_ref().map(User::of))
    }
}

impl Directory {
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
        let ExternalAccount { realm, principal, username } = account;
        if [realm, principal, username].iter().any(|text| text.len() > 900 || text.contains('\0')) {
            return refuse("A realm's name for a user is at most 900 bytes long, with no NUL.");
        }
        let user = change.insert_user(&NewUser { name, ..NewUser::default() }).await?;
        for (column, value) in
            [("realm", realm), ("realm_principal", principal), ("realm_username", username)]
        {
            change.set_column(&user, column, value.as_str()).await?;
        }
        let user = change.user(&user.id).await?;
        change
            .finish(SERVER, &format!("added the user {name} from the realm {realm}"))
            .await
            .map(|()| user)
    }
}
