//! Tries a store's server with real writes, so that one which cannot serve stops the start.

use crate::{
    session::{Kind, Listing, Notice, Patch, Record, SessionStore},
    support::{
        clock::{Clock, Timestamp},
        error::BoxError,
        secret::{Key, random},
    },
};
use std::time::Duration;

/// Takes a record through every kind of write. It is a token of nobody's, which no list shows.
pub(super) async fn write_and_read(store: &impl SessionStore) -> Result<(), BoxError> {
    let (now, life) = (Clock::default().now(), Duration::from_mins(1));
    let ([first, second], record) = (
        [random::<20>()?, random()?].map(|bytes| Key::of(&bytes)),
        Record::new(Kind::Remember, now, life, life),
    );
    let patch = Patch::at(now).touching().set("probe", Some("\"报告\"".into())).set("absent", None);
    store.create(first, &record).await?;
    store.patch(first, &patch).await?;
    store.rotate(first, second, &record).await?;
    store
        .list(&Listing { kind: Kind::Remember, owner: Some(first), after: None, limit: 1 })
        .await?;
    let found = store.read(second).await?;
    store.delete(second).await?;
    store.sweep(Timestamp::from_millis(0), 1).await?;
    store.publish(&Notice::changed(second)).await?;
    if found.as_ref().and_then(|found| found.value("probe")) != Some("\"报告\"") {
        return Err("a record that was just written could not be read back; send reads to the primary, and not to a replica".into());
    }
    Ok(())
}
