//! Sessions in Redis.

mod advice;
mod bucket;
mod cluster;
mod connection;
mod hash;
mod listen;
mod sentinel;
mod server;
mod url;

use super::probe;
use crate::{
    session::{BatchStore, Inbox, Listing, Notice, Outcome, Page, Patch, Record, SessionStore},
    support::{
        clock::Timestamp, error::BoxError, log, secret::Key, task::BoxFuture, text::check_prefix,
    },
};
use bucket::{Bucket, SHARDS};
use connection::Connector;
use futures_util::future::try_join_all;
use server::Server;
use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

/// Keeps sessions in Redis or Valkey, and pushes changes over its pub/sub.
///
/// ```no_run
/// # async fn demo() -> Result<(), tower_keep::BoxError> {
/// use tower_keep::{SecurityManager, store::RedisStore};
///
/// let store = RedisStore::connect("redis://127.0.0.1").await?.prefix("shop")?;
/// let security = SecurityManager::builder().store(store).build().await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct RedisStore {
    connector: Arc<Connector>,
    prefix: String,
    main: Bucket,
    /// Empty unless this is a cluster. They are read even while new records go to `main`, so that
    /// instances can change over one by one.
    shards: Arc<[Bucket]>,
    /// Whether new records go to the shards.
    sharded: bool,
    /// The user of a cluster that is not sharded has been found to lack the right to the shards.
    shards_forbidden: Arc<AtomicBool>,
}

impl RedisStore {
    /// Connects to one of these, each also as `rediss` for TLS, and as `valkey` or `valkeys`:
    ///
    /// - `redis://[user:password@]host[:port][/db]`
    /// - `redis+sentinel://[user:password@]host:port,host:port/primary[/db]`, perhaps with
    ///   `?sentinel_username=…&sentinel_password=…`
    /// - `redis+cluster://[user:password@]host:port,host:port[?sharded=true]`
    pub async fn connect(url: &str) -> Result<Self, BoxError> {
        let (connector, sharded) = url::parse(url)?;
        Self::reach(connector, sharded).await
    }

    /// Connects through the app's own client of a single server.
    pub async fn from_client(client: redis::Client) -> Result<Self, BoxError> {
        Self::reach(Connector::Server(Server::at(client).into()), false).await
    }

    async fn reach(connector: Connector, sharded: bool) -> Result<Self, BoxError> {
        let store = Self::new(Arc::new(connector), "keep", sharded);
        let answer = tokio::time::timeout(
            Duration::from_secs(10),
            store.connector.call::<()>(&redis::cmd("PING")),
        )
        .await;
        let failed = |error: redis::RedisError| {
            format!("Redis cannot be reached: {}", advice::explain(&error.into(), &store.prefix))
        };
        answer.map_err(|_| "Redis gave no answer within 10 seconds")?.map_err(failed)?;
        Ok(store)
    }

    fn new(connector: Arc<Connector>, prefix: &str, sharded: bool) -> Self {
        let is_cluster = matches!(*connector, Connector::Cluster(_));
        let shards =
            if is_cluster { Bucket::shards(&connector, prefix) } else { Vec::new() }.into();
        let main = Bucket::main(&connector, prefix);
        Self {
            connector,
            prefix: prefix.into(),
            main,
            shards,
            sharded,
            shards_forbidden: Arc::default(),
        }
    }

    /// What the keys start with, in place of `keep`. Apps with one prefix share their sessions.
    pub fn prefix(self, prefix: &str) -> Result<Self, BoxError> {
        check_prefix(prefix)?;
        Ok(Self::new(self.connector, prefix, self.sharded))
    }

    fn shards(&self) -> &[Bucket] {
        if self.shards_forbidden.load(SeqCst) { &[] } else { &self.shards }
    }

    /// Where a new record under `key` goes, and where else one may be.
    fn places(&self, key: Key) -> (&Bucket, Option<&Bucket>) {
        match self.shards().get(shard_of(key)) {
            Some(shard) if self.sharded => (shard, Some(&self.main)),
            shard => (&self.main, shard),
        }
    }

