//! Each app's roles, and who holds them.

use super::{
    Change, Directory, Edit, Effect, Listed, PAGE, Problem, Search, User, bulk, edit::without,
    names, refuse, text,
};
use crate::{
    Permission,
    support::{
        sql::{Row, Run, Value},
        text::{fold_name, suggest},
    },
};

const COLUMNS: &str = "SELECT r.app, a.name, r.name, r.permissions, a.folded FROM keep_roles r JOIN \
                       keep_apps a ON a.id = r.app";

pub(crate) struct Role {
    pub(crate) app: String,
    pub(crate) app_name: String,
    app_folded: String,
    pub(crate) name: String,
    pub(crate) permissions: Vec<String>,
}

pub(crate) struct Assignment {
    /// The id of the user.
    pub(crate) holder: String,
    pub(crate) app: String,
    pub(crate) role: String,
}

impl Role {
    fn of(row: &Row) -> Self {
        Self {
            app: row.text(0),
            app_name: row.text(1),
            app_folded: row.text(4),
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

pub(super) fn check(name: &str, permissions: &[String]) -> Result<(), Problem> {
    names::check("A role's", name)?;
    let is_bad =
        |text: &&String| text.parse::<Permission>().is_err() || text.contains(char::is_control);
    permissions.iter().find(is_bad).map_or(Ok(()), |bad| {
        refuse(format!(
            "{bad:?} is not a permission. Write words separated by colons, such as order:read."
        ))
    })
}

/// Asks about a typed line that is a valid permission, but was more likely meant as two.
fn check_typed(permissions: &[String]) -> Result<(), Problem> {
    let domains: Vec<&str> =
        permissions.iter().filter_map(|line| Some(line.split_once(':')?.0.trim())).collect();
    for line in permissions {
        let Some((_, rest)) = line.split_once(':') else { continue };
        let starts_another = |(at, separator): (usize, &str)| {
            let (before, after) = (rest[..at].trim_end(), &rest[at + separator.len()..]);
            let word =
                after.split_once(':').map(|(word, _)| word).filter(|word| !word.trim().is_empty());
            !before.is_empty()
                && !before.ends_with(':')
                && word.is_some_and(|word| separator != "," || domains.contains(&word))
        };
        if rest.match_indices([',', ';', ' ']).any(starts_another) {
            return refuse(format!(
                "Is “{line}” meant as several permissions? Then put each on a line of its own. If it is one, \
                 leave out its spaces, and do not repeat its first word after a comma."
            ));
        }
    }
    Ok(())
}

impl Change<'_> {
    pub(super) async fn put_role(
        &mut self,
        app: &str,
        name: &str,
        permissions: &[String],
    ) -> Result<(), Problem> {
        check(name, permissions)?;
        self.run("DELETE FROM keep_roles WHERE app = ? AND name = ?", [app.into(), name.into()])
            .await?;
        let values =
            [app.into(), name.into(), fold_name(name).into(), permissions.join("\n").into()];
        self.run("INSERT INTO keep_roles VALUES (?, ?, ?, ?)", values).await.map(drop)
    }
}

/// What is to become of a role. The permissions are as someone has typed them.
pub(crate) enum RoleChange<'a> {
    Add(&'a [String]),
    Save(&'a Edit),
    /// It holds the permissions that the client has seen, if it has said.
    Delete(Option<Vec<String>>),
}

pub(super) async fn all_in(on: impl Run, app: &str) -> Result<Vec<Role>, Problem> {
    let rows = on.rows(&format!("{COLUMNS} WHERE r.app = ? ORDER BY r.name"), &[text(app)]).await?;
    Ok(rows.iter().map(Role::of).collect())
}

async fn held(on: impl Run, user: &User, app: &str) -> Result<Vec<Role>, Problem> {
    let sql = format!(
        "{COLUMNS} JOIN keep_assignments h ON h.app = r.app AND h.role = r.name WHERE h.holder = ? AND h.app = ? ORDER BY r.name"
    );
    Ok(on.rows(&sql, &[text(&user.id), text(app)]).await?.iter().map(Role::of).collect())
}

impl Directory {
    pub(crate) async fn role(&self, app: &str, name: &str) -> Result<Option<Role>, Problem> {
        Role::find(&self.database, app, name).await
    }

    /// Those of the app with the key `only`, or of all apps if that is empty.
    pub(crate) async fn roles(&self, search: &Search, only: &str) -> Result<Listed<Role>, Problem> {
        let (app, name) = search.after.split_once('\n').unwrap_or_default();
        let found =
            "(r.folded LIKE ? ESCAPE '!' OR a.folded LIKE ? ESCAPE '!') AND ? IN ('', r.app)";
        let sql = format!(
            "{COLUMNS} WHERE (a.folded, r.name) > (?, ?) AND {found} ORDER BY a.folded, r.name \
             LIMIT {}",
            PAGE + 1
        );
        let rows = self
            .database
            .rows(&sql, &[text(app), text(name), search.pattern(), search.pattern(), text(only)])
            .await?;
        Ok(Listed::of(&rows, Role::of, |role| format!("{}\n{}", role.app_folded, role.name)))
    }

    pub(crate) async fn roles_in(&self, app: &str) -> Result<Vec<Role>, Problem> {
        all_in(&self.database, app).await
    }

    pub(crate) async fn roles_held(&self, user: &User, app: &str) -> Result<Vec<Role>, Problem> {
        held(&self.database, user, app).await
    }

    pub(crate) async fn assignments(&self, users: &[User]) -> Result<Vec<Assignment>, Problem> {
        let sql = "SELECT holder, app, role FROM keep_assignments WHERE holder IN";
        let ids: Vec<Value> = users.iter().map(|user| user.id.as_str().into()).collect();
        let rows = bulk::select(&mut self.database.connection().await?, sql, &[], ids).await?;
        let mut all: Vec<_> = rows
            .iter()
            .map(|row| Assignment { holder: row.text(0), app: row.text(1), role: row.text(2) })
            .collect();
        all.sort_by(|first, second| first.role.cmp(&second.role));
        Ok(all)
    }

    pub(crate) async fn change_role(
        &self,
        actor: &str,
        app: &str,
        name: &str,
        how: RoleChange<'_>,
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let place = format!("the role {name} in {}", change.app(app).await?.name);
        let action = match (&how, Role::find(&mut change.work, app, name).await?) {
            (RoleChange::Add(_), Some(_)) => {
                return refuse("This app has a role of that name already. Open it from the list.");
            }
            (RoleChange::Save(_) | RoleChange::Delete(_), None) => {
                return refuse("There is no such role any more.");
            }
            (RoleChange::Add(permissions), None) => {
                check_typed(permissions)?;
                change.put_role(app, name, permissions).await?;
                format!("added {place} with: {}", permissions.join("; "))
            }
            (RoleChange::Save(edit), Some(role)) => {
                edit.check(&role.permissions)?;
                check_typed(&without(&edit.wanted, &role.permissions))?;
                change.put_role(app, name, &edit.wanted).await?;
                format!("set {place} to: {}", edit.wanted.join("; "))
            }
            (RoleChange::Delete(Some(seen)), Some(role)) if *seen != role.permissions => {
                return Err(Problem::Stale(
                    "Nothing is deleted, because the role has changed since you opened the page."
                        .into(),
                ));
            }
            (RoleChange::Delete(_), _) => {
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
        change.announce(&Effect::Rights).await?;
        change.finish(actor, &action).await
    }

    /// Replaces a user's roles in one app. `edit` is given those that they hold.
    pub(crate) async fn assign(
        &self,
        actor: &str,
        id: &str,
        app: &str,
        edit: impl FnOnce(&[String]) -> Result<Edit, Problem>,
    ) -> Result<(), Problem> {
        let mut change = self.change().await?;
        let (app_name, user) = (change.app(app).await?.name, change.user(id).await?);
        let current: Vec<String> =
            held(&mut change.work, &user, app).await?.into_iter().map(|role| role.name).collect();
        let mut edit = edit(&current)?;
        edit.wanted.sort();
        edit.wanted.dedup();
        edit.check(&current)?;
        let known: Vec<String> =
            all_in(&mut change.work, app).await?.into_iter().map(|role| role.name).collect();
        if let Some(role) = without(&edit.wanted, &known).first() {
            let help =
                suggest(role, known.iter().map(String::as_str), "add it in the console first");
            return refuse(format!("There is no role “{role}” in {app_name}; {help}"));
        }
        change
            .run(
                "DELETE FROM keep_assignments WHERE holder = ? AND app = ?",
                [id.into(), app.into()],
            )
            .await?;
        let rows: Vec<_> =
            edit.wanted.iter().map(|role| [id.into(), app.into(), role.as_str().into()]).collect();
        change.insert_all("keep_assignments", &rows).await?;
        change.announce(&user.effect()).await?;
        let roles = if rows.is_empty() { "none".into() } else { edit.wanted.join(", ") };
        change
            .finish(actor, &format!("set the roles of {} in {app_name} to: {roles}", user.name))
            .await
    }
}
