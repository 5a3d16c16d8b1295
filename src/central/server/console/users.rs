//! Users.

use super::{UNCONFIRMED, UNKNOWN_BUTTON, rights::Grid};
use crate::{
    SessionInfo,
    central::server::{
        data::{Listed, NewUser, PasswordLink, Problem, User, UserChange, refuse},
        page::{Shown, Visit},
    },
};
use askama::Template;

#[derive(Template)]
#[template(path = "users.html")]
struct Users<'a> {
    visit: &'a Visit,
    list: Listed<User>,
}

pub(super) async fn list(mut visit: Visit) -> Shown {
    if visit.posted {
        let wants_link = visit.field("do") == "link";
        let outcome = async {
            let hash =
                if wants_link { String::new() } else { visit.new_password("password").await? };
            let new =
                NewUser { name: visit.field("username").trim(), hash: &hash, administrator: false };
            visit.directory.add_user(visit.actor(), &new).await
        }
        .await;
        match visit.settle(outcome)? {
            Some(user) if wants_link => return new_link(visit, user).await,
            Some(user) => return visit.saved("user", &[("name", &user.name)]).await,
            None => {}
        }
    }
    visit.show(Users { visit: &visit, list: visit.directory.users(&visit.search()).await? })
}

#[derive(Template)]
#[template(path = "user.html")]
struct UserPage<'a> {
    visit: &'a Visit,
    user: &'a User,
    grid: Grid,
    sessions: Vec<SessionInfo>,
    link: Option<PasswordLink>,
    has_factor: bool,
}

pub(super) async fn one(mut visit: Visit) -> Shown {
    let Some(user) = visit.directory.user(visit.field("name")).await? else {
        return visit.not_found(
            "There is no such user. If they were renamed or deleted, the audit log says so.",
        );
    };
    let meant = visit.require_meant(&user);
    if !visit.posted || visit.settle(meant)?.is_none() {
        return show(&visit, &user).await;
    }
    match visit.field("do") {
        "link" => return new_link(visit, user).await,
        "password" if visit.subject.principal() == Some(&user.id) => {
            return own_password(visit, user).await;
        }
        _ => {}
    }
    let outcome = change(&visit, &user).await;
    match visit.settle(outcome)? {
        Some(UserChange::Delete) => visit.saved("users", &[]).await,
        Some(UserChange::Rename(name)) => visit.saved("user", &[("name", &name)]).await,
        Some(_) => visit.saved("user", &[("name", &user.name)]).await,
        None => show(&visit, &user).await,
    }
}

async fn show(visit: &Visit, user: &User) -> Shown {
    visit.show(UserPage {
        visit,
        user,
        grid: Grid::of(visit, std::slice::from_ref(user)).await?,
        sessions: visit.security.sessions_of(&user.id).await?,
        link: visit.directory.password_link(user).await?,
        has_factor: visit.has_factor(&user.id).await?,
    })
}

async fn change(visit: &Visit, user: &User) -> Result<UserChange, Problem> {
    let how = match visit.field("do") {
        "lock" => UserChange::Lock,
        "unlock" => UserChange::Unlock,
        "promote" => UserChange::Promote,
        "demote" => UserChange::Demote,
        "password" => UserChange::Password(visit.new_password("password").await?),
        "reset-factor" => UserChange::ResetFactor,
        "rename" => UserChange::Rename(visit.field("username").trim().into()),
        "delete" if visit.field("sure").is_empty() => return refuse(UNCONFIRMED),
        "delete" => UserChange::Delete,
        _ => return refuse(UNKNOWN_BUTTON),
    };
    visit.directory.change_user(visit.actor(), &user.id, &how).await.map(|()| how)
}

async fn own_password(mut visit: Visit, user: User) -> Shown {
    let outcome = async {
        visit.directory.change_own_password(&user, &visit.new_password("password").await?).await
    }
    .await;
    if visit.settle(outcome)?.is_none() {
        return show(&visit, &user).await;
    }
    let response = visit.saved("user", &[("name", &user.name)]).await?;
    visit.stay_logged_in(response).await
}

#[derive(Template)]
#[template(path = "link.html")]
struct LinkPage<'a> {
    visit: &'a Visit,
    user: &'a User,
    path: String,
}

async fn new_link(mut visit: Visit, user: User) -> Shown {
    let outcome = visit
        .directory
        .new_password_link(visit.actor(), &user.id, Some(visit.field("replaces")))
        .await;
    match visit.settle(outcome)? {
        Some(path) => visit.show(LinkPage { visit: &visit, user: &user, path }),
        None => show(&visit, &user).await,
    }
}
