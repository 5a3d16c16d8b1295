//! Sessions in a SQL table.
//!
//! A change is one `UPDATE` that names the revision which it read, and is tried again if another
//! instance got in between. So no row stays locked while the app waits.

use super::probe;
use crate::{
    session::{Inbox, Listing, Notice, Outcome, Page, Patch, Record, SessionStore},
    support::{
        clock::Timestamp,
        error::BoxError,
        secret::{Key, random},
        sql::{Database, Dialect, Row, Run, Schema, Value, errors},
        text::check_prefix,
    },
};
use std::{fmt, sync::Arc};
use tokio::sync::{Mutex, MutexGuard};
mod notices;

const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE IF NOT EXISTS {p}_records (
        id {key} PRIMARY KEY, kind {key} NOT NULL, owner {key} NOT NULL,
        expires_at BIGINT NOT NULL, revision BIGINT NOT NULL, record {text} NOT NULL
    );
    CREATE INDEX {p}_records_expiry ON {p}_records (expires_at);
    CREATE INDEX {p}_records_kind ON {p}_records (kind, id);
    CREATE INDEX {p}_records_owner ON {p}_records (owner, kind, id);
    CREATE TABLE IF NOT EXISTS {p}_notices (id {serial}, notice {text} NOT NULL)
"];

/// Keeps sessions in PostgreSQL, MySQL or SQLite. It makes and migrates its own tables.
///
/// ```no_run
/// # async fn demo(pool: tower_keep::sql::Database) -> Result<(), tower_keep::BoxError> {
/// use tower_keep::{SecurityManager, store::SqlStore};
///
/// let security = SecurityManager::builder().store(SqlStore::open(pool).await?).build().await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct SqlStore {
    database: Database,
    records: String,
    /// The table, and PostgreSQL's channel.
    notices: String,
    polls: bool,
    /// The database's encoding lacks some characters, so records are written without them.
    ascii_only: bool,
    /// Writers of one key in this process take turns, so that only instances race.
    turns: Arc<[Mutex<()>]>,
}

impl SqlStore {
    /// Uses tables whose names start with `keep_`.
    pub async fn open(database: impl Into<Database>) -> Result<Self, BoxError> {
        Self::open_with_prefix(database, "keep").await
    }

    /// Uses tables whose names start with `prefix` and `_`. Apps with one prefix share their
    /// sessions.
    pub async fn open_with_prefix(
        database: impl Into<Database>,
        prefix: &str,
    ) -> Result<Self, BoxError> {
        check_prefix(prefix)?;
        let database = database.into();
        schema(prefix).migrate(&database).await?;
        let ascii_only = check_server(&database).await?;
        // SQLite has one writer anyway, and lets the others wait by sleeping.
        let lanes = if database.dialect() == Dialect::Sqlite { 1 } else { 256 };
        let turns = (0..lanes).map(|_| Mutex::new(())).collect();
        Ok(Self {
            database,
            records: format!("{prefix}_records"),
            notices: format!("{prefix}_notices"),
            polls: false,
            ascii_only,
            turns,
        })
    }

    /// The statements that [`Self::open_with_prefix`] would run on this database, for an
    /// administrator to run where the app's own user may not. It is empty if the tables are up to date.
    #[cfg(feature = "cli")]
    pub(crate) async fn schema(
        database: impl Into<Database>,
        prefix: &str,
    ) -> Result<String, BoxError> {
        check_prefix(prefix)?;
        schema(prefix).script(&database.into()).await
    }

    /// Whether a change sends a notice. Behind a pooler it does so too, for the instances that are not.
    fn announces(&self) -> bool {
        self.polls || self.database.dialect() == Dialect::Postgres
    }

    /// Passes notices through a table where the database cannot push.
    #[cfg(feature = "central-server")]
    pub(crate) fn always_pushing(self) -> Result<Self, BoxError> {
        if self.database.is_pooled() {
            let reason = "the central server must LISTEN, which a pooler in transaction mode does not allow; connect it \
                          directly, or through a pool in session mode";
            return Err(reason.into());
        }
        Ok(Self { polls: self.database.dialect() != Dialect::Postgres, ..self })
    }

