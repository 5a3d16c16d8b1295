//! A group of records in one hash slot, with its own indexes and its own count of notices.
//!
//! Each write is one run of `store.lua` in one bucket, and so is atomic.

use super::{
    connection::Connector,
    hash::{self, Fields},
};
use crate::{
    session::{DamagedRecord, Listing, Notice, Outcome, Patch, Record},
    support::{clock::Timestamp, error::BoxError, secret::Key},
};
use redis::{Cmd, ErrorKind, FromRedisValue, Script, ServerErrorKind, cluster_routing::Slot};
use std::{
    collections::{BTreeMap, HashMap},
    fmt,
    sync::{Arc, LazyLock},
};

const SOURCE: &str = include_str!("store.lua");
static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(SOURCE));

/// How many buckets a sharded cluster has. It is part of the stored format.
pub(super) const SHARDS: usize = 32;
const SLOTS: usize = 16_384;

#[derive(Clone)]
pub(super) struct Bucket {
    connector: Arc<Connector>,
    /// In braces, so that a cluster keeps all of the bucket's keys in one slot.
    tag: String,
    pub(super) channel: String,
}

impl Bucket {
    /// The bucket of a single server, and of a cluster that is not sharded.
    pub(super) fn main(connector: &Arc<Connector>, prefix: &str) -> Self {
        // Pub/sub knows no databases.
        let channel = format!("{{{prefix}}}:notices:{}", connector.database());
        Self { connector: connector.clone(), tag: format!("{{{prefix}}}"), channel }
    }

    /// The buckets of a sharded cluster. Each has the lowest number whose tag falls into its share
    /// of the slots, so that masters with equal shares get equally many.
    pub(super) fn shards(connector: &Arc<Connector>, prefix: &str) -> Vec<Self> {
        let slots: HashMap<Option<Slot>, usize> =
            (0..SLOTS as u16).map(|slot| (Slot::new(slot), usize::from(slot))).collect();
        let mut shards = BTreeMap::new();
        for tag in (0..u32::MAX).map(|number| format!("{{{prefix}:{number}}}")) {
            let (shard, channel) =
                (slots[&Some(Slot::for_key(&tag))] * SHARDS / SLOTS, format!("{tag}:notices"));
            shards.entry(shard).or_insert_with(|| Self {
                connector: connector.clone(),
                tag,
                channel,
            });
            if shards.len() == SHARDS {
                break;
            }
        }
        shards.into_values().collect()
    }

