//! The audit log.

use super::{Directory, Listed, PAGE, Problem, Search, text};
use crate::{
    Timestamp,
    support::{
        sql::{Row, Run},
        text::fold_name,
    },
};
use std::time::Duration;

const KEPT_FOR: Duration = Duration::from_hours(400 * 24);

/// The actors that are no user. No user's name stands in parentheses.
pub(super) const COMMAND: &str = "(command)";
pub(crate) const SERVER: &str = "(server)";
pub(crate) const VISITOR: &str = "(a visitor)";

pub(crate) struct Entry {
    id: i64,
    pub(crate) at: Timestamp,
    pub(crate) actor: String,
    pub(crate) action: String,
}

pub(super) async fn write(
    on: impl Run,
    at: Timestamp,
    actor: &str,
    action: &str,
) -> Result<(), Problem> {
    let action = &action[..action.floor_char_boundary(4000)];
    let values =
        [at.into(), text(actor), text(action), fold_name(&format!("{actor} {action}")).into()];
    Ok(on
        .execute("INSERT INTO keep_audit (at, actor, action, folded) VALUES (?, ?, ?, ?)", &values)
        .await
        .map(drop)?)
}

impl Directory {
    /// Logs something that changed none of these tables.
    pub(crate) async fn note(&self, actor: &str, action: &str) -> Result<(), Problem> {
        write(&self.database, self.clock.now(), actor, action).await
    }

    pub(crate) async fn prune_audit(&self) -> Result<(), Problem> {
        let oldest =
            self.clock.now().as_millis().saturating_sub(crate::support::clock::millis(KEPT_FOR));
        Ok(self
            .database
            .execute(
                "DELETE FROM keep_audit WHERE at < ?",
                &[Timestamp::from_millis(oldest).into()],
            )
            .await
            .map(drop)?)
    }

    /// Newest first.
    pub(crate) async fn audit(&self, search: &Search) -> Result<Listed<Entry>, Problem> {
        let sql = format!(
            "SELECT id, at, actor, action FROM keep_audit WHERE id < ? AND folded LIKE ? ESCAPE \
             '!' ORDER BY id DESC LIMIT {}",
            PAGE + 1
        );
        let rows = self
            .database
            .rows(&sql, &[search.after.parse().unwrap_or(i64::MAX).into(), search.pattern()])
            .await?;
        let entry = |row: &Row| Entry {
            id: row.int(0),
            at: Timestamp::from_millis(row.int(1).unsigned_abs()),
            actor: row.text(2),
            action: row.text(3),
        };
        Ok(Listed::of(&rows, entry, |entry| entry.id.to_string()))
    }
}
