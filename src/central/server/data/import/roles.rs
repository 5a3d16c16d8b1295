//! What an import does to an app's roles.

use super::ImportReport;
use crate::{
    central::server::data::{App, Change, Edit, Problem, audit::COMMAND, edit::without, roles},
    ini::Accounts,
    support::sql::{Connection, Run},
};
use std::collections::{BTreeMap, HashMap, HashSet};

#[derive(Default)]
pub(super) struct RolePlan {
    /// The file's roles that have been deleted since an earlier import.
    pub(super) gone: HashSet<String>,
    /// The roles to store, with their permissions.
    changed: Vec<(String, Vec<String>)>,
    /// What the next import is to compare with.
    to_remember: Vec<(String, Vec<String>)>,
}

impl RolePlan {
    pub(super) async fn make(
        work: &mut Connection,
        app: &App,
        accounts: &Accounts,
        report: &mut ImportReport,
    ) -> Result<Self, Problem> {
        let stored: HashMap<_, _> = roles::all_in(&mut *work, &app.key)
            .await?
            .into_iter()
            .map(|role| (role.name, role.permissions))
            .collect();
        let sql = "SELECT name, permissions FROM keep_imported_roles WHERE app = ?";
        let rows = work.rows(sql, &[app.key.as_str().into()]).await?;
        let earlier: HashMap<String, Vec<String>> = rows
            .iter()
            .map(|row| (row.text(0), row.text(1).lines().map(Into::into).collect()))
            .collect();
        // A role that only `[users]` names says nothing of its permissions.
        let named = accounts.users.iter().flat_map(|user| &user.roles).map(|name| (name, None));
        let defined = accounts.roles.iter().map(|role| (&role.name, Some(&role.permissions)));

        let mut plan = Self::default();
        for (name, in_file) in named.chain(defined).collect::<BTreeMap<_, _>>() {
            let (current, earlier) = (stored.get(name), earlier.get(name));
            if current.is_none() && earlier.is_some() {
                report.left_out.push(format!("the role {name}"));
                plan.gone.insert(name.clone());
                continue;
            }
            report.imported.roles += usize::from(in_file.is_some());
            let wanted = in_file.or(earlier).cloned().unwrap_or_default();
            let new = match (current, in_file) {
                (Some(current), None) => current.clone(),
                (Some(current), Some(_)) => {
                    Edit { seen: earlier.cloned(), wanted: wanted.clone() }.merged_with(current)
                }
                (None, _) => wanted.clone(),
            };
            let revoked = in_file.map(|in_file| without(in_file, &new)).unwrap_or_default();
            report.left_out.extend(
                revoked
                    .iter()
                    .map(|permission| format!("the permission {permission} of the role {name}")),
            );
            if current != Some(&new) {
                plan.changed.push((name.clone(), new));
            }
            if earlier != Some(&wanted) {
                plan.to_remember.push((name.clone(), wanted));
            }
        }
        Ok(plan)
    }

    pub(super) async fn write(&self, change: &mut Change<'_>, app: &App) -> Result<(), Problem> {
        let key = app.key.as_str();
        for (name, permissions) in &self.changed {
            change.put_role(key, name, permissions).await?;
            change
                .log(
                    COMMAND,
                    &format!(
                        "imported the role {name} in {} with: {}",
                        app.name,
                        permissions.join("; ")
                    ),
                )
                .await?;
        }
        for (name, permissions) in &self.to_remember {
            change
                .run(
                    "DELETE FROM keep_imported_roles WHERE app = ? AND name = ?",
                    [key.into(), name.as_str().into()],
                )
                .await?;
            let values = [key.into(), name.as_str().into(), permissions.join("\n").into()];
            change.run("INSERT INTO keep_imported_roles VALUES (?, ?, ?)", values).await?;
        }
        Ok(())
    }
}
