//! Each user's own page, with their password and their devices.

use super::{
    Shared,
    data::{User, check_password, refuse},
    page::{Refusal, Shown, Visit},
};
use crate::{Error, LoginFailure, SessionInfo};
use askama::Template;
use axum::{
    Router,
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use std::sync::Arc;

pub(super) fn routes() -> Router<Arc<Shared>> {
    Router::new()
        .route("/account", get(show))
        .route("/account/password", get(show).post(change_password))
        .route("/account/devices", get(show).post(end_devices))
}

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage<'a> {
    visit: &'a Visit,
    user: User,
    devices: Vec<SessionInfo>,
    has_factor: bool,
}

async fn show(visit: Visit) -> Shown {
    visit.show(AccountPage {
        visit: &visit,
        user: visit.own_user().await?,
        devices: visit.subject.sessions().await?,
        has_factor: visit.has_factor(visit.subject.principal().unwrap_or_default()).await?,
    })
}

fn done(visit: &Visit, what: &str) -> Response {
    Redirect::to(&format!("{}/account?saved={what}", visit.base)).into_response()
}

async fn change_password(mut visit: Visit) -> Shown {
    let user = visit.own_user().await?;
    let is_possible = match &user.external {
        Some(_) => refuse("Your password is not kept here, so it cannot be changed here."),
        None => check_password(visit.field("new")),
    };
    if visit.settle(is_possible)?.is_none() {
        return show(visit).await;
    }
    if let Err(failed) = visit.subject.check_password(visit.field("current")).await {
        let text = match failed.failure() {
            LoginFailure::WrongCredentials => "The current password is wrong.".into(),
            LoginFailure::Throttled => failed.to_string(),
            _ => return Err(failed.into()),
        };
        let error = Error::from(failed);
        visit.refusal = Some(Refusal { status: error.status(), text });
        let mut response = show(visit).await?;
        response.headers_mut().extend(error.retry_after_header());
        return Ok(response);
    }
    let outcome = async {
        visit.directory.change_own_password(&user, &visit.new_password("new").await?).await
    }
    .await;
    if visit.settle(outcome)?.is_none() {
        return show(visit).await;
    }
    visit.stay_logged_in(done(&visit, "password")).await
}

async fn end_devices(visit: Visit) -> Shown {
    let action = match visit.field("end") {
        "others" => visit
            .subject
            .end_other_sessions()
            .await
            .map(|_| Some("logged their other devices out"))?,
        key => visit
            .subject
            .end_session(key.parse()?)
            .await?
            .then_some("logged one of their devices out"),
    };
    if let Some(action) = action {
        visit.directory.note(visit.actor(), action).await?;
    }
    Ok(done(&visit, "devices"))
}
