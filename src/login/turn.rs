//! Lets the logins of one user take turns, across instances.
//!
//! Without turns, two logins side by side would each find the other under a session limit, and both
//! lose. A turn is a marker that expires, so an instance that dies holds nobody up for long.

use super::Engine;
use crate::{
    session::{Kind, Record},
    support::{error::Error, secret::Key, task::Interest, text::fold_name},
};
use std::time::Duration;

const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// The key of a user's turn. Deleting it ends the turn.
pub(super) fn key_of(principal: &str) -> Key {
    Key::derive("login-turn", &fold_name(principal))
}

/// Waits for the turn, and takes it. After twice the time that one call may take, whoever has it
/// is passed over.
pub(super) async fn take(engine: &Engine, key: Key, interest: &Interest) -> Result<(), Error> {
    let life = engine.policy.timeout * 2;
    let (started, mut pause) = (tokio::time::Instant::now(), Duration::from_millis(1));
    while !engine.store.create(key, &Record::new(Kind::Marker, engine.now(), life, life)).await?
        && started.elapsed() < life
    {
        interest.while_it_lasts(tokio::time::sleep(pause)).await?;
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
    Ok(())
}
