//! Carries out what the outbox says: drops caches, and ends sessions.

use super::data::{Directory, Effect};
use crate::{
    Error, SecurityManager,
    session::{Message, Notice},
    support::{log, task::deadline, text::fold_name},
};
use std::{sync::Arc, time::Duration};

const LOOK_EVERY: Duration = Duration::from_millis(50);
const AFTER_A_FAILURE: Duration = Duration::from_secs(1);

pub(super) struct Effects {
    directory: Directory,
    security: SecurityManager,
    turn: tokio::sync::Mutex<()>,
}

impl Effects {
    pub(super) fn new(directory: Directory, security: SecurityManager) -> Self {
        Self { directory, security, turn: ().into() }
    }

    /// Looks for what commands and other servers have changed.
    pub(super) async fn watch(self: Arc<Self>) {
        let mut is_failing = false;
        loop {
            tokio::time::sleep(if is_failing { AFTER_A_FAILURE } else { LOOK_EVERY }).await;
            let outcome = self.catch_up().await;
            if let (Err(error), false) = (&outcome, is_failing) {
                tracing::warn!(target: log::CENTRAL, %error, "changes do not reach sessions and apps just now; they will when this is over");
            }
            is_failing = outcome.is_err();
        }
    }

    /// One effect that fails stays in the outbox, and does not hold up the others.
    pub(super) async fn catch_up(&self) -> Result<(), Error> {
        let (_turn, timeout) = (self.turn.lock().await, self.security.engine().policy.timeout);
        loop {
            let due = deadline(timeout, "the database", self.directory.due_effects()).await?;
            if due.is_empty() {
                return Ok(());
            }
            let mut outcome = Ok(());
            for (number, effect) in due {
                let done = async {
                    self.carry_out(&effect).await?;
                    Ok::<_, Error>(
                        deadline(timeout, "the database", self.directory.mark_done(number)).await?,
                    )
                };
                outcome = outcome.and(done.await);
            }
            outcome?;
        }
    }

    async fn carry_out(&self, effect: &Effect) -> Result<(), Error> {
        let engine = self.security.engine();
        match effect {
            Effect::User { id, name } => self.review(id, name).await,
            Effect::Password { id, name } => {
                self.review(id, name).await?;
                self.security.clear_login_failures(name).await?;
                // A user from version 1 of the tables may log in without their name's marks.
                self.security.clear_login_failures(&fold_name(name)).await
            }
            Effect::Name { id, old, new } => {
                // First, or an app would take a cached session for that of a user who is gone.
                engine.store.evict_sessions().await?;
                for principal in [id, old, new] {
                    engine.evict_grants(Some(principal)).await?;
                }
                Ok(())
            }
            Effect::Rights => engine.evict_grants(None).await,
            Effect::Anything => engine.store.broadcast(&Notice(Message::ForgetAll)).await,
        }
    }

    /// Servers know a user by id, and apps by name.
    async fn review(&self, id: &str, name: &str) -> Result<(), Error> {
        let reviewed = self.security.evict_grants(id).await;
        if id != name {
            self.security.engine().evict_grants(Some(name)).await?;
        }
        reviewed
    }
}