    pub(super) async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        self.run("create", &[key], None, &hash::encode(key, record)?).await
    }

    pub(super) async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        match self.connector.call(redis::cmd("HGETALL").arg(self.name(key))).await {
            Err(error) if error.code() == Some("WRONGTYPE") => {
                Err(DamagedRecord("it is not a hash".into()).into())
            }
            fields => Ok(hash::decode(fields?)?),
        }
    }

    pub(super) async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
        let pair = |(name, value): &(String, Option<String>)| {
            [
                format!(".{name}"),
                value.as_ref().map_or_else(|| "-".into(), |value| format!("={value}")),
            ]
        };
        let mut arguments = vec![
            patch.now.as_millis().to_string(),
            u8::from(patch.touch).to_string(),
            patch.idle_millis.map(|idle| idle.to_string()).unwrap_or_default(),
            Patch::SIZE_LIMIT.to_string(),
        ];
        arguments.extend(patch.expect.as_ref().map(pair).unwrap_or_default());
        arguments.extend(patch.values.iter().flat_map(pair));
        let notice = (!patch.is_touch()).then(|| Notice::changed(key));
        let outcome: String = self.run("patch", &[key], notice.as_ref(), &arguments).await?;
        Ok(serde_json::from_value(outcome.into())?)
    }

    /// Gives back the touches for which it has no live record.
    pub(super) async fn touch_all(
        &self,
        touches: &[(Key, Timestamp)],
    ) -> Result<Vec<(Key, Timestamp)>, BoxError> {
        let (keys, times): (Vec<_>, Vec<_>) =
            touches.iter().map(|(key, at)| (*key, at.as_millis().to_string())).unzip();
        let missing: Vec<usize> = self.run("touch", &keys, None, &times).await?;
        Ok(missing.into_iter().filter_map(|at| touches.get(at).copied()).collect())
    }

    pub(super) async fn rotate(
        &self,
        old: Key,
        new: Key,
        record: &Record,
    ) -> Result<bool, BoxError> {
        self.run("rotate", &[old, new], Some(&Notice::changed(old)), &hash::encode(new, record)?)
            .await
    }

    pub(super) async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        self.run("delete", &[key], Some(&Notice::changed(key)), &[]).await
    }

    /// Deletes a live record if its values are those of `seen`.
    pub(super) async fn delete_unchanged(
        &self,
        key: Key,
        seen: &Record,
        now: Timestamp,
    ) -> Result<Outcome, BoxError> {
        let values = seen.values().flat_map(|(name, value)| [format!(".{name}"), value.clone()]);
        let arguments: Vec<_> = [now.as_millis().to_string()].into_iter().chain(values).collect();
        let outcome: String =
            self.run("take", &[key], Some(&Notice::changed(key)), &arguments).await?;
        Ok(serde_json::from_value(outcome.into())?)
    }

    /// The keys and index entries of a page, with one more if another page follows.
    pub(super) async fn entries(&self, listing: &Listing) -> Result<Vec<(Key, String)>, BoxError> {
        let group = format!(
            "{}:{}:",
            listing.kind.as_str(),
            listing.owner.map_or_else(|| "*".into(), String::from)
        );
        let from = format!("({group}{}", listing.after.map(String::from).unwrap_or_default());
        let mut range = redis::cmd("ZRANGEBYLEX");
        range
            .arg(self.name("index"))
            .arg(from)
            .arg(format!("({group}~"))
            .arg("LIMIT")
            .arg(0)
            .arg(listing.limit.saturating_add(1));
        Ok(with_keys(self.connector.call(&range).await?))
    }

    pub(super) async fn records(
        &self,
        entries: Vec<(Key, String)>,
    ) -> Result<Vec<(Key, Record)>, BoxError> {
        self.fetch("read", 0, entries).await
    }

    pub(super) async fn sweep(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<(Key, Record)>, BoxError> {
        let mut range = redis::cmd("ZRANGEBYSCORE");
        range
            .arg(self.name("expiries"))
            .arg("-inf")
            .arg(now.as_millis())
            .arg("LIMIT")
            .arg(0)
            .arg(limit);
        // After a pause, whole batches name records that Redis has expired by itself.
        for _ in 0..50 {
            let entries: Vec<String> = self.connector.call(&range).await?;
            let (last, swept) = (
                entries.len() < limit,
                self.fetch("sweep", now.as_millis(), with_keys(entries)).await?,
            );
            if last || !swept.is_empty() {
                return Ok(swept);
            }
        }
        Ok(Vec::new())
    }

    pub(super) async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        self.run("publish", &[], Some(notice), &[]).await
    }

    /// The number of the last notice.
    pub(super) async fn count(&self) -> redis::RedisResult<u64> {
        Ok(self
            .connector
            .call::<Option<u64>>(redis::cmd("GET").arg(self.name("count")))
            .await?
            .unwrap_or(0))
    }

    fn name(&self, last: impl fmt::Display) -> String {
        format!("{}:{last}", self.tag)
    }

    /// Runs one operation of the script.
    async fn run<T: FromRedisValue>(
        &self,
        operation: &str,
        keys: &[Key],
        notice: Option<&Notice>,
        arguments: &[String],
    ) -> Result<T, BoxError> {
        // These change a record for others to see. The rest can simply be repeated.
        let once = operation == "create" || (notice.is_some() && !keys.is_empty());
        let receipt = if once {
            Some(self.name(format_args!("done:{}", crate::support::secret::token()?)))
        } else {
            None
        };
        let command = |verb: &str, script: &str| -> Cmd {
            let mut command = redis::cmd(verb);
            command
                .arg(script)
                .arg(3 + keys.len() + usize::from(once))
                .arg(&["index", "expiries", "count"].map(|last| self.name(last)));
            keys.iter().for_each(|key| _ = command.arg(self.name(key)));
            command
                .arg(receipt.as_slice())
                .arg(operation)
                .arg(&self.channel)
                .arg(notice.map(Notice::to_string).unwrap_or_default())
                .arg(arguments);
            command
        };
        Ok(match self.connector.call(&command("EVALSHA", SCRIPT.get_hash())).await {
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                self.connector.call(&command("EVAL", SOURCE)).await?
            }
            outcome => outcome?,
        })
    }

    /// Runs `read` or `sweep` on the records that index entries name.
    async fn fetch(
        &self,
        operation: &str,
        now: u64,
        entries: Vec<(Key, String)>,
    ) -> Result<Vec<(Key, Record)>, BoxError> {
        let (keys, entries): (Vec<Key>, Vec<String>) = entries.into_iter().unzip();
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let found: Vec<Fields> =
            self.run(operation, &keys, None, &[vec![now.to_string()], entries].concat()).await?;
        Ok(keys
            .into_iter()
            .zip(found)
            .filter_map(|(key, fields)| Some((key, hash::decode(fields).ok()??)))
            .collect())
    }
}

fn with_keys(entries: Vec<String>) -> Vec<(Key, String)> {
    entries
        .into_iter()
        .filter_map(|entry| Some((entry.rsplit(':').next()?.parse().ok()?, entry)))
        .collect()
}
