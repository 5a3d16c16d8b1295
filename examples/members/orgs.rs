//! Organisations, with their notes, roles and invitations. The rules in `main.rs` guard them.

use crate::{
    app::{App, Result, address, refusal, short_text, stale_link},
    members::Member,
    pages::{Page, Prompt, mail_is_sent, show},
};
use askama::Template;
use axum::{
    Form, Json, Router,
    extract::{Path, State},
    response::Redirect,
    routing::{get, post},
};
use serde::{Deserialize, Serialize};
use std::time::Duration;
use tower_keep::{CurrentUser, OneTimeToken, Permission, Subject};

pub(crate) fn routes() -> Router<App> {
    Router::new()
        .route("/", get(home).post(create))
        .route("/orgs/{org}", get(overview))
        .route("/orgs/{org}/notes", post(add_note))
        .route("/orgs/{org}/people", post(invite))
        .route("/orgs/{org}/people/{id}", post(remove))
        .route("/invitations/{token}", get(ask_to_accept).post(accept))
        .route("/api/orgs/{org}/notes", get(notes).post(add_note))
}

#[derive(Template)]
#[template(path = "members/templates/home.html")]
struct Home<'a> {
    me: &'a Member,
    orgs: Vec<(String, String)>,
}

#[derive(Template)]
#[template(path = "members/templates/org.html")]
struct Overview {
    org: String,
    notes: Vec<String>,
    people: Vec<(i64, String, String)>,
    may_write: bool,
    is_owner: bool,
}

#[derive(Deserialize)]
struct Text {
    text: String,
}

#[derive(Serialize, Deserialize)]
struct Invitation {
    email: String,
    role: String,
}

async fn home(State(app): State<App>, me: CurrentUser<Member>) -> Page {
    let query = sqlx::query_as("SELECT org, role FROM memberships WHERE member = ? ORDER BY org")
        .bind(me.id);
    show(Home { me: &me, orgs: query.fetch_all(&app.db).await? })
}

async fn create(
    State(app): State<App>,
    mut subject: Subject,
    me: CurrentUser<Member>,
    Form(Text { text: slug }): Form<Text>,
) -> Result<Redirect> {
    if !(1..=40).contains(&slug.len())
        || !slug.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    {
        return Err(refusal("A name has up to 40 letters, digits and hyphens."));
    }
    let mut work = app.db.begin().await?;
    if sqlx::query("INSERT OR IGNORE INTO orgs VALUES (?)")
        .bind(&slug)
        .execute(&mut *work)
        .await?
        .rows_affected()
        == 0
    {
        return Err(refusal("That name is taken."));
    }
    sqlx::query("INSERT INTO memberships VALUES (?, ?, 'owner')")
        .bind(&slug)
        .bind(me.id)
        .execute(&mut *work)
        .await?;
    work.commit().await?;
    subject.account_changed().await?;
    Ok(Redirect::to(&format!("/orgs/{slug}")))
}

async fn overview(State(app): State<App>, subject: Subject, Path(org): Path<String>) -> Page {
    let people = sqlx::query_as(
        "SELECT id, name, role FROM memberships JOIN members ON id = member WHERE org = ? ORDER BY name",
    );
    show(Overview {
        people: people.bind(&org).fetch_all(&app.db).await?,
        notes: notes(State(app), Path(org.clone())).await?.0,
        may_write: subject.is_permitted("org:write".parse::<Permission>()?.join(&org)),
        is_owner: subject.has_role(format!("owner-of-{org}")),
        org,
    })
}

async fn notes(State(app): State<App>, Path(org): Path<String>) -> Result<Json<Vec<String>>> {
    Ok(Json(
        sqlx::query_scalar("SELECT text FROM notes WHERE org = ? ORDER BY id")
            .bind(org)
            .fetch_all(&app.db)
            .await?,
    ))
}

async fn add_note(
    State(app): State<App>,
    Path(org): Path<String>,
    Form(form): Form<Text>,
) -> Result<Redirect> {
    sqlx::query("INSERT INTO notes (org, text) VALUES (?, ?)")
        .bind(&org)
        .bind(short_text(&form.text)?)
        .execute(&app.db)
        .await?;
    Ok(Redirect::to(&format!("/orgs/{org}")))
}

async fn invite(
    State(app): State<App>,
    Path(org): Path<String>,
    Form(form): Form<Invitation>,
) -> Page {
    if !matches!(form.role.as_str(), "reader" | "editor" | "owner") {
        return Err(refusal("A role is reader, editor or owner."));
    }
    let email = address(&form.email)?;
    sqlx::query("INSERT OR IGNORE INTO invitations VALUES (?, ?)")
        .bind(&org)
        .bind(email)
        .execute(&app.db)
        .await?;
    let payload =
        serde_json::to_string(&(&org, Invitation { email: email.into(), role: form.role }))?;
    let link = OneTimeToken::new("invitation", Duration::from_hours(7 * 24)).payload(payload);
    app.mail_link(
        email,
        &format!("You are invited to {org}. Register if you have not, and then open"),
        "/invitations",
        link,
    )
    .await?;
    mail_is_sent()
}

/// An invitation is only for the address that it was sent to.
async fn invitation_of(app: &App, me: &Member, token: &str) -> Result<(String, Invitation)> {
    let (org, invitation): (String, Invitation) =
        serde_json::from_str(app.peek("invitation", token).await?.payload_text())?;
    if !invitation.email.eq_ignore_ascii_case(&me.email) {
        return Err(refusal("This invitation is for another address."));
    }
    Ok((org, invitation))
}

async fn ask_to_accept(
    State(app): State<App>,
    me: CurrentUser<Member>,
    Path(token): Path<String>,
) -> Page {
    let (org, invitation) = invitation_of(&app, &me, &token).await?;
    let text = format!("You are invited to {org} as {}.", invitation.role);
    show(Prompt { title: "Invitation", text: &text, fields: &[], button: Some("Accept") })
}

async fn accept(
    State(app): State<App>,
    mut subject: Subject,
    me: CurrentUser<Member>,
    Path(token): Path<String>,
) -> Result<Redirect> {
    let (org, invitation) = invitation_of(&app, &me, &token).await?;
    let _ = app.redeem("invitation", &token).await?;
    let open = sqlx::query("DELETE FROM invitations WHERE org = ? AND email = ?")
        .bind(&org)
        .bind(&me.email);
    if open.execute(&app.db).await?.rows_affected() == 0 {
        return Err(stale_link());
    }
    let insert = sqlx::query(
        "INSERT INTO memberships VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET role = excluded.role WHERE role <> 'owner'",
    );
    insert.bind(&org).bind(me.id).bind(invitation.role).execute(&app.db).await?;
    subject.account_changed().await?;
    Ok(Redirect::to(&format!("/orgs/{org}")))
}

async fn remove(State(app): State<App>, Path((org, id)): Path<(String, i64)>) -> Result<Redirect> {
    sqlx::query("DELETE FROM memberships WHERE org = ? AND member = ? AND role <> 'owner'")
        .bind(&org)
        .bind(id)
        .execute(&app.db)
        .await?;
    app.security.evict_grants(&id.to_string()).await?;
    Ok(Redirect::to(&format!("/orgs/{org}")))
}
