//! Users and administrators.

use super::{
    Change, Directory, Effect, ExternalAccount, Listed, PAGE, Problem, Search, bulk, names, refuse,
    text,
};
use crate::{
    Key,
    support::{
        secret::{random, token},
        sql::{Connection, Row, Run, Value},
        text::{fold_case, fold_name},
    },
};
use std::collections::{HashMap, HashSet};

pub(super) const COLUMNS: &str = "SELECT id, name, folded, locked, administrator, password, stamp, migrated, \
    realm, realm_principal, realm_username, salt FROM keep_users";

#[derive(Clone)]
pub(crate) struct User {
    /// What sessions and assignments know the user by. It is their first name if no user has had that as
    /// an id, so that logs stay readable, and so that version 0.1 understands the session.
    pub(crate) id: String,
    pub(crate) name: String,
    folded: String,
    pub(crate) locked: bool,
    pub(crate) administrator: bool,
    /// A hash, or empty.
    pub(crate) password: String,
    /// Empty until it first changes.
    pub(crate) stamp: String,
    /// Tells this user from one who had the id before a backup was restored. Empty for one from version 1.
    pub(crate) salt: String,
    /// Whether the name dates from version 1 of the tables, in which marks did not count.
    migrated: bool,
    pub(crate) external: Option<ExternalAccount>,
}

#[derive(Default)]
pub(crate) struct NewUser<'a> {
    pub(crate) name: &'a str,
    /// Empty for none.
    pub(crate) hash: &'a str,
    pub(crate) administrator: bool,
}

pub(crate) enum UserChange {
    Lock,
    Unlock,
    Promote,
    Demote,
    /// A hash.
    Password(String),
    Rename(String),
    ResetFactor,
    Delete,
}

impl User {
    pub(super) fn of(row: &Row) -> Self {
        let external =
            ExternalAccount { realm: row.text(8), principal: row.text(9), username: row.text(10) };
        Self {
            id: row.text(0),
            name: row.text(1),
            folded: row.text(2),
            locked: row.int(3) != 0,
            administrator: row.int(4) != 0,
            password: row.text(5),
            stamp: row.text(6),
            salt: row.text(11),
            migrated: row.int(7) != 0,
            external: Some(external).filter(|external| !external.realm.is_empty()),
        }
    }

    /// The users whose names are filed where this one would be.
    async fn near(on: impl Run, name: &str) -> Result<Vec<Self>, Problem> {
        let rows = on
            .rows(&format!("{COLUMNS} WHERE folded IN (?, ?)"), &names::keys(name).map(Value::from))
            .await?;
        Ok(rows.iter().map(Self::of).collect())
    }

    pub(super) async fn named(on: impl Run, name: &str) -> Result<Option<Self>, Problem> {
        Ok(Self::near(on, name).await?.into_iter().find(|user| names::are_same(&user.name, name)))
    }

    pub(super) async fn with_id(on: impl Run, id: &str) -> Result<Option<Self>, Problem> {
        Ok(on.row(&format!("{COLUMNS} WHERE id = ?"), &[text(id)]).await?.as_ref().map(Self::of))
    }

    /// The id that apps get. It does not give away a former name.
    pub(crate) fn public_id(&self) -> String {
        public_id(&self.salt, &self.id)
    }

    /// Differs after each change to the user, apart from their roles.
    pub(crate) fn version(&self) -> String {
        let Self { name, locked, administrator, stamp, .. } = self;
        Key::derive("user-version", &format!("{name}\0{locked}\0{administrator}\0{stamp}"))
            .to_string()
    }

    pub(super) fn effect(&self) -> Effect {
        Effect::User { id: self.id.clone(), name: self.name.clone() }
    }
}

fn public_id(salt: &str, id: &str) -> String {
    Key::derive("user-id", &format!("{salt}{id}")).to_string()[..32].into()
}

/// The users, keys and ids that stand in the way of some names, and the new users who take them.
#[derive(Default)]
pub(super) struct Roster {
    /// By [`fold_case`].
    users: HashMap<String, User>,
    keys: HashSet<String>,
    ids: HashSet<String>,
    deleted: HashSet<String>,
    new_rows: Vec<[Value; 7]>,
}

impl Roster {
    pub(super) async fn load(work: &mut Connection, wanted: &[&str]) -> Result<Self, Problem> {
        let keys: Vec<String> = wanted.iter().flat_map(|name| names::keys(name)).collect();
        let near = bulk::select(work, &format!("{COLUMNS} WHERE folded IN"), &[], keys).await?;
        let mut ids = async |table: &str| {
            let ids: Vec<Value> = wanted.iter().map(|name| text(name)).collect();
            let rows = bulk::select(work, &format!("SELECT id FROM {table} WHERE id IN"), &[], ids)
                .await?;
            Ok::<_, Problem>(rows.iter().map(|row| row.text(0)).collect())
        };
        Ok(Self {
            keys: near.iter().map(|row| row.text(2)).collect(),
            users: near.iter().map(|row| (fold_case(&row.text(1)), User::of(row))).collect(),
            ids: ids("keep_users").await?,
            deleted: ids("keep_deleted_users").await?,
            new_rows: Vec::new(),
        })
    }

