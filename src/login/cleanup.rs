//! Work that follows a login, or undoes one, and that an outage must not leave undone.

use super::{Engine, revocation};
use crate::{
    session::Record,
    support::{error::Error, log, secret::Key, task::detach},
};
use std::{sync::Arc, time::Duration};

/// One change to the store that is safe to repeat.
pub(super) enum Chore {
    /// Ends a session or a token with the rest of its device, for this reason.
    EndDevice(Key, Record, &'static str),
    /// Ends one session, and leaves its token alone.
    EndSession(Key, Record, &'static str),
    Delete(Key),
    /// Moves a session's values back under the id that it had.
    Restore {
        from: Key,
        to: Key,
        record: Record,
    },
}

/// The pauses between tries double from this, and add up to about three minutes.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const TRIES: u32 = 12;

/// Does the chores in order, and waits for that at most for `patience`. What is left by then, or
/// has failed, goes on in the background.
pub(super) async fn run(engine: &Arc<Engine>, chores: Vec<Chore>, patience: Duration) {
    if chores.is_empty() {
        return;
    }
    let engine = engine.clone();
    let work = detach(async move {
        for chore in &chores {
            let mut tries = 0;
            while let Err(error) = chore.run(&engine).await {
                if tries == TRIES {
                    tracing::error!(target: log::LOGIN, %error, "a session or a token that a login replaced or gave up is still stored");
                    break;
                }
                tokio::time::sleep(FIRST_PAUSE * (1 << tries)).await;
                tries += 1;
            }
        }
        Ok::<_, Error>(())
    });
    let _ = tokio::time::timeout(patience, work).await;
}

impl Chore {
    async fn run(&self, engine: &Engine) -> Result<bool, Error> {
        match self {
            Self::EndDevice(key, record, reason) => {
                revocation::end_device(engine, *key, record, reason).await
            }
            Self::EndSession(key, record, reason) => {
                revocation::end_record(engine, *key, record, reason).await
            }
            Self::Delete(key) => engine.store.delete(*key).await,
            Self::Restore { from, to, record } => engine.store.rotate(*from, *to, record).await,
        }
    }
}
