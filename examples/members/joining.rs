//! Registering, logging in, and resetting a password.
//!
//! An account is made only by whoever opens the link, so every address is verified. What a stranger
//! may not learn is said in the mail, and never on the page.

use crate::{
    app::{App, Result, address, short_text, stale_link},
    pages::{Field, Page, Prompt, mail_is_sent, show},
};
use askama::Template;
use axum::{
    Form, Router,
    extract::{Path, State},
    response::Redirect,
    routing::{any, get},
};
use serde::Deserialize;
use std::time::Duration;
use tower_keep::{Login, LoginForm, OneTimeToken, Subject};

const HOUR: Duration = Duration::from_hours(1);

pub(crate) fn routes() -> Router<App> {
    let ask = |title, button| {
        get(async move || {
            show(Prompt {
                title,
                text: "We will send you a link.",
                fields: &[Field::Email],
                button: Some(button),
            })
        })
    };
    Router::new()
        .route("/login", any(async |form: LoginForm| show(LoginPage { form })))
        .route("/join/register", ask("Register", "Send the link").post(register))
        .route("/join/verify/{token}", get(ask_for_details).post(verify))
        .route("/join/forgot", ask("Forgot your password?", "Send the link").post(forgot))
        .route("/join/reset/{token}", get(ask_for_password).post(reset))
}

#[derive(Template)]
#[template(path = "members/templates/login.html")]
struct LoginPage {
    form: LoginForm,
}

#[derive(Deserialize)]
struct Address {
    email: String,
}

#[derive(Deserialize)]
struct Details {
    name: String,
    new: String,
}

#[derive(Deserialize)]
struct NewPassword {
    new: String,
}

async fn register(State(app): State<App>, Form(form): Form<Address>) -> Page {
    mail_a_way_in(
        &app,
        address(&form.email)?,
        "You have an account already. If you need a new password, open",
        "To finish registering, open",
    )
    .await
}

async fn forgot(State(app): State<App>, Form(form): Form<Address>) -> Page {
    mail_a_way_in(
        &app,
        address(&form.email)?,
        "To choose a new password, open",
        "This address has no account. To register, open",
    )
    .await
}

/// Both cases store a token and send a mail, so they also take about the same time.
async fn mail_a_way_in(app: &App, email: &str, to_member: &str, to_stranger: &str) -> Page {
    let (text, path, link) = match app.member_with(email).await? {
        Some(id) => {
            (to_member, "/join/reset", OneTimeToken::new("reset", HOUR).for_user(id.to_string()))
        }
        None => (to_stranger, "/join/verify", OneTimeToken::new("verify", HOUR)),
    };
    app.mail_link(email, text, path, link.payload(email)).await?;
    mail_is_sent()
}

async fn ask_for_details(State(app): State<App>, Path(token): Path<String>) -> Page {
    let text = format!("Your address is {}.", app.peek("verify", &token).await?.payload_text());
    show(Prompt {
        title: "Finish registering",
        text: &text,
        fields: &[Field::Name, Field::NewPassword],
        button: Some("Register"),
    })
}

async fn verify(
    State(app): State<App>,
    mut subject: Subject,
    Path(token): Path<String>,
    Form(form): Form<Details>,
) -> Result<Redirect> {
    // A bad link costs no hash, and a bad password does not spend the link.
    let _ = app.peek("verify", &token).await?;
    let (name, hash) = (short_text(&form.name)?, app.hash(&form.new).await?);
    let link = app.redeem("verify", &token).await?;
    let insert = sqlx::query_scalar(
        "INSERT INTO members (email, name, hash) VALUES (?, ?, ?) ON CONFLICT DO NOTHING RETURNING id",
    );
    let id: Option<i64> =
        insert.bind(link.payload_text()).bind(name).bind(hash).fetch_optional(&app.db).await?;
    subject.login(Login::as_account(id.ok_or_else(stale_link)?.to_string())).await?;
    Ok(Redirect::to("/"))
}

async fn ask_for_password(State(app): State<App>, Path(token): Path<String>) -> Page {
    let text = format!("Your address is {}.", app.peek("reset", &token).await?.payload_text());
    show(Prompt {
        title: "Choose a new password",
        text: &text,
        fields: &[Field::NewPassword],
        button: Some("Save"),
    })
}

async fn reset(
    State(app): State<App>,
    mut subject: Subject,
    Path(token): Path<String>,
    Form(form): Form<NewPassword>,
) -> Result<Redirect> {
    let _ = app.peek("reset", &token).await?;
    let (hash, link) = (app.hash(&form.new).await?, app.redeem("reset", &token).await?);
    // A link that went to an earlier address no longer counts.
    let id = app
        .member_with(link.payload_text())
        .await?
        .filter(|id| link.user() == Some(&id.to_string()))
        .ok_or_else(stale_link)?;
    app.set_password(id, &hash).await?;
    app.security.evict_grants(&id.to_string()).await?;
    app.security.clear_login_failures(link.payload_text()).await?;
    // For a member who has a second factor, `?` leads to the page that asks for its code.
    subject.login(Login::as_account(id.to_string())).await?;
    Ok(Redirect::to("/"))
}