    async fn find(&self, key: Key) -> Result<Option<(&Bucket, Record)>, BoxError> {
        let (home, other) = self.places(key);
        for bucket in [home].into_iter().chain(other) {
            if let Some(record) = bucket.read(key).await? {
                return Ok(Some((bucket, record)));
            }
        }
        Ok(None)
    }

    /// No script can span two buckets. So the new record is stored first, where nobody can use it
    /// yet, and counts only once the old one has been deleted with the same values.
    async fn rotate_across(&self, old: Key, new: Key, record: &Record) -> Result<bool, BoxError> {
        let (home, now, mut record) = (self.places(new).0, record.created_at(), record.clone());
        while let Some((bucket, before)) =
            self.find(old).await?.filter(|(_, before)| before.is_live(now))
        {
            record.inherit(&before);
            if !home.create(new, &record).await? {
                return Err("the new id is taken; give the id generator 128 random bits".into());
            }
            if bucket.delete_unchanged(old, &before, now).await? == Outcome::Applied {
                return Ok(true);
            }
            home.delete(new).await?;
        }
        Ok(false)
    }

    async fn try_everything(&self) -> Result<(), BoxError> {
        self.try_to_hear(&self.main).await?;
        if let Some(shard) = self.shards.first() {
            match self.try_to_hear(shard).await {
                Err(error) if error.code() == Some("NOPERM") && !self.sharded => {
                    tracing::warn!(target: log::STORE, "this user may not reach a sharded cluster's keys; grant that before any instance gets `sharded=true`");
                    self.shards_forbidden.store(true, SeqCst)
                }
                outcome => outcome?,
            }
        }
        probe::write_and_read(self).await
    }

    async fn try_to_hear(&self, bucket: &Bucket) -> redis::RedisResult<()> {
        bucket.count().await?;
        self.connector.listener().await?.get_async_pubsub().await?.subscribe(&bucket.channel).await
    }

    /// Returns when the right to the shards has been granted after the start.
    async fn shards_allowed(&self) {
        let Some(shard) = self.shards.first().filter(|_| self.shards_forbidden.load(SeqCst)) else {
            return std::future::pending().await;
        };
        while self.try_to_hear(shard).await.is_err() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        self.shards_forbidden.store(false, SeqCst);
    }
}

/// Shards follow the order of keys.
fn shard_of(key: Key) -> usize {
    usize::from(key.prefix()[0]) * SHARDS / 256
}