    pub(super) fn named(&self, name: &str) -> Option<&User> {
        self.users.get(&fold_case(name))
    }

    pub(super) fn was_deleted(&self, name: &str) -> bool {
        self.deleted.contains(name)
    }

    /// Notes a new user for [`Self::save`], and gives the id.
    pub(super) fn add(
        &mut self,
        NewUser { name, hash, administrator }: &NewUser<'_>,
    ) -> Result<String, Problem> {
        names::check_for_user(name)?;
        self.named(name).map_or(Ok(()), name_is_taken)?;
        let is_used = self.ids.contains(*name) || self.deleted.contains(*name);
        let id = if is_used {
            format!("{name}~{}", hex::encode(random::<8>()?))
        } else {
            (*name).to_owned()
        };
        let folded = names::free_key(name, |key| self.keys.contains(key));
        self.keys.insert(folded.clone());
        let administrator = i64::from(*administrator).into();
        self.new_rows.push([
            id.as_str().into(),
            (*name).into(),
            folded.into(),
            0.into(),
            administrator,
            (*hash).into(),
            token()?.into(),
        ]);
        Ok(id)
    }

    pub(super) async fn save(&self, change: &mut Change<'_>) -> Result<(), Problem> {
        change
            .insert_all(
                "keep_users (id, name, folded, locked, administrator, password, salt)",
                &self.new_rows,
            )
            .await
    }
}

pub(super) fn name_is_taken<T>(by: &User) -> Result<T, Problem> {
    refuse(format!(
        "There is a user “{}” already. Names that differ only in case are one name, so use that spelling or another name.",
        by.name
    ))
}

/// One who can log in.
pub(super) async fn has_administrator(on: impl Run) -> Result<bool, Problem> {
    Ok(on
        .row("SELECT 1 FROM keep_users WHERE administrator = 1 AND locked = 0 AND (password <> '' OR realm <> '') LIMIT 1", &[])
        .await?
        .is_some())
}

impl Change<'_> {
    pub(super) async fn user(&mut self, id: &str) -> Result<User, Problem> {
        User::with_id(&mut self.work, id)
            .await?
            .map_or_else(|| refuse("There is no such user any more."), Ok)
    }

    pub(super) async fn insert_user(&mut self, new: &NewUser<'_>) -> Result<User, Problem> {
        let mut roster = Roster::load(&mut self.work, &[new.name]).await?;
        let id = roster.add(new)?;
        roster.save(self).await?;
        self.user(&id).await
    }

    pub(super) async fn set_column(
        &mut self,
        user: &User,
        column: &str,
        value: impl Into<Value>,
    ) -> Result<(), Problem> {
        let sql = format!("UPDATE keep_users SET {column} = ? WHERE id = ?");
        self.run(&sql, [value.into(), user.id.as_str().into()]).await.map(drop)
    }

    /// Voids the user's sessions, remember-me tokens and link.
    pub(super) async fn renew_stamp(&mut self, user: &User) -> Result<(), Problem> {
        self.set_column(user, "stamp", token()?).await?;
        self.run("DELETE FROM keep_password_links WHERE holder = ?", [user.id.as_str().into()])
            .await
            .map(drop)
    }

    async fn rename(&mut self, user: &User, name: &str) -> Result<(), Problem> {
        names::check_for_user(name)?;
        let mut others = User::near(&mut self.work, name).await?;
        others.retain(|other| other.id != user.id);
        others
            .iter()
            .find(|other| names::are_same(&other.name, name))
            .map_or(Ok(()), name_is_taken)?;
        let folded = names::free_key(name, |key| others.iter().any(|other| other.folded == key));
        let sql = "UPDATE keep_users SET name = ?, folded = ?, migrated = 0 WHERE id = ?";
        self.run(sql, [name.into(), folded.into(), user.id.as_str().into()]).await.map(drop)
    }

    async fn delete_user(&mut self, user: &User) -> Result<(), Problem> {
        let tables = ["keep_assignments", "keep_imported_assignments", "keep_password_links"];
        for table in tables {
            self.run(&format!("DELETE FROM {table} WHERE holder = ?"), [user.id.as_str().into()])
                .await?;
        }
        self.run("DELETE FROM keep_users WHERE id = ?", [user.id.as_str().into()]).await?;
        self.run("INSERT INTO keep_deleted_users VALUES (?)", [user.id.as_str().into()])
            .await
            .map(drop)
    }
}

