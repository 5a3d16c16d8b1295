//! A member's own account: password, address, devices, and deleting it.

use crate::{
    app::{App, Result, address, refusal},
    members::Member,
    pages::{Page, Prompt, mail_is_sent, message, show},
};
use askama::Template;
use axum::{
    Form, Router,
    extract::{Path, State},
    response::Redirect,
    routing::{get, post},
};
use serde::Deserialize;
use std::time::Duration;
use tower_keep::{
    CurrentUser, Key, OneTimeToken, SessionInfo, Subject,
    second_factor::{FactorStatus, Factors},
};

pub(crate) fn routes() -> Router<App> {
    Router::new()
        .route("/account", get(overview))
        .route("/account/password", post(change_password))
        .route("/account/address", post(change_address))
        .route("/account/address/{token}", get(ask_to_confirm).post(confirm_address))
        .route("/account/devices/{key}", post(end_device))
        .route("/account/delete", post(delete))
}

#[derive(Template)]
#[template(path = "members/templates/account.html")]
struct Overview<'a> {
    me: &'a Member,
    devices: Vec<SessionInfo>,
    keys: Vec<(i64, String)>,
    has_factor: bool,
}

/// Every change needs the current password.
#[derive(Deserialize)]
struct Change {
    password: String,
    #[serde(default)]
    new: String,
}

async fn overview(State(app): State<App>, subject: Subject, me: CurrentUser<Member>) -> Page {
    let keys = sqlx::query_as("SELECT id, label FROM api_keys WHERE member = ?")
        .bind(me.id)
        .fetch_all(&app.db)
        .await?;
    let has_factor = Factors::of(&subject).status().await? != FactorStatus::None;
    show(Overview { me: &me, devices: subject.sessions().await?, keys, has_factor })
}

async fn change_password(
    State(app): State<App>,
    mut subject: Subject,
    me: CurrentUser<Member>,
    Form(form): Form<Change>,
) -> Page {
    subject.check_password(&form.password).await?;
    app.set_password(me.id, &app.hash(&form.new).await?).await?;
    subject.renew().await?;
    message(
        "Your password is changed",
        "Your other devices are logged out, and your API keys have ended.",
    )
}

async fn change_address(
    State(app): State<App>,
    subject: Subject,
    me: CurrentUser<Member>,
    Form(form): Form<Change>,
) -> Page {
    subject.check_password(&form.password).await?;
    let email = address(&form.new)?;
    // Only whoever reads that mailbox learns whether the address is taken.
    let link = OneTimeToken::new("address", Duration::from_hours(1))
        .for_user(me.id.to_string())
        .payload(email);
    app.mail_link(email, "To confirm your new address, open", "/account/address", link).await?;
    mail_is_sent()
}

async fn ask_to_confirm(State(app): State<App>, Path(token): Path<String>) -> Page {
    let text = format!("You will log in as {}.", app.peek("address", &token).await?.payload_text());
    show(Prompt {
        title: "Confirm your address",
        text: &text,
        fields: &[],
        button: Some("Confirm"),
    })
}

/// The member must be logged in, or a link to a mistyped address would hand the account to a stranger.
async fn confirm_address(
    State(app): State<App>,
    mut subject: Subject,
    Path(token): Path<String>,
) -> Page {
    if app.peek("address", &token).await?.user() != subject.principal() {
        return Err(refusal("This link is for another account."));
    }
    let link = app.redeem("address", &token).await?;
    let update = sqlx::query("UPDATE OR IGNORE members SET email = ? WHERE id = ?")
        .bind(link.payload_text())
        .bind(link.user());
    if update.execute(&app.db).await?.rows_affected() == 0 {
        return message("Your address is unchanged", "That address has an account already.");
    }
    subject.account_changed().await?;
    message("Your address is changed", "Your devices stay logged in.")
}

async fn end_device(subject: Subject, Path(key): Path<Key>) -> Result<Redirect> {
    subject.end_session(key).await?;
    Ok(Redirect::to("/account"))
}

async fn delete(
    State(app): State<App>,
    mut subject: Subject,
    me: CurrentUser<Member>,
    Form(form): Form<Change>,
) -> Page {
    subject.check_password(&form.password).await?;
    let orphaned = sqlx::query(
        "SELECT org FROM memberships GROUP BY org HAVING COUNT(*) > 1 \
         AND SUM(role = 'owner' AND member = ?) = 1 AND SUM(role = 'owner') = 1",
    );
    if orphaned.bind(me.id).fetch_optional(&app.db).await?.is_some() {
        return Err(refusal(
            "An organisation would be left with no owner. Invite another owner first.",
        ));
    }
    sqlx::query("DELETE FROM members WHERE id = ?").bind(me.id).execute(&app.db).await?;
    subject.account_changed().await?;
    app.security.reset_second_factor(&me.id.to_string()).await?;
    message("Your account is deleted", "All your devices are logged out.")
}