impl SessionStore for RedisStore {
    async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        let (home, other) = self.places(key);
        if let Some(other) = other
            && let Some(old) = other.read(key).await?
        {
            if old.is_live(record.created_at()) {
                return Ok(false);
            }
            other.delete(key).await?;
        }
        home.create(key, record).await
    }

    async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        Ok(self.find(key).await?.map(|(_, record)| record))
    }

    async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
        let (home, other) = self.places(key);
        match (home.patch(key, patch).await?, other) {
            (Outcome::Missing, Some(other)) => other.patch(key, patch).await,
            (outcome, _) => Ok(outcome),
        }
    }

    async fn rotate(&self, old: Key, new: Key, record: &Record) -> Result<bool, BoxError> {
        if !self.sharded && self.main.rotate(old, new, record).await? {
            return Ok(true);
        }
        Ok(!self.shards().is_empty() && self.rotate_across(old, new, record).await?)
    }

    async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        let (home, other) = self.places(key);
        match (home.delete(key).await?, other) {
            (false, Some(other)) => other.delete(key).await,
            (existed, _) => Ok(existed),
        }
    }

    async fn list(&self, listing: &Listing) -> Result<Page, BoxError> {
        let shards = self.shards().get(listing.after.map_or(0, shard_of)..).unwrap_or_default();
        let (mut entries, mut buckets) =
            (vec![self.main.entries(listing).await?], vec![&self.main]);
        // One user's records are few, so all shards are asked at once. Everyone's may fill a page soon.
        for group in shards.chunks(if listing.owner.is_some() { SHARDS } else { 2 }) {
            if entries[1..].iter().map(Vec::len).sum::<usize>() > listing.limit {
                break;
            }
            entries.extend(try_join_all(group.iter().map(|shard| shard.entries(listing))).await?);
            buckets.extend(group);
        }
        let mut keys: Vec<Key> = entries.iter().flatten().map(|(key, _)| *key).collect();
        keys.sort_unstable();
        let beyond = keys.get(listing.limit).copied();
        let on_page = |mut entries: Vec<(Key, String)>| {
            entries.retain(|(key, _)| beyond.is_none_or(|beyond| *key < beyond));
            entries
        };
        let fetches = buckets
            .into_iter()
            .zip(entries)
            .map(|(bucket, entries)| bucket.records(on_page(entries)));
        let mut records = try_join_all(fetches).await?.concat();
        records.sort_unstable_by_key(|(key, _)| *key);
        Ok(Page::new(
            records,
            keys.iter().take(listing.limit).next_back().copied().filter(|_| beyond.is_some()),
        ))
    }

    async fn sweep(&self, now: Timestamp, limit: usize) -> Result<Vec<(Key, Record)>, BoxError> {
        let mut swept = Vec::new();
        for bucket in [&self.main].into_iter().chain(self.shards()) {
            if swept.len() < limit {
                swept.extend(bucket.sweep(now, limit - swept.len()).await?);
            }
        }
        Ok(swept)
    }

    async fn verify(&self) -> Result<(), BoxError> {
        match self.try_everything().await {
            Err(error) if advice::is_full(&error) => {
                tracing::warn!(target: log::STORE, %error, "Redis is full, so nobody can log in until it has room");
            }
            outcome => outcome.map_err(|error| advice::explain(&error, &self.prefix))?,
        }
        // A user without the right to `INFO` goes without these warnings.
        let info = async |section| {
            self.connector.call::<String>(redis::cmd("INFO").arg(section)).await.unwrap_or_default()
        };
        if self.shards.is_empty() && info("cluster").await.contains("cluster_enabled:1") {
            tracing::warn!(target: log::STORE, "this Redis is one node of a cluster, and serves only while it has our slot; use `redis+cluster://`");
        }
        if advice::evicts(&info("memory").await) {
            tracing::warn!(
                target: log::STORE,
                "Redis drops keys when it is full, which ends sessions, resets counts of failed logins and can hide \
                 sessions from a revocation; set `maxmemory-policy noeviction`"
            );
        }
        Ok(())
    }

    fn pushes(&self) -> bool {
        true
    }

    async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        self.main.publish(notice).await
    }

    async fn listen(&self, inbox: &Inbox) -> Result<(), BoxError> {
        tokio::select! {
            ended = listen::listen(&self.connector, &self.main, self.shards(), inbox) => ended,
            () = self.shards_allowed() => Err("there are more channels to hear now".into()),
        }
    }
}

impl BatchStore for RedisStore {
    fn touch_all<'a>(
        &'a self,
        touches: &'a [(Key, Timestamp)],
    ) -> BoxFuture<'a, Result<Vec<Key>, BoxError>> {
        let mut sorted = touches.to_vec();
        sorted.sort_unstable();
        let group_of = |key| if self.shards().is_empty() { 0 } else { shard_of(key) };
        let touch = async |group: &[(Key, Timestamp)]| {
            let (home, other) = self.places(group[0].0);
            match (home.touch_all(group).await?, other) {
                (missing, Some(other)) if !missing.is_empty() => other.touch_all(&missing).await,
                (missing, _) => Ok(missing),
            }
        };
        Box::pin(async move {
            let mut calls = Vec::new();
            for group in sorted.chunk_by(|a, b| group_of(a.0) == group_of(b.0)) {
                calls.push(touch(group));
            }
            Ok(try_join_all(calls).await?.into_iter().flatten().map(|(key, _)| key).collect())
        })
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore").field("prefix", &self.prefix).finish_non_exhaustive()
    }
}
