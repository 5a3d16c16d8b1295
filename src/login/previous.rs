//! What a device had before a login, and gives up for the new session.
//!
//! The answer to a login can be lost, as when someone clicks twice. The device then comes again with
//! the cookies from before. So each login leaves a marker that leads from those cookies to its
//! session, and the next login of the same user with them takes that session over.

use super::{Caller, IdSource, limit, remember};
use crate::{
    realm::Identity,
    session::{Kind, Patch, Record},
    support::{error::Error, log, secret::Key},
};
use std::sync::Arc;

const SUCCESSOR: &str = "session";

#[derive(Default)]
pub(super) struct PreviousLogin {
    /// The session whose values carry over.
    pub(super) session: Option<(Key, Arc<Record>)>,
    /// The device's sessions and tokens, `session` among them.
    pub(super) records: Vec<(Key, Record)>,
}

impl PreviousLogin {
    /// For a login that continues on the device as it is: only the values of a session carry over.
    pub(super) fn only_values(caller: &Caller, user: &Identity) -> Self {
        let session = caller
            .session()
            .filter(|session| !session.record.values_belong_to_other_than(&caller.realms(), user));
        Self { session: session.map(|session| (session.key, session.record)), records: Vec::new() }
    }

    /// For a login that replaces whatever the device had.
    pub(super) async fn everything(caller: &Caller, user: &Identity) -> Result<Self, Error> {
        let (store, own) = (&caller.engine().store, caller.session());
        let mut previous = Self::only_values(caller, user);
        previous.records = remember::presented_tokens(caller).await?;
        previous.records.extend(own.iter().map(|own| (own.key, Record::clone(&own.record))));
        // Two users' live cookies cancel out, so one that stayed would undo this login.
        for key in cookie_keys(caller).filter(|key| own.as_ref().is_none_or(|own| own.key != *key))
        {
            previous
                .records
                .extend(store.read(key, Kind::Session).await?.map(|record| (key, record)));
        }
        for marker in marker_keys(caller) {
            let marker = store.read(marker, Kind::Marker).await?;
            let Some(key) =
                marker.and_then(|marker| serde_json::from_str(marker.value(SUCCESSOR)?).ok())
            else {
                continue;
            };
            let record = store.read(key, Kind::Session).await?;
            if let Some(record) = record.filter(|record| {
                record.identity().is_some()
                    && !record.values_belong_to_other_than(&caller.realms(), user)
            }) {
                previous.records.push((key, record.clone()));
                previous.session = Some((key, Arc::new(record)));
            }
        }
        Ok(previous)
    }

    /// What stands for this device under a session limit.
    pub(super) fn devices(&self) -> Vec<Key> {
        self.records.iter().map(|(key, record)| limit::device_of(*key, record)).collect()
    }
}

/// Whether another login of this device could be told from its cookies.
pub(super) fn is_recognisable(caller: &Caller) -> bool {
    marker_keys(caller).next().is_some()
}

/// Leads from the caller's cookies to the session that is about to be stored. A failure is only
/// logged, because the marker matters only if the answer is lost as well.
pub(super) async fn mark_successor(caller: &Caller, session: Key) {
    let (engine, idle) = (caller.engine(), caller.engine().policy.idle);
    let patch =
        Patch::at(engine.now()).touching().set(SUCCESSOR, serde_json::to_string(&session).ok());
    for key in marker_keys(caller) {
        let marker = Record::new(Kind::Marker, patch.now, idle, engine.policy.absolute);
        if let Err(error) = engine.store.create_or_patch(key, marker, &patch).await {
            tracing::warn!(target: log::SESSION, %error, "a session's successor was not marked");
        }
    }
}

fn cookie_keys(caller: &Caller) -> impl Iterator<Item = Key> {
    caller
        .presented
        .ids
        .iter()
        .filter(|(source, _)| *source == IdSource::Cookie)
        .map(|(_, id)| id.key())
}

fn marker_keys(caller: &Caller) -> impl Iterator<Item = Key> {
    let names = cookie_keys(caller).take(1).chain(caller.presented.browser);
    names.map(|name| Key::derive("successor", &name.to_string()))
}