    async fn turn(&self, key: Key) -> MutexGuard<'_, ()> {
        self.turns[usize::from(key.prefix()[0]) % self.turns.len()].lock().await
    }

    async fn fetch(&self, key: Key) -> Result<Option<(Record, i64)>, BoxError> {
        let row = self
            .database
            .row(
                &format!("SELECT record, revision FROM {} WHERE id = ?", self.records),
                &[key.into()],
            )
            .await?;
        Ok(row
            .map(|row| Record::decode(&row.text(0)).map(|record| (record, row.int(1))))
            .transpose()?)
    }

    /// Puts `record` under `new`, in place of the row that `condition` picks.
    async fn replace(
        &self,
        new: Key,
        record: &Record,
        condition: &str,
        of: [Value; 2],
        notice: Option<Notice>,
    ) -> Result<bool, BoxError> {
        let sql = format!(
            "UPDATE {} SET id = ?, kind = ?, owner = ?, expires_at = ?, revision = ?, record = ? \
             WHERE {condition}",
            self.records
        );
        self.change(
            &sql,
            columns(new, record, self.ascii_only)?.into_iter().chain(of).collect(),
            notice,
        )
        .await
    }

    /// Runs a statement, and with it sends `notice` if it matched a row.
    async fn change(
        &self,
        sql: &str,
        mut values: Vec<Value>,
        notice: Option<Notice>,
    ) -> Result<bool, BoxError> {
        let Some(notice) = notice.filter(|_| self.announces()) else {
            return Ok(self.database.execute(sql, &values).await? > 0);
        };
        if !self.polls {
            values.extend([self.notices.as_str().into(), notice.to_string().into()]);
            let sql = format!("WITH done AS ({sql} RETURNING 1) SELECT pg_notify(?, ?) FROM done");
            return Ok(self.database.execute(&sql, &values).await? > 0);
        }
        let mut work = self.database.begin().await?;
        let matched = work.execute(sql, &values).await? > 0;
        if matched {
            self.post(&mut work, &notice).await?;
        }
        work.commit().await?;
        Ok(matched)
    }

    async fn post(&self, on: impl Run, notice: &Notice) -> sqlx::Result<u64> {
        on.execute(
            &format!("INSERT INTO {} (notice) VALUES (?)", self.notices),
            &[notice.to_string().into()],
        )
        .await
    }

    async fn take_expired(&self, now: Timestamp, limit: usize) -> sqlx::Result<Vec<Row>> {
        let table = &self.records;
        let due = format!("FROM {table} WHERE expires_at <= ? ORDER BY expires_at LIMIT {limit}");
        if self.database.dialect() != Dialect::MySql {
            // The second test is for a row that is touched while the statement waits for it.
            let sql = format!(
                "DELETE FROM {table} WHERE id IN (SELECT id {due}) AND expires_at <= ? RETURNING \
                 id, record"
            );
            return self.database.rows(&sql, &[now.into(), now.into()]).await;
        }
        // Locked by primary key: locking along the expiry index would deadlock with touches.
        let ids: Vec<Value> = self
            .database
            .rows(&format!("SELECT id {due}"), &[now.into()])
            .await?
            .iter()
            .map(|row| row.text(0).into())
            .collect();
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let marks = vec!["?"; ids.len()].join(", ");
        let (values, mut work) = ([ids, vec![now.into()]].concat(), self.database.begin().await?);
        let chosen =
            format!("{table} FORCE INDEX (PRIMARY) WHERE id IN ({marks}) AND expires_at <= ?");
        let rows =
            work.rows(&format!("SELECT id, record FROM {chosen} FOR UPDATE"), &values).await?;
        work.execute(&format!("DELETE {table} FROM {chosen}"), &values).await?;
        work.commit().await.map(|()| rows)
    }
}

fn schema(prefix: &str) -> Schema<'_> {
    Schema { prefix, component: "sessions", steps: &MIGRATIONS }
}

/// Refuses settings that would lose our writes, and says whether records must be ASCII.
async fn check_server(database: &Database) -> Result<bool, BoxError> {
    let setting = async |sql| {
        Ok::<_, BoxError>(database.row(sql, &[]).await?.map(|row| row.text(0)).unwrap_or_default())
    };
    match database.dialect() {
        Dialect::Postgres => Ok(setting("SELECT current_setting('server_encoding')").await? != "UTF8"),
        Dialect::MySql if setting("SELECT @@autocommit").await? != "1" => {
            Err("`autocommit` is off, so no write would last; run `SET autocommit = 1` in the pool's `after_connect`".into())
        }
        Dialect::MySql | Dialect::Sqlite => Ok(false),
    }
}

/// The same JSON, with escapes for all that is not ASCII.
fn in_ascii(json: &str) -> String {
    let escaped = |unit: u16| {
        u8::try_from(unit)
            .ok()
            .filter(u8::is_ascii)
            .map_or_else(|| format!("\\u{unit:04x}"), |byte| char::from(byte).into())
    };
    json.encode_utf16().map(escaped).collect()
}

/// The revision is random, so that a row which is deleted and made again does not repeat one.
fn columns(key: Key, record: &Record, ascii_only: bool) -> Result<[Value; 6], BoxError> {
    let owner = record.owner().map(String::from).unwrap_or_default();
    Ok([
        key.into(),
        record.kind().as_str().into(),
        owner.into(),
        record.expires_at().into(),
        i64::from_le_bytes(random()?).into(),
        if ascii_only { in_ascii(&record.encode()) } else { record.encode() }.into(),
    ])
}

fn decode(rows: &[Row]) -> Vec<(Key, Record)> {
    rows.iter()
        .filter_map(|row| Some((row.text(0).parse().ok()?, Record::decode(&row.text(1)).ok()?)))
        .collect()
}

