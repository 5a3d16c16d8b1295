//! Each app's roles, and who holds them.

use super::{Change, Directory, Listed, PAGE, Problem, Search, User, check_name, refuse, text};
use crate::{
    Permission,
    support::{
        sql::{Row, Run, Value},
        text::fold_name,
    },
};

const COLUMNS: &str = "SELECT r.app, a.name, r.name, r.permissions FROM keep_roles r JOIN \
                       keep_apps a ON a.id = r.app";

pub(crate) struct Role {
    pub(crate) app: String,
    pub(crate) app_name: String,
    pub(crate) name: String,
    pub(crate) permissions: Vec<String>,
}

pub(crate) struct Assignment {
    pub(crate) user: String,
    pub(crate) app: String,
    pub(crate) role: String,
}

impl Role {
    fn of(row: &Row) -> Self {
        Self {
            app: row.text(0),
            app_name: row.text(1),
            name: row.text(2),
            permissions: row.text(3).lines().map(Into::into).collect(),
        }
    }

    pub(super) async fn find(on: impl Run, app: &str, name: &str) -> Result<Option<Self>, Problem> {
        Ok(on
            .row(&format!("{COLUMNS} WHERE r.app = ? AND r.name = ?"), &[text(app), text(name)])
            .await?
            .as_ref()
            .map(Self::of))
    }
}

impl Change<'_> {
    pub(super) async fn put_role(
        &mut self,
        app: &str,
        name: &str,
        permissions: &[String],
    ) -> Result<(), Problem> {
        check_name("A role's", name)?;
        if let Some(bad) = permissions
            .iter()
            .find(|text| text.parse::<Permission>().is_err() || text.contains(char::is_control))
        {
            return refuse(format!(
                "{bad:?} is not a permission. Write words separated by colons, such as order:read."
            ));
        }
        self.run("DELETE FROM keep_roles WHERE app = ? AND name = ?", [app.into(), name.into()])
            .await?;
        self.run(
            "INSERT INTO keep_roles VALUES (?, ?, ?, ?)",
            [app.into(), name.into(), fold_name(name).into(), permissions.join("\n").into()],
        )
        .await
        .map(drop)
    }

    pub(super) async fn give(&mut self, user: &str, app: &str, role: &str) -> Result<(), Problem> {
        let values = || [user.into(), app.into(), role.into()];
        self.run(
            "DELETE FROM keep_assignments WHERE holder = ? AND app = ? AND role = ?",
            values(),
        )
        .await?;
        self.run("INSERT INTO keep_assignments VALUES (?, ?, ?)", values()).await.map(drop)
    }
}

/// What is to become of a role.
pub(crate) enum RoleChange {
    Add(Vec<String>),
    Save(Vec<String>),
    Delete,
}

impl Directory {
    pub(crate) async fn role(&self, app: &str, name: &str) -> Result<Option<Role>, Problem> {
        Role::find(&self.database, app, name).await
    }

    pub(crate) async fn roles(&self, search: &Search) -> Result<Listed<Role>, Problem> {
        let (app, name) = search.after.split_once('\n').unwrap_or_default();
        let found = "(r.folded LIKE ? ESCAPE '!' OR a.folded LIKE ? ESCAPE '!')";
        let sql = format!(
            "{COLUMNS} WHERE (a.folded, r.name) > (?, ?) AND {found} ORDER BY a.folded, r.name \
             LIMIT {}",
            PAGE + 1
        );
        let rows = self
            .database
            .rows(&sql, &[text(app), text(name), search.pattern(), search.pattern()])
            .await?;
        Ok(Listed::of(&rows, Role::of, |role| {
            format!("{}\n{}", fold_name(&role.app_name), role.name)
        }))
    }

    pub(crate) async fn roles_in(&self, app: &str) -> Result<Vec<Role>, Problem> {
        Ok(self
            .database
            .rows(&format!("{COLUMNS} WHERE r.app = ? ORDER BY r.name"), &[text(app)])
            .await?
            .iter()
            .map(Role::of)
            .collect())
    }

    pub(crate) async fn roles_held(&self, user: &User, app: &str) -> Result<Vec<Role>, Problem> {
        let sql = format!(
            "{COLUMNS} JOIN keep_assignments h ON h.app = r.app AND h.role = r.name WHERE \
             h.holder = ? AND h.app = ? ORDER BY r.name"
        );
        Ok(self
            .database
            .rows(&sql, &[text(&user.name), text(app)])
            .await?
            .iter()
            .map(Role::of)
            .collect())
    }

    pub(crate) async fn assignments(&self, users: &[User]) -> Result<Vec<Assignment>, Problem> {
        // `IN ()` is not SQL, and nobody has the empty name.
        let names: Vec<Value> =
            users.iter().map(|user| user.name.as_str()).chain([""]).map(Value::from).collect();
        let sql = format!(
            "SELECT holder, app, role FROM keep_assignments WHERE holder IN ({}) ORDER BY role",
            vec!["?"; names.len()].join(", ")
        );
        let assignment =
            |row: &Row| Assignment { user: row.text(0), app: row.text(1), role: row.text(2) };
        Ok(self.database.rows(&sql, &names).await?.iter().map(assignment).collect())
    }

    pub(crate) async fn change_role(
        &self,
        actor: &str,
        app: &str,
        name: &str,
        how: RoleChange,
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let place = format!("the role {name} in {}", change.app(app).await?.name);
        let action = match (&how, Role::find(&mut change.work, app, name).await?) {
            (RoleChange::Add(_), Some(_)) => {
                return refuse("This app has a role of that name already. Open it from the list.");
            }
            (RoleChange::Save(_) | RoleChange::Delete, None) => {
                return refuse("There is no such role any more.");
            }
            (RoleChange::Add(permissions) | RoleChange::Save(permissions), _) => {
                change.put_role(app, name, permissions).await?;
                format!("set {place} to: {}", permissions.join("; "))
            }
            (RoleChange::Delete, _) => {
                change
                    .run(
                        "DELETE FROM keep_assignments WHERE app = ? AND role = ?",
                        [app.into(), name.into()],
                    )
                    .await?;
                change
                    .run(
                        "DELETE FROM keep_roles WHERE app = ? AND name = ?",
                        [app.into(), name.into()],
                    )
                    .await?;
                format!("deleted {place}")
            }
        };
        change.finish(actor, &action).await
    }

    /// Replaces a user's roles in one app.
    pub(crate) async fn assign(
        &self,
        actor: &str,
        user: &str,
        app: &str,
        roles: &[&str],
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let app_name = change.app(app).await?.name;
        let Some(user) = User::find(&mut change.work, user).await? else {
            return refuse("There is no such user any more.");
        };
        change
            .run(
                "DELETE FROM keep_assignments WHERE holder = ? AND app = ?",
                [text(&user.name), app.into()],
            )
            .await?;
        for role in roles {
            if Role::find(&mut change.work, app, role).await?.is_none() {
                return refuse(format!("There is no role “{role}” in this app any more."));
            }
            change.give(&user.name, app, role).await?;
        }
        let roles = if roles.is_empty() { "none".into() } else { roles.join(", ") };
        change
            .finish(actor, &format!("set the roles of {} in {app_name} to: {roles}", user.name))
            .await
    }
}
