//! The pages for everyone: logging in, the list of apps, password links and the first set-up.

use super::{
    Shared,
    data::{App, User},
    factor, lost_cookies,
    page::{Shown, Visit},
    realm::ADMINISTRATOR,
    returns::Returns,
};
use crate::{
    Login, LoginForm,
    support::task::deadline,
    web::response::{
        redirect::SafeRedirect,
        saved_request::{ReturnResolver, ReturnTargets},
    },
};
use askama::Template;
use axum::{
    Router,
    response::{IntoResponse, Redirect},
    routing::{any, get},
};
use http::{HeaderMap, StatusCode, request::Parts};
use std::sync::Arc;

pub(super) fn routes() -> Router<Arc<Shared>> {
    // The layer answers a logout and a provider's paths, but only on a route that exists.
    Router::new()
        .route("/login", get(login).post(login))
        .route("/login/code", get(factor::ask_for_code).post(factor::ask_for_code))
        .route("/login/{*provider}", any(StatusCode::NOT_FOUND))
        .route("/logout", get(()).post(()))
        .route("/setup", get(setup).post(setup))
        .route("/password", get(password).post(password))
}

#[derive(Template)]
#[template(path = "login.html")]
struct LoginPage<'a> {
    visit: &'a Visit,
    form: LoginForm,
    app: Option<App>,
    hint: Option<String>,
}

async fn login(form: LoginForm, parts: Parts, visit: Visit) -> Shown {
    let (directory, timeout) = (visit.directory.clone(), visit.engine.policy.timeout);
    // Someone who is known goes straight back, unless the app needs a fresh login.
    if let Some(user) = visit.subject.principal()
        && form.error().is_none()
        && visit.field("prompt") != "login"
    {
        let target = Returns { directory, timeout }
            .target(&ReturnTargets::of(|_| None, parts.uri.query(), &HeaderMap::new()))
            .await?;
        if let Some(target) = target.as_ref().map(SafeRedirect::as_str) {
            return Ok(lost_cookies::end_loop(&visit, user, target)
                .unwrap_or_else(|| Redirect::to(target).into_response()));
        }
    }
    visit.show(LoginPage {
        visit: &visit,
        form,
        app: deadline(timeout, "the database", visit.directory.app(visit.field("app"))).await?,
        hint: lost_cookies::hint(&visit, &parts),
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
    let user = visit.own_user().await?;
    let (held, mut apps) =
        (visit.directory.assignments(&[user]).await?, visit.directory.all_apps().await?);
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
            visit
                .directory
                .set_up(visit.field("token"), &name, &visit.new_password("password").await?)
                .await
        }
        .await;
        if let Some(id) = visit.settle(outcome)? {
            visit.effects.catch_up().await?;
            visit.subject.login(Login::as_account(id)).await?;
            return Ok(Redirect::to(&format!("{}/console", visit.base)).into_response());
        }
    }
    visit.show(Setup { visit: &visit })
}

#[derive(Template)]
#[template(path = "password.html")]
struct NewPassword<'a> {
    visit: &'a Visit,
    user: User,
}

/// Opening the link spends nothing, since mail scanners open it too.
async fn password(mut visit: Visit) -> Shown {
    let Some(user) = visit.directory.user_of_link(visit.field("token")).await? else {
        return visit
            .not_found("This link is used, expired or wrong. Ask an administrator for a new one.");
    };
    if visit.posted {
        let outcome = async {
            visit
                .directory
                .use_password_link(visit.field("token"), &visit.new_password("password").await?)
                .await
        }
        .await;
        if visit.settle(outcome)?.is_some() {
            visit.effects.catch_up().await?;
            return Ok(Redirect::to(&format!("{}/login?saved=1", visit.base)).into_response());
        }
    }
    visit.show(NewPassword { visit: &visit, user })
}
