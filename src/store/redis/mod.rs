//! Sessions in Redis.

mod connection;

use crate::{
    session::{
        DamagedRecord, Inbox, Kind, Listing, Notice, Outcome, Page, Patch, Record, SessionStore,
    },
    support::{clock::Timestamp, error::BoxError, secret::Key, text::check_prefix},
};
use connection::Connector;
use futures_util::StreamExt;
use redis::{Cmd, ErrorKind, FromRedisValue, Script, ServerErrorKind};
use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, LazyLock},
    time::Duration,
};

const SOURCE: &str = include_str!("store.lua");
static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(SOURCE));

/// Keeps sessions in Redis 6 or later, and pushes changes over its pub/sub.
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
    /// In braces, so that a cluster keeps all keys in one slot and a script may use them together.
    tag: String,
}

type Fields = BTreeMap<Vec<u8>, Vec<u8>>;

impl RedisStore {
    /// Connects to one of these, each also as `rediss` for TLS:
    ///
    /// - `redis://[:password@]host[:port][/db]`
    /// - `redis+sentinel://[:password@]host:port,host:port/primary[/db][?sentinel_password=…]`
    /// - `redis+cluster://[:password@]host:port,host:port`
    pub async fn connect(url: &str) -> Result<Self, BoxError> {
        Self::over(Connector::parse(url)?).await
    }

    /// Connects through the app's own client of a single server.
    pub async fn from_client(client: redis::Client) -> Result<Self, BoxError> {
        Self::over(Connector::single(client)).await
    }

    async fn over(connector: Connector) -> Result<Self, BoxError> {
        let ping = redis::cmd("PING");
        let answer =
            tokio::time::timeout(Duration::from_secs(10), connector.call::<()>(&ping)).await;
        answer
            .map_err(|_| "Redis gave no answer within 10 seconds")?
            .map_err(|error| format!("Redis cannot be reached: {error}"))?;
        Ok(Self { connector: Arc::new(connector), tag: "{keep}".into() })
    }

    /// What the keys start with, in place of `keep`. Apps with one prefix share their sessions.
    pub fn prefix(self, prefix: &str) -> Result<Self, BoxError> {
        check_prefix(prefix)?;
        Ok(Self { tag: format!("{{{prefix}}}"), ..self })
    }

    fn name(&self, last: impl fmt::Display) -> String {
        format!("{}:{last}", self.tag)
    }

    /// Pub/sub knows no databases.
    fn channel(&self) -> String {
        self.name(format_args!("notices:{}", self.connector.database))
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
                .arg(self.channel())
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
        entries: Vec<String>,
    ) -> Result<Vec<(Key, Record)>, BoxError> {
        let (keys, entries): (Vec<Key>, Vec<String>) =
            entries.into_iter().filter_map(|entry| Some((key_of(&entry)?, entry))).unzip();
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let found: Vec<Fields> =
            self.run(operation, &keys, None, &[vec![now.to_string()], entries].concat()).await?;
        Ok(keys
            .into_iter()
            .zip(found)
            .filter_map(|(key, fields)| Some((key, decode(fields).ok()??)))
            .collect())
    }
}

fn key_of(entry: &str) -> Option<Key> {
    entry.rsplit(':').next()?.parse().ok()
}

/// The present time, then the hash's fields and values.
fn encode(key: Key, record: &Record) -> Result<Vec<String>, BoxError> {
    let mut fields = vec![
        ("head".to_owned(), serde_json::to_string(&record.head)?),
        ("access".into(), record.last_access.get().as_millis().to_string()),
        ("idle".into(), record.idle_millis.to_string()),
        ("deadline".into(), record.head.deadline.as_millis().to_string()),
    ];
    // Markers are many, and are never listed or reported, so Redis alone expires them.
    if record.kind() != Kind::Marker {
        let owner = record.owner().map(String::from).unwrap_or_default();
        fields.push(("entry".into(), format!("{}:{owner}:{key}", record.kind().as_str())));
    }
    fields.extend(record.values().map(|(name, value)| (format!(".{name}"), value.clone())));
    let flat = fields.into_iter().flat_map(|(name, value)| [name, value]);
    Ok([record.created_at().as_millis().to_string()].into_iter().chain(flat).collect())
}

fn decode(fields: Fields) -> Result<Option<Record>, DamagedRecord> {
    if fields.is_empty() {
        return Ok(None);
    }
    let field = |name: &str| fields.get(name.as_bytes()).map_or(&[][..], Vec::as_slice);
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let values: BTreeMap<_, _> = fields
        .iter()
        .filter_map(|(name, value)| Some((text(name.strip_prefix(b".")?), text(value))))
        .collect();
    Ok(Some(Record {
        head: serde_json::from_slice(field("head"))?,
        last_access: serde_json::from_slice(field("access"))?,
        idle_millis: serde_json::from_slice(field("idle"))?,
        values: (!values.is_empty()).then(|| Arc::new(values)),
    }))
}

impl SessionStore for RedisStore {
    async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        self.run("create", &[key], None, &encode(key, record)?).await
    }

    async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        match self.connector.call(redis::cmd("HGETALL").arg(self.name(key))).await {
            Err(error) if error.code() == Some("WRONGTYPE") => {
                Err(DamagedRecord("it is not a hash".into()).into())
            }
            fields => Ok(decode(fields?)?),
        }
    }

    async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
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

    async fn rotate(&self, old: Key, new: Key, record: &Record) -> Result<bool, BoxError> {
        self.run("rotate", &[old, new], Some(&Notice::changed(old)), &encode(new, record)?).await
    }

    async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        self.run("delete", &[key], Some(&Notice::changed(key)), &[]).await
    }

    async fn list(&self, listing: &Listing) -> Result<Page, BoxError> {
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
        let mut entries: Vec<String> = self.connector.call(&range).await?;
        let more = entries.len() > listing.limit;
        entries.truncate(listing.limit);
        let next = entries.last().filter(|_| more).and_then(|entry| key_of(entry));
        Ok(Page::new(self.fetch("read", 0, entries).await?, next))
    }

    async fn sweep(&self, now: Timestamp, limit: usize) -> Result<Vec<(Key, Record)>, BoxError> {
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
            let (last, swept) =
                (entries.len() < limit, self.fetch("sweep", now.as_millis(), entries).await?);
            if last || !swept.is_empty() {
                return Ok(swept);
            }
        }
        Ok(Vec::new())
    }

    fn pushes(&self) -> bool {
        true
    }

    async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        self.run("publish", &[], Some(notice), &[]).await
    }

    async fn listen(&self, inbox: &Inbox) -> Result<(), BoxError> {
        let client = self.connector.client().await?;
        let mut subscription = client.get_async_pubsub().await?;
        subscription.subscribe(self.channel()).await?;
        let hear = async {
            let (mut messages, mut last) = (subscription.on_message(), None);
            while let Some(message) = messages.next().await {
                let text = String::from_utf8_lossy(message.get_payload_bytes());
                let (number, notice) = text.split_once(' ').unwrap_or_default();
                // Notices are numbered, because a cluster can lose some without closing anything.
                let number = number.parse::<u64>().ok();
                if std::mem::replace(&mut last, number).is_some_and(|last| Some(last + 1) != number)
                {
                    return Err("notices were lost".into());
                }
                inbox.deliver(&Notice::parse(notice));
            }
            Ok(())
        };
        tokio::select! {
            ended = hear => ended,
            () = self.connector.failover(client.get_connection_info().addr()) => Err("the primary has changed".into()),
        }
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore").field("prefix", &self.tag).finish_non_exhaustive()
    }
}
