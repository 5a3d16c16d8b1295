//! Roles, who holds them, and why someone may do something.

use super::{UNCONFIRMED, UNKNOWN_BUTTON};
use crate::{
    Error, Permission,
    central::server::{
        data::{App, Assignment, Listed, Role, RoleChange, User, refuse},
        page::{ListForm, Shown, Visit},
    },
};
use askama::Template;

#[derive(Template)]
#[template(path = "roles.html")]
struct Roles<'a> {
    visit: &'a Visit,
    list: Listed<Role>,
    apps: Vec<App>,
}

pub(super) async fn roles(mut visit: Visit) -> Shown {
    if visit.posted {
        let permissions = visit.lines("permissions");
        let how = RoleChange::Add(&permissions);
        let outcome = visit
            .directory
            .change_role(visit.actor(), visit.field("app"), visit.field("name").trim(), how)
            .await;
        if visit.settle(outcome)?.is_some() {
            return visit.saved("roles", &[("app", visit.field("app"))]).await;
        }
    }
    visit.show(Roles {
        visit: &visit,
        list: visit.directory.roles(&visit.search(), visit.field("app")).await?,
        apps: visit.directory.all_apps().await?,
    })
}

#[derive(Template)]
#[template(path = "role.html")]
struct RolePage<'a> {
    visit: &'a Visit,
    role: Role,
    form: ListForm,
}

pub(super) async fn role(mut visit: Visit) -> Shown {
    let Some(role) = visit.directory.role(visit.field("app"), visit.field("name")).await? else {
        return visit.not_found("There is no such role.");
    };
    let edit = (visit.field("do") == "save").then(|| visit.edit(visit.lines("permissions")));
    if visit.posted {
        let how = match visit.field("do") {
            _ if let Some(edit) = &edit => Ok(RoleChange::Save(edit)),
            "delete" if visit.field("sure").is_empty() => refuse(UNCONFIRMED),
            "delete" => Ok(RoleChange::Delete(visit.edit(Vec::new()).seen)),
            _ => refuse(UNKNOWN_BUTTON),
        };
        let outcome =
            async { visit.directory.change_role(visit.actor(), &role.app, &role.name, how?).await }
                .await;
        if visit.settle(outcome)?.is_some() {
            return visit.saved("roles", &[("app", &role.app)]).await;
        }
    }
    visit.show(RolePage { visit: &visit, form: visit.list_form(&role.permissions, edit), role })
}

/// Some users' roles in every app.
pub(super) struct Grid {
    pub(super) apps: Vec<App>,
    held: Vec<Assignment>,
}

impl Grid {
    pub(super) async fn of(visit: &Visit, users: &[User]) -> Result<Self, Error> {
        Ok(Self {
            apps: visit.directory.all_apps().await?,
            held: visit.directory.assignments(users).await?,
        })
    }

    pub(super) fn roles(&self, user: &User, app: &App) -> Vec<&str> {
        self.held
            .iter()
            .filter(|held| held.holder == user.id && held.app == app.key)
            .map(|held| held.role.as_str())
            .collect()
    }
}

#[derive(Template)]
#[template(path = "assignments.html")]
struct Assignments<'a> {
    visit: &'a Visit,
    list: Listed<User>,
    grid: Grid,
}

pub(super) async fn grid(visit: Visit) -> Shown {
    let list = visit.directory.users(&visit.search()).await?;
    visit.show(Assignments { visit: &visit, grid: Grid::of(&visit, &list.items).await?, list })
}

/// An app's roles, each with whether the user holds it.
async fn offer(visit: &Visit, user: &User, app: &App) -> Result<Vec<(Role, bool)>, Error> {
    let held = visit.directory.roles_held(user, &app.key).await?;
    let mark = |role: Role| {
        let holds = held.iter().any(|own| own.name == role.name);
        (role, holds)
    };
    Ok(visit.directory.roles_in(&app.key).await?.into_iter().map(mark).collect())
}

#[derive(Template)]
#[template(path = "assignment.html")]
struct Cell<'a> {
    visit: &'a Visit,
    roles: Vec<Role>,
    form: ListForm,
    user: User,
    app: App,
}

pub(super) async fn cell(mut visit: Visit) -> Shown {
    let (user, app) = (
        visit.directory.user(visit.field("user")).await?,
        visit.directory.app(visit.field("app")).await?,
    );
    let Some((user, app)) = user.zip(app) else {
        return visit.not_found("There is no such user or app.");
    };
    let (mut edit, meant) = (None, visit.require_meant(&user));
    if visit.posted && visit.settle(meant)?.is_some() {
        let wanted = edit.insert(visit.edit(visit.all("role").map(Into::into).collect())).clone();
        let outcome =
            visit.directory.assign(visit.actor(), &user.id, &app.key, |_| Ok(wanted)).await;
        if visit.settle(outcome)?.is_some() {
            return visit.saved("assignments", &[("q", &user.name)]).await;
        }
    }
    let held: Vec<_> = visit
        .directory
        .roles_held(&user, &app.key)
        .await?
        .into_iter()
        .map(|role| role.name)
        .collect();
    let (roles, form) = (visit.directory.roles_in(&app.key).await?, visit.list_form(&held, edit));
    visit.show(Cell { visit: &visit, roles, form, user, app })
}

#[derive(Template)]
#[template(path = "why.html")]
struct Why<'a> {
    visit: &'a Visit,
    apps: Vec<App>,
    answer: Option<Answer>,
}

struct Answer {
    allowed: bool,
    summary: String,
    /// Each role whose grant implies the permission, that grant, and whether the user holds it.
    sources: Vec<(Role, String, bool)>,
}

pub(super) async fn why(visit: Visit) -> Shown {
    let apps = visit.directory.all_apps().await?;
    let answer = match apps.iter().find(|app| app.key == visit.field("app")) {
        Some(app) => Some(answer(&visit, app).await?),
        None => None,
    };
    visit.show(Why { visit: &visit, apps, answer })
}

async fn answer(visit: &Visit, app: &App) -> Result<Answer, Error> {
    let no = |summary: String| Ok(Answer { allowed: false, summary, sources: Vec::new() });
    let Some(user) = visit.directory.user(visit.field("user")).await? else {
        return no("There is no such user.".into());
    };
    let Ok(asked) = visit.field("permission").parse::<Permission>() else {
        return no(
            "That is not a permission. Write words separated by colons, such as order:read.".into(),
        );
    };
    let source = |(role, held): (Role, bool)| {
        let grant = role
            .permissions
            .iter()
            .find(|grant| grant.parse().is_ok_and(|grant: Permission| grant.implies(&asked)))?
            .clone();
        Some((role, grant, held))
    };
    let sources: Vec<_> = offer(visit, &user, app).await?.into_iter().filter_map(source).collect();
    let (name, through) = (&user.name, sources.iter().find(|(.., held)| *held));
    let summary = match through {
        _ if user.locked => format!("{name} is locked, and may do nothing."),
        _ if !app.available => format!("{} is unavailable, and grants nothing.", app.name),
        Some((role, grant, _)) => format!(
            "{name} holds the role {} in {}, whose permission {grant} implies {asked}.",
            role.name, app.name
        ),
        None if sources.is_empty() => format!("No role in {} implies {asked}.", app.name),
        None => format!("{name} holds none of the roles in {} that imply {asked}.", app.name),
    };
    Ok(Answer { allowed: through.is_some() && !user.locked && app.available, summary, sources })
}
