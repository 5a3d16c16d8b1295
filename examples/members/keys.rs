//! Read-only API keys. The realm is what limits them.

use crate::{
    app::{App, Result, short_text},
    members::Member,
    pages::{Page, message},
};
use axum::{
    Form, Router,
    extract::{Path, State},
    response::Redirect,
    routing::post,
};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use tower_keep::CurrentUser;

pub(crate) fn routes() -> Router<App> {
    Router::new().route("/account/keys", post(create)).route("/account/keys/{id}", post(revoke))
}

/// A key is random, so a fast hash is enough.
pub(crate) fn hash(key: &str) -> String {
    hex::encode(Sha256::digest(key))
}

#[derive(Deserialize)]
struct NewKey {
    label: String,
}

async fn create(State(app): State<App>, me: CurrentUser<Member>, Form(form): Form<NewKey>) -> Page {
    let mut random = [0; 24];
    getrandom::fill(&mut random).map_err(|error| error.to_string())?;
    let key = format!("key_{}", hex::encode(random));
    let insert = sqlx::query("INSERT INTO api_keys (member, label, hash) VALUES (?, ?, ?)");
    insert.bind(me.id).bind(short_text(&form.label)?).bind(hash(&key)).execute(&app.db).await?;
    message("Your new key", &format!("It is shown only now. Send it as X-Api-Key: {key}"))
}

async fn revoke(
    State(app): State<App>,
    me: CurrentUser<Member>,
    Path(id): Path<i64>,
) -> Result<Redirect> {
    sqlx::query("DELETE FROM api_keys WHERE id = ? AND member = ?")
        .bind(id)
        .bind(me.id)
        .execute(&app.db)
        .await?;
    Ok(Redirect::to("/account"))
}
