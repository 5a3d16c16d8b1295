//! What a change means for caches and sessions.
//!
//! It is stored with the change, and whichever server sees it first carries it out. So a command needs
//! no access to the session store, and nothing is lost if a server or the store fails in between.

use super::{Change, Directory, Problem};
use crate::{Timestamp, support::sql::Run};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Each can be carried out twice, or late, without harm.
#[derive(Serialize, Deserialize)]
#[serde(tag = "changed", rename_all = "snake_case")]
pub(crate) enum Effect {
    /// A user's status, stamp or roles.
    User {
        id: String,
        name: String,
    },
    /// As `User`, and their failed logins no longer count.
    Password {
        id: String,
        name: String,
    },
    Name {
        id: String,
        old: String,
        new: String,
    },
    /// The rights of any user.
    Rights,
    /// An app. It also stands for whatever a later version has written.
    #[serde(other)]
    Anything,
}

const LONGEST_WAIT: Duration = Duration::from_millis(500);

impl Change<'_> {
    pub(super) async fn announce(&mut self, effect: &Effect) -> Result<(), Problem> {
        self.announce_at(Timestamp::from_millis(0), effect).await
    }

    pub(super) async fn announce_at(
        &mut self,
        due: Timestamp,
        effect: &Effect,
    ) -> Result<(), Problem> {
        let text = serde_json::to_string(effect).unwrap_or_default();
        self.run("INSERT INTO keep_outbox (due, effect) VALUES (?, ?)", [due.into(), text.into()])
            .await
            .map(drop)
    }
}

impl Directory {
    /// The oldest effects that are due, each with its number.
    pub(crate) async fn due_effects(&self) -> Result<Vec<(i64, Effect)>, Problem> {
        let sql = "SELECT id, effect FROM keep_outbox WHERE due <= ? ORDER BY id LIMIT 100";
        let rows = self.database.rows(sql, &[self.clock.now().into()]).await?;
        Ok(rows
            .iter()
            .map(|row| (row.int(0), serde_json::from_str(&row.text(1)).unwrap_or(Effect::Anything)))
            .collect())
    }

    pub(crate) async fn mark_done(&self, effect: i64) -> Result<(), Problem> {
        Ok(self
            .database
            .execute("DELETE FROM keep_outbox WHERE id = ?", &[effect.into()])
            .await
            .map(drop)?)
    }

    /// Gives a running server a moment to carry out the last change. Where earlier ones still wait, none
    /// is running.
    pub(super) async fn wait_for_a_server(&self) {
        let sql = "SELECT 1 FROM keep_outbox WHERE due = 0 LIMIT 2";
        let done = async {
            while self.database.rows(sql, &[]).await.is_ok_and(|rows| rows.len() == 1) {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        let _ = tokio::time::timeout(LONGEST_WAIT, done).await;
    }
}
