//! Users and administrators.

use super::{Change, Directory, Listed, PAGE, Problem, Search, check_name, refuse, text};
use crate::{
    Account, AccountStatus, BoxError, Grants, Key, Realm,
    central::wire::REALM,
    realm::PasswordUpgrade,
    support::{
        secret::token,
        sql::{Row, Run},
        text::fold_name,
    },
};
use std::time::Duration;

/// The one role that the server itself knows.
pub(crate) const ADMINISTRATOR: &str = "administrator";
const SETUP_WITHIN: Duration = Duration::from_hours(24);
const COLUMNS: &str = "SELECT name, locked, administrator, password FROM keep_users";

pub(crate) struct User {
    pub(crate) name: String,
    pub(crate) locked: bool,
    pub(crate) administrator: bool,
    password: String,
}

pub(crate) enum UserChange {
    Lock,
    Unlock,
    Promote,
    Demote,
    /// A hash.
    Password(String),
    Delete,
}

impl User {
    fn of(row: &Row) -> Self {
        Self {
            name: row.text(0),
            locked: row.int(1) != 0,
            administrator: row.int(2) != 0,
            password: row.text(3),
        }
    }

    /// Under any spelling. No two users' names fold alike.
    pub(super) async fn find(on: impl Run, name: &str) -> Result<Option<Self>, Problem> {
        Ok(on
            .row(&format!("{COLUMNS} WHERE folded = ?"), &[fold_name(name).into()])
            .await?
            .as_ref()
            .map(Self::of))
    }
}

async fn has_administrator(on: impl Run) -> Result<bool, Problem> {
    Ok(on
        .row("SELECT 1 FROM keep_users WHERE administrator = 1 AND locked = 0 LIMIT 1", &[])
        .await?
        .is_some())
}

impl Change<'_> {
    pub(super) async fn insert_user(&mut self, name: &str, hash: &str) -> Result<(), Problem> {
        check_name("A user's", name)?;
        if let Some(taken) = User::find(&mut self.work, name).await? {
            return refuse(format!(
                "There is a user “{}” already. Names must differ in more than case or accents.",
                taken.name
            ));
        }
        self.run(
            "INSERT INTO keep_users VALUES (?, ?, ?, 0, 0)",
            [fold_name(name).into(), name.into(), hash.into()],
        )
        .await
        .map(drop)
    }
}

impl Directory {
    pub(crate) async fn user(&self, name: &str) -> Result<Option<User>, Problem> {
        User::find(&self.database, name).await
    }

    pub(crate) async fn users(&self, search: &Search) -> Result<Listed<User>, Problem> {
        let sql = format!(
            "{COLUMNS} WHERE folded > ? AND folded LIKE ? ESCAPE '!' ORDER BY folded LIMIT {}",
            PAGE + 1
        );
        let rows = self.database.rows(&sql, &[text(&search.after), search.pattern()]).await?;
        Ok(Listed::of(&rows, User::of, |user| fold_name(&user.name)))
    }

    pub(crate) async fn add_user(
        &self,
        actor: &str,
        name: &str,
        hash: &str,
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        change.insert_user(name, hash).await?;
        change.finish(actor, &format!("added the user {name}")).await
    }

    pub(crate) async fn change_user(
        &self,
        actor: &str,
        name: &str,
        how: &UserChange,
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let Some(user) = User::find(&mut change.work, name).await? else {
            return refuse("There is no such user any more.");
        };
        let (mut values, name) = (vec![fold_name(name).into()], &user.name);
        let (sql, action) = match how {
            UserChange::Lock => ("UPDATE keep_users SET locked = 1", format!("locked {name}")),
            UserChange::Unlock => ("UPDATE keep_users SET locked = 0", format!("unlocked {name}")),
            UserChange::Promote => {
                ("UPDATE keep_users SET administrator = 1", format!("made {name} an administrator"))
            }
            UserChange::Demote => {
                ("UPDATE keep_users SET administrator = 0", format!("made {name} an ordinary user"))
            }
            UserChange::Password(hash) => {
                values.insert(0, hash.as_str().into());
                ("UPDATE keep_users SET password = ?", format!("set the password of {name}"))
            }
            UserChange::Delete => {
                change
                    .run("DELETE FROM keep_assignments WHERE holder = ?", [name.as_str().into()])
                    .await?;
                ("DELETE FROM keep_users", format!("deleted the user {name}"))
            }
        };
        change.work.execute(&format!("{sql} WHERE folded = ?"), &values).await?;
        if user.administrator && !has_administrator(&mut change.work).await? {
            return refuse("This is the last administrator. Make someone else one first.");
        }
        change.finish(actor, &action).await
    }

    /// A token for the set-up page, unless there is an administrator.
    pub(crate) async fn setup_token(&self) -> Result<Option<String>, Problem> {
        if has_administrator(&self.database).await? {
            return Ok(None);
        }
        let token = token()?;
        let values = [Key::of(token.as_bytes()).into(), (self.clock.now() + SETUP_WITHIN).into()];
        self.database.execute("INSERT INTO keep_setup VALUES (?, ?)", &values).await?;
        Ok(Some(token))
    }

    async fn is_open_to(&self, on: impl Run, token: &str) -> Result<bool, Problem> {
        let values = [Key::of(token.as_bytes()).into(), self.clock.now().into()];
        Ok(on
            .row("SELECT 1 FROM keep_setup WHERE token = ? AND expires_at > ?", &values)
            .await?
            .is_some())
    }

    pub(crate) async fn accepts_setup(&self, token: &str) -> Result<bool, Problem> {
        self.is_open_to(&self.database, token).await
    }

    /// Makes the first administrator, out of an imported user if the name is taken.
    pub(crate) async fn set_up(&self, token: &str, name: &str, hash: &str) -> Result<(), Problem> {
        let mut change = self.change().await?;
        if !self.is_open_to(&mut change.work, token).await?
            || has_administrator(&mut change.work).await?
        {
            return refuse("This link has been used already.");
        }
        if User::find(&mut change.work, name).await?.is_none() {
            change.insert_user(name, hash).await?;
        }
        change
            .run(
                "UPDATE keep_users SET password = ?, administrator = 1, locked = 0 WHERE folded = \
                 ?",
                [hash.into(), fold_name(name).into()],
            )
            .await?;
        change.run("DELETE FROM keep_setup", []).await?;
        change.finish(name, "became the first administrator").await
    }
}

/// The server's own view of its users. It is private, so that [`Directory`] promises no `Realm`.
pub(crate) struct Accounts(pub(crate) Directory);

impl Realm for Accounts {
    fn name(&self) -> &str {
        REALM
    }

    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        let Some(user) = self.0.user(username).await? else { return Ok(None) };
        let account = user.password.parse().map_or_else(
            |_| Account::without_password(&user.name),
            |hash| Account::new(&user.name, hash),
        );
        Ok(Some(account.status(if user.locked {
            AccountStatus::Locked
        } else {
            AccountStatus::Active
        })))
    }

    async fn grants(&self, principal: &str) -> Result<Grants, BoxError> {
        Ok(Grants::new().roles(
            self.0.user(principal).await?.filter(|user| user.administrator).map(|_| ADMINISTRATOR),
        ))
    }

    async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
        let sql = "UPDATE keep_users SET password = ? WHERE folded = ? AND password = ?";
        let values = [
            upgrade.new_hash().into(),
            fold_name(upgrade.principal()).into(),
            upgrade.old_hash().into(),
        ];
        self.0.database.execute(sql, &values).await?;
        Ok(())
    }
}