impl Directory {
    pub(crate) async fn user(&self, name: &str) -> Result<Option<User>, Problem> {
        User::named(&self.database, name).await
    }

    pub(crate) async fn user_with_id(&self, id: &str) -> Result<Option<User>, Problem> {
        User::with_id(&self.database, id).await
    }

    pub(crate) async fn ids_by_public_id(&self) -> Result<HashMap<String, String>, Problem> {
        let rows = self.database.rows("SELECT salt, id FROM keep_users", &[]).await?;
        Ok(rows.iter().map(|row| (public_id(&row.text(0), &row.text(1)), row.text(1))).collect())
    }

    /// As [`Self::user`]. Someone who has been logging in without their name's marks can go on doing so.
    pub(crate) async fn user_for_login(&self, name: &str) -> Result<Option<User>, Problem> {
        let (mut users, typed) = (User::near(&self.database, name).await?, fold_case(name));
        let at = users.iter().position(|user| fold_case(&user.name) == typed).or_else(|| {
            users.iter().position(|user| user.migrated && fold_name(&user.name) == typed)
        });
        Ok(at.map(|at| users.swap_remove(at)))
    }

    /// The names of the users with these ids.
    pub(crate) async fn names_of(
        &self,
        ids: Vec<String>,
    ) -> Result<HashMap<String, String>, Problem> {
        let sql = "SELECT id, name FROM keep_users WHERE id IN";
        let rows = bulk::select(&mut self.database.connection().await?, sql, &[], ids).await?;
        Ok(rows.iter().map(|row| (row.text(0), row.text(1))).collect())
    }

    pub(crate) async fn users(&self, search: &Search) -> Result<Listed<User>, Problem> {
        let sql = format!(
            "{COLUMNS} WHERE folded > ? AND folded LIKE ? ESCAPE '!' ORDER BY folded LIMIT {}",
            PAGE + 1
        );
        let rows = self.database.rows(&sql, &[text(&search.after), search.pattern()]).await?;
        Ok(Listed::of(&rows, User::of, |user| user.folded.clone()))
    }

    pub(crate) async fn add_user(&self, actor: &str, new: &NewUser<'_>) -> Result<User, Problem> {
        let mut change = self.change().await?;
        let user = change.insert_user(new).await?;
        if user.administrator {
            change.run("DELETE FROM keep_setup", []).await?;
        }
        change.announce(&Effect::Password { id: user.id.clone(), name: user.name.clone() }).await?;
        let what = if user.administrator { "administrator" } else { "user" };
        change.finish(actor, &format!("added the {what} {}", user.name)).await.map(|()| user)
    }

    pub(crate) async fn change_user(
        &self,
        actor: &str,
        id: &str,
        how: &UserChange,
    ) -> Result<(), Problem> {
        if matches!(how, UserChange::ResetFactor) && !self.remove_factor(id).await? {
            return refuse(
                "This user has set up no second factor. One in `totpSecrets` is changed in that file.",
            );
        }
        let mut change = self.change().await?;
        let user = change.user(id).await?;
        let had_administrator = has_administrator(&mut change.work).await?;
        let (name, mut effect) = (&user.name, user.effect());
        let action = match how {
            UserChange::Lock => {
                change.set_column(&user, "locked", 1).await?;
                // The sessions stay ended even if the lock is lifted before a server has seen it.
                change.renew_stamp(&user).await?;
                format!("locked {name}")
            }
            UserChange::Unlock => {
                change.set_column(&user, "locked", 0).await?;
                format!("unlocked {name}")
            }
            UserChange::Promote => {
                change.set_column(&user, "administrator", 1).await?;
                format!("made {name} an administrator")
            }
            UserChange::Demote => {
                change.set_column(&user, "administrator", 0).await?;
                format!("made {name} an ordinary user")
            }
            UserChange::Password(hash) => {
                effect = change.set_password(&user, hash).await?;
                format!("set the password of {name}")
            }
            UserChange::Rename(new) => {
                change.rename(&user, new).await?;
                effect = Effect::Name { id: id.into(), old: name.clone(), new: new.clone() };
                format!("renamed {name} to {new}")
            }
            UserChange::ResetFactor => {
                // The phone that is lost may be logged in.
                change.renew_stamp(&user).await?;
                format!("reset the second factor of {name}")
            }
            UserChange::Delete => {
                change.delete_user(&user).await?;
                format!("deleted the user {name}")
            }
        };
        match has_administrator(&mut change.work).await? {
            true => _ = change.run("DELETE FROM keep_setup", []).await?,
            false if had_administrator => {
                return refuse("This is the last administrator. Make someone else one first.");
            }
            false => {}
        }
        change.announce(&effect).await?;
        change.finish(actor, &action).await?;
        if matches!(how, UserChange::Delete) {
            self.remove_factor(id).await?;
        }
        Ok(())
    }
}
