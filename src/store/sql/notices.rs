//! How notices travel through a database.

use crate::{
    session::{Inbox, Notice},
    support::{
        error::BoxError,
        sql::{Database, Run},
    },
};
use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

#[cfg(feature = "postgres")]
pub(super) async fn listen_to_postgres(
    pool: &sqlx::PgPool,
    channel: &str,
    inbox: &Inbox,
) -> Result<(), BoxError> {
    // A listener keeps its connection, so it must not take one of the app's.
    let own = sqlx::postgres::PgPoolOptions::new()
        .max_connections(1)
        .connect_lazy_with((*pool.connect_options()).clone());
    let mut listener = sqlx::postgres::PgListener::connect_with(&own).await?;
    listener.eager_reconnect(false);
    listener.listen(channel).await?;
    while let Some(notification) = listener.try_recv().await? {
        inbox.deliver(&Notice::parse(notification.payload()));
    }
    Ok(())
}

const POLL_EVERY: Duration = Duration::from_millis(25);
/// Ids are given out before their rows are committed, so a gap may yet be filled.
const GAP_OPEN_FOR: Duration = Duration::from_secs(5);

/// Reads a table of notices, for a database that cannot push.
pub(super) async fn poll(database: &Database, table: &str, inbox: &Inbox) -> Result<(), BoxError> {
    let newest = database
        .row(&format!("SELECT MAX(id) FROM {table}"), &[])
        .await?
        .map_or(0, |row| row.int(0));
    let (mut floor, mut seen) = (newest, BTreeMap::new());
    let query = format!("SELECT id, notice FROM {table} WHERE id > ? ORDER BY id");
    loop {
        for row in database.rows(&query, &[floor.into()]).await? {
            seen.entry(row.int(0)).or_insert_with(|| {
                inbox.deliver(&Notice::parse(&row.text(1)));
                Instant::now()
            });
        }
        while let Some(next) = seen
            .first_entry()
            .filter(|next| *next.key() == floor + 1 || next.get().elapsed() > GAP_OPEN_FOR)
        {
            floor = next.remove_entry().0;
        }
        tokio::time::sleep(POLL_EVERY).await;
    }
}
