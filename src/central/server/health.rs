//! `/health`: tries what a login needs.

use super::Shared;
use crate::{
    Error, Key,
    central::wire::REALM,
    session::{Kind, Record},
    support::secret::random,
};
use axum::{Json, extract::State};
use std::{sync::Arc, time::Duration};
use tokio::{sync::Mutex, time::Instant};

/// Anyone may ask, so this bounds the writes that they cause.
const BETWEEN_TRIALS: Duration = Duration::from_millis(50);

/// When the last trial began, and what came of it.
#[derive(Default)]
pub(super) struct Health(Mutex<Option<(Instant, Result<(), Error>)>>);

pub(super) async fn answer(
    State(server): State<Arc<Shared>>,
) -> Result<Json<serde_json::Value>, Error> {
    let (asked, mut last) = (Instant::now(), server.health.0.lock().await);
    let outcome = match last.clone() {
        Some((began, outcome)) if began >= asked => outcome,
        earlier => {
            tokio::time::sleep_until(earlier.map_or(asked, |(began, _)| began + BETWEEN_TRIALS))
                .await;
            last.insert((Instant::now(), trial(&server).await)).1.clone()
        }
    };
    outcome.map(|()| Json(serde_json::json!({"status": "ok"})))
}

async fn trial(server: &Shared) -> Result<(), Error> {
    let (engine, realms) = (&server.engine, server.security.authenticator().realms.clone());
    drop(engine.hasher.take_place()?);
    // No user has a name in parentheses.
    realms.account(realms.require(REALM)?, "(health)").await?;
    let (key, life) = (Key::of(&random::<16>()?), Duration::from_secs(10));
    engine.store.create(key, &Record::new(Kind::Session, engine.now(), life, life)).await?;
    engine.store.delete(key).await.map(drop)
}
