//! Ties sessions and tokens to the stamp that their account had.
//!
//! A record's head keeps the stamp of its login. It adopts another only if it had none, or if an
//! upgrade of the password hash is what changed the stamp. That is noted in a value, together with the
//! head's stamp, since values outlive the head when the id changes.

use super::Engine;
use crate::{
    realm::Stamp,
    session::{Kind, Outcome, Patch, Record},
    support::{error::Error, secret::Key},
};
use std::time::Duration;

/// The values of an upgrade's marker.
const BEFORE: &str = "before";
const AFTER: &str = "after";

/// For how long an upgrade that has begun counts as under way.
const UPGRADE_TAKES: Duration = Duration::from_mins(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StampMatch {
    Same,
    /// The current stamp is to take the place of the one that is held.
    Adoptable,
    /// It stands for now, because an upgrade is under way.
    Undecided,
    Changed,
}

pub(super) async fn compare(
    engine: &Engine,
    held: Option<Key>,
    current: Option<Stamp>,
) -> Result<StampMatch, Error> {
    let Some(current) = current.filter(|current| Some(current.value) != held) else {
        return Ok(StampMatch::Same);
    };
    let Some(held) = held else {
        return Ok(if current.is_required { StampMatch::Changed } else { StampMatch::Adoptable });
    };
    let Some(password) = current.password else { return Ok(StampMatch::Changed) };
    let marker = engine.store.read(upgrade_key(password), Kind::Marker).await?;
    let Some(marker) = marker.filter(|marker| value(marker, BEFORE) == Some(held)) else {
        return Ok(StampMatch::Changed);
    };
    Ok(match value::<Key>(&marker, AFTER) {
        Some(after) if after == current.value => StampMatch::Adoptable,
        None if engine.now() < marker.created_at() + UPGRADE_TAKES => StampMatch::Undecided,
        _ => StampMatch::Changed,
    })
}

/// Whether a session or a token stands under the `current` stamp, which it adopts if it may.
pub(super) async fn holds(
    engine: &Engine,
    key: Key,
    record: &Record,
    current: Option<Stamp>,
) -> Result<bool, Error> {
    let Some(Stamp { value: new, .. }) = current else { return Ok(true) };
    let original = record.head.user.as_ref().and_then(|user| user.stamp.as_deref().copied());
    let adopted = value::<(Option<Key>, Key)>(record, Record::ADOPTED_STAMP)
        .filter(|(of, _)| *of == original);
    let found = compare(engine, adopted.map(|(_, adopted)| adopted).or(original), current).await?;
    if found == StampMatch::Adoptable {
        let patch = Patch::at(engine.now())
            .expecting(Record::ADOPTED_STAMP, record.value(Record::ADOPTED_STAMP));
        let patch = patch.set(Record::ADOPTED_STAMP, serde_json::to_string(&(original, new)).ok());
        // A session that is too full to note it would outlive every later stamp.
        return Ok(engine.store.patch(key, &patch).await? != Outcome::TooLarge);
    }
    Ok(found != StampMatch::Changed)
}

/// Notes that the hash `password` is about to be stored in an account whose stamp is `before`.
pub(super) async fn begin_upgrade(
    engine: &Engine,
    password: Key,
    before: Key,
) -> Result<(), Error> {
    let life = engine
        .policy
        .absolute
        .max(*engine.remember_for.read())
        .min(Duration::from_hours(24 * 3650));
    let mut marker = Record::new(Kind::Marker, engine.now(), life, life);
    marker.apply(&Patch::at(engine.now()).set(BEFORE, serde_json::to_string(&before).ok()));
    engine.store.create(upgrade_key(password), &marker).await.map(drop)
}

/// `after` is the account's stamp now.
pub(super) async fn end_upgrade(
    engine: &Engine,
    password: Key,
    before: Key,
    after: Option<Stamp>,
) -> Result<(), Error> {
    match after.filter(|after| after.password == Some(password) && after.value != before) {
        Some(after) => {
            let patch =
                Patch::at(engine.now()).set(AFTER, serde_json::to_string(&after.value).ok());
            engine.store.patch(upgrade_key(password), &patch).await.map(drop)
        }
        None => engine.store.delete(upgrade_key(password)).await.map(drop),
    }
}

fn upgrade_key(password: Key) -> Key {
    Key::derive("upgrade", &password.to_string())
}

fn value<T: serde::de::DeserializeOwned>(record: &Record, name: &str) -> Option<T> {
    serde_json::from_str(record.value(name)?).ok()
}