const UNCHANGED: &str = "id = ? AND revision = ?";

impl SessionStore for SqlStore {
    async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        let _turn = self.turn(key).await;
        let sql = format!(
            "INSERT INTO {} (id, kind, owner, expires_at, revision, record) VALUES (?, ?, ?, ?, \
             ?, ?)",
            self.records
        );
        let values = columns(key, record, self.ascii_only)?;
        match self.database.execute(&sql, &values).await {
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => {}
            outcome => return Ok(outcome? > 0),
        }
        self.replace(
            key,
            record,
            "id = ? AND expires_at <= ?",
            [key.into(), record.created_at().into()],
            None,
        )
        .await
    }

    async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        Ok(self.fetch(key).await?.map(|(record, _)| record))
    }

    async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
        let _turn = self.turn(key).await;
        while let Some((mut record, revision)) = self.fetch(key).await? {
            let (outcome, notice) =
                (record.apply(patch), (!patch.is_touch()).then(|| Notice::changed(key)));
            if outcome != Outcome::Applied
                || self
                    .replace(key, &record, UNCHANGED, [key.into(), revision.into()], notice)
                    .await?
            {
                return Ok(outcome);
            }
        }
        Ok(Outcome::Missing)
    }

    async fn rotate(&self, old: Key, new: Key, record: &Record) -> Result<bool, BoxError> {
        let (_turn, mut record) = (self.turn(old).await, record.clone());
        while let Some((before, revision)) =
            self.fetch(old).await?.filter(|(before, _)| before.is_live(record.created_at()))
        {
            record.inherit(&before);
            if self
                .replace(
                    new,
                    &record,
                    UNCHANGED,
                    [old.into(), revision.into()],
                    Some(Notice::changed(old)),
                )
                .await?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        let _turn = self.turn(key).await;
        self.change(
            &format!("DELETE FROM {} WHERE id = ?", self.records),
            vec![key.into()],
            Some(Notice::changed(key)),
        )
        .await
    }

    async fn list(&self, listing: &Listing) -> Result<Page, BoxError> {
        let mut values = vec![
            listing.kind.as_str().into(),
            listing.after.map(String::from).unwrap_or_default().into(),
        ];
        values.extend(listing.owner.map(Value::from));
        let (owner, limit) = (
            if listing.owner.is_some() { "AND owner = ?" } else { "" },
            listing.limit.min(1 << 30),
        );
        let sql = format!(
            "SELECT id, record FROM {} WHERE kind = ? AND id > ? {owner} ORDER BY id LIMIT {}",
            self.records,
            limit + 1
        );
        let mut rows = self.database.rows(&sql, &values).await?;
        let more = rows.len() > limit;
        rows.truncate(limit);
        Ok(Page::new(
            decode(&rows),
            rows.last().filter(|_| more).and_then(|row| row.text(0).parse().ok()),
        ))
    }

    async fn sweep(&self, now: Timestamp, limit: usize) -> Result<Vec<(Key, Record)>, BoxError> {
        let _turn = self.turn(Key::MIN).await;
        if self.polls {
            let newest = self
                .database
                .row(&format!("SELECT MAX(id) FROM {}", self.notices), &[])
                .await?
                .map_or(0, |row| row.int(0));
            self.database
                .execute(
                    &format!("DELETE FROM {} WHERE id < ?", self.notices),
                    &[(newest - 10_000).into()],
                )
                .await?;
        }
        Ok(decode(&self.take_expired(now, limit.min(10_000)).await?))
    }

    async fn verify(&self) -> Result<(), BoxError> {
        probe::write_and_read(self).await.map_err(|error| {
            let Some(cause) = error.downcast_ref::<sqlx::Error>() else { return error };
            let (cause, table) = (errors::explain(cause), &self.records);
            format!(
                "{cause}. The app must be able to SELECT, INSERT, UPDATE and DELETE in `{table}`"
            )
            .into()
        })
    }

    fn pushes(&self) -> bool {
        self.announces() && !self.database.is_pooled()
    }

    async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        if self.polls {
            let _turn = self.turn(Key::MIN).await;
            self.post(&self.database, notice).await?;
        } else if self.announces() {
            self.database
                .execute(
                    "SELECT pg_notify(?, ?)",
                    &[self.notices.as_str().into(), notice.to_string().into()],
                )
                .await?;
        }
        Ok(())
    }

    async fn listen(&self, inbox: &Inbox) -> Result<(), BoxError> {
        #[cfg(feature = "postgres")]
        #[allow(irrefutable_let_patterns, reason = "it may be the only database in a build")]
        if let crate::support::sql::Pool::Postgres(pool) = &self.database.pool {
            return notices::listen_to_postgres(pool, &self.notices, inbox).await;
        }
        notices::poll(&self.database, &self.notices, inbox).await
    }
}

impl fmt::Debug for SqlStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqlStore")
            .field("database", &self.database)
            .field("table", &self.records)
            .finish_non_exhaustive()
    }
}
