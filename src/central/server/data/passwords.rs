//! The ways in which a password is set: by its user, through a link, and at the first set-up.

use super::{
    Change, Directory, Effect, NewUser, Problem, SERVER, User, refuse, users::has_administrator,
};
use crate::{
    Key, Timestamp,
    credentials::LONGEST_PASSWORD,
    realm::PasswordUpgrade,
    support::{secret::token, sql::Run},
};
use std::time::Duration;

const SHORTEST_PASSWORD: usize = 8;
const SETUP_WITHIN: Duration = Duration::from_hours(24);
const LINK_WITHIN: Duration = Duration::from_hours(72);
/// How long the request that changes a user's own password has to renew its session.
const TIME_TO_RENEW: Duration = Duration::from_secs(30);

pub(crate) fn check_password(password: &str) -> Result<(), Problem> {
    if password.chars().count() < SHORTEST_PASSWORD || password.len() > LONGEST_PASSWORD {
        return refuse(format!(
            "A password has at least {SHORTEST_PASSWORD} characters, and at most 1,024 bytes."
        ));
    }
    Ok(())
}

/// A link with which a user sets their password. Each user has at most one.
pub(crate) struct PasswordLink {
    /// The hash of its token.
    pub(crate) key: String,
    pub(crate) expires_at: Timestamp,
}

fn require_own_password(user: &User) -> Result<(), Problem> {
    user.external.as_ref().map_or(Ok(()), |external| {
        refuse(format!(
            "The password of {} is kept by the realm “{}”. Change it there.",
            user.name, external.realm
        ))
    })
}

impl Change<'_> {
    pub(super) async fn set_password(
        &mut self,
        user: &User,
        hash: &str,
    ) -> Result<Effect, Problem> {
        require_own_password(user)?;
        self.set_column(user, "password", hash).await?;
        self.renew_stamp(user).await?;
        Ok(Effect::Password { id: user.id.clone(), name: user.name.clone() })
    }
}

impl Directory {
    /// `checked` is the user as they were before their current password was checked.
    pub(crate) async fn change_own_password(
        &self,
        checked: &User,
        hash: &str,
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let user = change.user(&checked.id).await?;
        if user.stamp != checked.stamp {
            return refuse("Your password was changed a moment ago. Log in with the new one.");
        }
        change.set_password(&user, hash).await?;
        // The request ends the other devices itself. This is for the case that it fails.
        change.announce_at(self.clock.now() + TIME_TO_RENEW, &user.effect()).await?;
        change.finish(&user.name, "changed their password").await
    }

    pub(crate) async fn upgrade_password(
        &self,
        upgrade: &PasswordUpgrade<'_>,
    ) -> Result<(), Problem> {
        let sql = "UPDATE keep_users SET password = ? WHERE id = ? AND password = ?";
        let values =
            [upgrade.new_hash().into(), upgrade.principal().into(), upgrade.old_hash().into()];
        Ok(self.database.execute(sql, &values).await.map(drop)?)
    }

    async fn link_of(&self, on: impl Run, id: &str) -> Result<Option<PasswordLink>, Problem> {
        let sql =
            "SELECT token, expires_at FROM keep_password_links WHERE holder = ? AND expires_at > ?";
        let row = on.row(sql, &[id.into(), self.clock.now().into()]).await?;
        Ok(row.map(|row| PasswordLink {
            key: row.text(0),
            expires_at: Timestamp::from_millis(row.int(1).unsigned_abs()),
        }))
    }

    pub(crate) async fn password_link(&self, user: &User) -> Result<Option<PasswordLink>, Problem> {
        self.link_of(&self.database, &user.id).await
    }

    /// The path and query of a new link, under the base path. `seen` is the key of the link that it
    /// replaces, or empty, if the client has said.
    pub(crate) async fn new_password_link(
        &self,
        actor: &str,
        id: &str,
        seen: Option<&str>,
    ) -> Result<String, Problem> {
        let mut change = self.change().await?;
        let user = change.user(id).await?;
        require_own_password(&user)?;
        if user.locked {
            return refuse(format!("{} is locked. Unlock them first.", user.name));
        }
        if let Some(link) = self.link_of(&mut change.work, id).await?
            && seen.is_some_and(|seen| seen != link.key)
        {
            let text = "A link has been made already, and it still works. It cannot be shown again; if it is lost, make another.";
            return Err(Problem::Stale(text.into()));
        }
        let token = token()?;
        change.run("DELETE FROM keep_password_links WHERE holder = ?", [id.into()]).await?;
        let values =
            [id.into(), Key::of(token.as_bytes()).into(), (self.clock.now() + LINK_WITHIN).into()];
        change.run("INSERT INTO keep_password_links VALUES (?, ?, ?)", values).await?;
        change.finish(actor, &format!("made a password link for {}", user.name)).await?;
        Ok(format!("/password?token={token}"))
    }

    async fn holder_of(&self, on: impl Run, token: &str) -> Result<Option<String>, Problem> {
        let sql = "SELECT holder FROM keep_password_links WHERE token = ? AND expires_at > ?";
        Ok(on
            .row(sql, &[Key::of(token.as_bytes()).into(), self.clock.now().into()])
            .await?
            .map(|row| row.text(0)))
    }

    pub(crate) async fn user_of_link(&self, token: &str) -> Result<Option<User>, Problem> {
        let Some(id) = self.holder_of(&self.database, token).await? else { return Ok(None) };
        self.user_with_id(&id).await
    }

    pub(crate) async fn use_password_link(&self, token: &str, hash: &str) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let Some(id) = self.holder_of(&mut change.work, token).await? else {
            return refuse("This link has been used already.");
        };
        let user = change.user(&id).await?;
        let effect = change.set_password(&user, hash).await?;
        change.announce(&effect).await?;
        change.finish(&user.name, "set their password through a link").await
    }

    /// A token for the set-up page, unless there is an administrator.
    pub(crate) async fn setup_token(&self) -> Result<Option<String>, Problem> {
        let mut change = self.change().await?;
        if has_administrator(&mut change.work).await? {
            return Ok(None);
        }
        let token = token()?;
        let values = [Key::of(token.as_bytes()).into(), (self.clock.now() + SETUP_WITHIN).into()];
        change.run("INSERT INTO keep_setup VALUES (?, ?)", values).await?;
        change.finish(SERVER, "made a set-up link").await.map(|()| Some(token))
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

    /// Makes the first administrator, out of an imported user if the name is taken, and gives the id.
    pub(crate) async fn set_up(
        &self,
        token: &str,
        name: &str,
        hash: &str,
    ) -> Result<String, Problem> {
        let mut change = self.change().await?;
        if !self.is_open_to(&mut change.work, token).await?
            || has_administrator(&mut change.work).await?
        {
            return refuse("This link has been used already.");
        }
        let user = match User::named(&mut change.work, name).await? {
            Some(user) => user,
            None => change.insert_user(&NewUser { name, ..NewUser::default() }).await?,
        };
        let effect = change.set_password(&user, hash).await?;
        change.set_column(&user, "administrator", 1).await?;
        change.set_column(&user, "locked", 0).await?;
        change.run("DELETE FROM keep_setup", []).await?;
        change.announce(&effect).await?;
        change.finish(&user.name, "became the first administrator").await.map(|()| user.id)
    }
}
