//! Markers that list principals, and so lead to sessions that are filed under another name.

use super::Engine;
use crate::{
    session::{Kind, Patch, Record},
    support::{error::Error, secret::Key},
};
use std::{collections::BTreeSet, time::Duration};

/// Adds a principal to the list under `key`, and keeps that for as long as a new session can last.
pub(super) async fn add(engine: &Engine, key: Key, principal: &str) -> Result<(), Error> {
    let (now, life) = (engine.now(), engine.policy.absolute);
    let marker = Record::new(Kind::Marker, now, life, Duration::from_hours(24 * 3650).max(life));
    let note = Patch::at(now).touching().set(principal, Some("true".into()));
    engine.store.create_or_patch(key, marker, &note).await
}

pub(super) async fn listed(engine: &Engine, key: Key) -> Result<BTreeSet<String>, Error> {
    let marker = engine.store.read(key, Kind::Marker).await?;
    Ok(marker.iter().flat_map(Record::values).map(|(principal, _)| principal.clone()).collect())
}
