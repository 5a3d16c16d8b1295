//! The pages for everyone: logging in, the list of apps, and the first set-up.

use super::{
    Shared,
    data::{ADMINISTRATOR, App},
    page::{Shown, Visit},
};
use crate::{
    Login, LoginForm,
    web::response::{
        redirect::SafeRedirect,
        saved_request::{ReturnResolver, ReturnTargets},
    },
};
use askama::Template;
use axum::{
    Router,
    response::{IntoResponse, Redirect},
    routing::get,
};
use http::{HeaderMap, Uri};
use std::sync::Arc;

pub(super) fn routes() -> Router<Arc<Shared>> {
    // The layer answers a logout, but only on a route that exists.
    Router::new()
        .route("/login", get(login).post(login))
        .route("/logout", get(()).post(()))
        .route("/setup", get(setup).post(setup))
}

#[derive(Template)]
#[template(path = "login.html")]
struct LoginPage<'a> {
    visit: &'a Visit,
    form: LoginForm,
    app: Option<App>,
}

async fn login(form: LoginForm, uri: Uri, visit: Visit) -> Shown {
    // Someone who is known goes straight back, unless the app needs a fresh login.
    if visit.subject.principal().is_some()
        && form.error().is_none()
        && visit.field("prompt") != "login"
    {
        let target = visit
            .directory
            .target(&ReturnTargets::of(|_| None, uri.query(), &HeaderMap::new()))
            .await?;
        if let Some(target) = target.as_ref().map(SafeRedirect::as_str) {
            return Ok(Redirect::to(target).into_response());
        }
    }
    visit.show(LoginPage {
        visit: &visit,
        form,
        app: visit.directory.app(visit.field("app")).await?,
    })
}

#[derive(Template)]
#[template(path = "home.html")]
struct Home<'a> {
    visit: &'a Visit,
    apps: Vec<App>,
    administrator: bool,
}

pub(super) async fn home(visit: Visit) -> Shown {
    let user = visit.directory.user(visit.actor()).await?;
    let (held, mut apps) =
        (visit.directory.assignments(user.as_slice()).await?, visit.directory.all_apps().await?);
    apps.retain(|app| app.available && held.iter().any(|assignment| assignment.app == app.key));
    visit.show(Home { visit: &visit, apps, administrator: visit.subject.has_role(ADMINISTRATOR) })
}

#[derive(Template)]
#[template(path = "setup.html")]
struct Setup<'a> {
    visit: &'a Visit,
}

async fn setup(mut visit: Visit) -> Shown {
    if !visit.directory.accepts_setup(visit.field("token")).await? {
        return visit.not_found(
            "This set-up link is used, expired or wrong. Until there is an administrator, each \
             start of the server prints a new one.",
        );
    }
    if visit.posted {
        let name = visit.field("username").trim().to_owned();
        let outcome = async {
            visit.directory.set_up(visit.field("token"), &name, &visit.new_password().await?).await
        }
        .await;
        if visit.settle(outcome)?.is_some() {
            // Whoever knew an imported user's old password must not become an administrator.
            visit.security.end_sessions_of(&name).await?;
            visit.security.evict_grants(&name).await?;
            visit.subject.login(Login::already_proven(name)).await?;
            return Ok(Redirect::to(&format!("{}/console", visit.base)).into_response());
        }
    }
    visit.show(Setup { visit: &visit })
}
