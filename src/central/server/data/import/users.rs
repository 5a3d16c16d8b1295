//! What an import does to users, and to the roles that they hold.

use super::{ImportReport, Passwords};
use crate::{
    central::server::data::{
        App, Change, NewUser, Problem, User,
        audit::COMMAND,
        bulk,
        users::{COLUMNS, Roster, name_is_taken},
    },
    ini,
    support::sql::{Connection, Value},
};
use std::collections::{BTreeSet, HashMap, HashSet};

pub(super) struct UserPlan {
    roster: Roster,
    /// The new rows of three tables.
    imported_users: Vec<[Value; 3]>,
    assignments: Vec<[Value; 3]>,
    imported_assignments: Vec<[Value; 3]>,
    /// For the audit log: each user who is new or gains a role.
    changes: Vec<String>,
}

/// A user of the file, and who that is here.
struct Holder<'a> {
    user: &'a ini::User,
    id: String,
    origin: Origin,
}

enum Origin {
    New,
    /// A user of the same name, who has been found to be the same person.
    SameName,
    /// Whom an earlier import took this name for.
    Earlier(Box<User>),
}

impl UserPlan {
    pub(super) async fn make(
        work: &mut Connection,
        app: &App,
        users: &[ini::User],
        gone_roles: &HashSet<String>,
        passwords: &mut Passwords<'_>,
        report: &mut ImportReport,
    ) -> Result<Self, Problem> {
        let names: Vec<&str> = users.iter().map(|user| user.name.as_str()).collect();
        let mut plan = Self {
            roster: Roster::load(work, &names).await?,
            imported_users: Vec::new(),
            assignments: Vec::new(),
            imported_assignments: Vec::new(),
            changes: Vec::new(),
        };
        let sql = "SELECT name, holder FROM keep_imported_users WHERE app = ? AND name IN";
        let earlier: HashMap<_, _> = pairs(work, sql, app, &names).await?;
        let rows = bulk::select(
            work,
            &format!("{COLUMNS} WHERE id IN"),
            &[],
            earlier.values().cloned().collect::<Vec<_>>(),
        )
        .await?;
        let by_id: HashMap<_, _> = rows.iter().map(|row| (row.text(0), User::of(row))).collect();
        let mut holders = Vec::new();
        for user in users {
            let found = match earlier.get(&user.name) {
                Some(id) => by_id.get(id).map(|own| Holder {
                    user,
                    id: id.clone(),
                    origin: Origin::Earlier(own.clone().into()),
                }),
                None => plan
                    .take_in(app, user, passwords)
                    .map_err(|problem| problem.at(&user.origin.place().unwrap_or_default()))?,
            };
            match &found {
                Some(Holder { origin: Origin::New, .. }) => report.imported.users_added += 1,
                Some(_) => report.imported.users_kept += 1,
                None => report.left_out.push(format!("the user {}", user.name)),
            }
            holders.extend(found);
        }
        plan.assign(work, app, &holders, gone_roles, passwords, report).await?;
        Ok(plan)
    }

    /// For a name that no import into this app has had. `None` if it is a deleted user's.
    fn take_in<'a>(
        &mut self,
        app: &App,
        user: &'a ini::User,
        passwords: &mut Passwords<'_>,
    ) -> Result<Option<Holder<'a>>, Problem> {
        let (id, origin) = match self.roster.named(&user.name) {
            Some(existing) if existing.name != user.name => return name_is_taken(existing),
            Some(existing) => {
                passwords.require_same_person(user, existing)?;
                (existing.id.clone(), Origin::SameName)
            }
            None if self.roster.was_deleted(&user.name) => return Ok(None),
            None => {
                let hash = passwords.hash_of(user)?;
                (
                    self.roster.add(&NewUser {
                        name: &user.name,
                        hash: &hash,
                        administrator: false,
                    })?,
                    Origin::New,
                )
            }
        };
        self.imported_users.push([&app.key, &user.name, &id].map(|text| text.as_str().into()));
        Ok(Some(Holder { user, id, origin }))
    }

    async fn assign(
        &mut self,
        work: &mut Connection,
        app: &App,
        holders: &[Holder<'_>],
        gone_roles: &HashSet<String>,
        passwords: &mut Passwords<'_>,
        report: &mut ImportReport,
    ) -> Result<(), Problem> {
        let ids: Vec<&str> = holders.iter().map(|holder| holder.id.as_str()).collect();
        let sql = |table| format!("SELECT holder, role FROM {table} WHERE app = ? AND holder IN");
        let held: HashSet<_> = pairs(work, &sql("keep_assignments"), app, &ids).await?;
        let mut earlier: HashSet<_> =
            pairs(work, &sql("keep_imported_assignments"), app, &ids).await?;
        for Holder { user, id, origin } in holders {
            let known = if let Origin::Earlier(known) = origin { Some(known) } else { None };
            let former_owner = known
                .filter(|_| self.roster.named(&user.name).is_some_and(|owner| owner.id != *id));
            let mut gained = Vec::new();
            for role in user
                .roles
                .iter()
                .filter(|role| !gone_roles.contains(*role))
                .collect::<BTreeSet<_>>()
            {
                let (pair, row) = (
                    (id.clone(), role.clone()),
                    [id, &app.key, role].map(|text| text.as_str().into()),
                );
                let (is_held, is_first_time) = (held.contains(&pair), earlier.insert(pair));
                if let (Some(former), true, false) = (former_owner, is_first_time, is_held) {
                    let why =
                        format!("since that name has passed from {} to another user", former.name);
                    report.left_out.push(format!("the role {role} of {}, {why}", user.name));
                    continue;
                }
                if is_first_time {
                    self.imported_assignments.push(row.clone());
                }
                match (is_held, is_first_time) {
                    (true, _) => {}
                    (false, true) => {
                        self.assignments.push(row);
                        gained.push(role.as_str());
                    }
                    (false, false) => {
                        report.left_out.push(format!("the role {role} of {}", user.name))
                    }
                }
            }
            if let Some(known) = known.filter(|_| !gained.is_empty()) {
                passwords.require_same_person(user, known)?;
            }
            let (is_new, name) =
                (matches!(origin, Origin::New), known.map_or(&user.name, |known| &known.name));
            if is_new || !gained.is_empty() {
                let state = if is_new { "new" } else { "existing" };
                self.changes
                    .push(format!("{name} ({})", [&[state], &gained[..]].concat().join(", ")));
            }
        }
        Ok(())
    }

    pub(super) async fn write(&self, change: &mut Change<'_>, app: &App) -> Result<(), Problem> {
        self.roster.save(change).await?;
        change.insert_all("keep_imported_users", &self.imported_users).await?;
        change.insert_all("keep_assignments", &self.assignments).await?;
        change.insert_all("keep_imported_assignments", &self.imported_assignments).await?;
        for users in self.changes.chunks(20) {
            change
                .log(
                    COMMAND,
                    &format!(
                        "imported users and their roles into {}: {}",
                        app.name,
                        users.join("; ")
                    ),
                )
                .await?;
        }
        Ok(())
    }
}

/// The two columns of a query that takes the app's key, and ends in `IN`.
async fn pairs<C: FromIterator<(String, String)>>(
    work: &mut Connection,
    sql: &str,
    app: &App,
    among: &[&str],
) -> Result<C, Problem> {
    let among: Vec<Value> = among.iter().map(|text| (*text).into()).collect();
    let rows = bulk::select(work, sql, &[app.key.as_str().into()], among).await?;
    Ok(rows.iter().map(|row| (row.text(0), row.text(1))).collect())
}
