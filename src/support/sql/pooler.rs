//! Recognises a pooler in transaction mode, such as PgBouncer, in front of PostgreSQL.
//!
//! Such a pooler gives each transaction whichever server connection is free, so a statement that
//! was prepared on one may be run on another, where its name means something else.

use sqlx::{ConnectOptions, Connection as _, PgConnection, Row};
use std::time::Duration;

/// Without a pooler, a client keeps one server process, and no other client gets it. So this has a
/// second client hold whichever process it is given, and looks at both clients' process ids.
pub(super) async fn is_in_transaction_mode(
    first: &mut PgConnection,
    pool: &sqlx::PgPool,
) -> sqlx::Result<bool> {
    let connect = tokio::time::timeout(Duration::from_secs(1), async {
        let mut second = pool.connect_options().connect().await?;
        process_id(&mut second, "").await.map(|_| second)
    });
    // A pooler in session mode may have no second connection to give.
    let Ok(Ok(mut second)) = connect.await else { return Ok(false) };
    let (own, mut moved) = (process_id(first, "").await?, false);
    for _ in 0..4 {
        moved =
            process_id(&mut second, "BEGIN;").await? == own || process_id(first, "").await? != own;
        sqlx::raw_sql("COMMIT").execute(&mut second).await?;
        if moved {
            break;
        }
    }
    second.close().await?;
    Ok(moved)
}

async fn process_id(connection: &mut PgConnection, before: &str) -> sqlx::Result<i32> {
    let rows = sqlx::raw_sql(sqlx::AssertSqlSafe(format!("{before} SELECT pg_backend_pid()")))
        .fetch_all(connection)
        .await?;
    rows.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)
}
