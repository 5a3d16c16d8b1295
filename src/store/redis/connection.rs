//! One connection to Redis, which is made anew whenever it may be broken.

use crate::support::error::BoxError;
use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, FromRedisValue, IntoConnectionInfo,
    RedisError, RedisResult, TlsMode, Value,
    aio::MultiplexedConnection,
    cluster::ClusterClient,
    cluster_async::ClusterConnection,
    sentinel::{Sentinel, SentinelNodeConnectionInfo},
};
use std::{
    sync::atomic::{AtomicUsize, Ordering},
    time::{Duration, Instant},
};

pub(super) enum Topology {
    Single(Client),
    Sentinel { sentinels: Vec<String>, name: String, node: SentinelNodeConnectionInfo },
    Cluster { client: Box<ClusterClient>, seeds: Vec<Client>, turn: AtomicUsize },
}

pub(super) struct Connector {
    topology: Topology,
    pub(super) database: i64,
    open: Mutex<Option<Open>>,
    connecting: tokio::sync::Mutex<()>,
}

struct Open {
    connection: Connection,
    /// Tells this connection from its successor.
    opened: Instant,

    /// When the first call since the last answer left.
    waiting_since: Option<Instant>,
}

#[derive(Clone)]
enum Connection {
    Plain(MultiplexedConnection),
    Cluster(ClusterConnection),
}

const DEAD_AFTER: Duration = Duration::from_millis(1500);

impl Connector {
    pub(super) fn single(client: Client) -> Self {
        let database = client.get_connection_info().redis_settings().db();
        Self::new(Topology::Single(client), database)
    }

    fn new(topology: Topology, database: i64) -> Self {
        Self {
            topology,
            database,
            open: Mutex::default(),
            connecting: tokio::sync::Mutex::default(),
        }
    }

    pub(super) fn parse(url: &str) -> Result<Self, BoxError> {
        let (scheme, rest) =
            url.split_once("://").ok_or("a Redis URL starts with `redis://` or `rediss://`")?;
        let (base, kind) = scheme.split_once('+').unwrap_or((scheme, ""));
        if base == "rediss" {
            // With two providers linked in and none chosen, the client would panic.
            let _ =
                std::sync::Arc::unwrap_or_clone(crate::support::tls::provider()).install_default();
        }
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let each = |login| hosts.split(',').map(move |host| format!("{base}://{login}{host}"));
        match kind {
            "cluster" => {
                let seeds = each(login).map(Client::open).collect::<Result<_, _>>()?;
                let client = Box::new(ClusterClient::builder(each(login)).retries(3).build()?);
                Ok(Self::new(Topology::Cluster { client, seeds, turn: AtomicUsize::new(0) }, 0))
            }
            "sentinel" => {
                let (path, query) = path.split_once('?').unwrap_or((path, ""));
                let (name, database) = path.split_once('/').unwrap_or((path, "0"));
                if name.is_empty() {
                    return Err(
                        "name the primary, as in `redis+sentinel://host:26379/mymaster`".into()
                    );
                }
                let settings = format!("{base}://{login}primary/{database}")
                    .into_connection_info()?
                    .redis_settings()
                    .clone();
                let (database, mut node) = (
                    settings.db(),
                    SentinelNodeConnectionInfo::default().set_redis_connection_info(settings),
                );
                if base == "rediss" {
                    node = node.set_tls_mode(TlsMode::Secure);
                }
                let own_login = query
                    .split('&')
                    .find_map(|pair| pair.strip_prefix("sentinel_password="))
                    .map(|password| format!(":{password}@"));
                let sentinels = each(own_login.as_deref().unwrap_or_default()).collect();
                Ok(Self::new(Topology::Sentinel { sentinels, name: name.into(), node }, database))
            }
            _ => Ok(Self::single(Client::open(url)?)),
        }
    }

    /// The primary; in a cluster, the next of its seeds, since every node hears every message.
    pub(super) async fn client(&self) -> RedisResult<Client> {
        match &self.topology {
            Topology::Single(client) => Ok(client.clone()),
            Topology::Sentinel { sentinels, name, node } => {
                Sentinel::build(sentinels.clone())?.async_master_for(name, Some(node)).await
            }
            Topology::Cluster { seeds, turn, .. } => {
                Ok(seeds[turn.fetch_add(1, Ordering::Relaxed) % seeds.len()].clone())
            }
        }
    }

    /// Returns when the sentinels name another primary. The old one takes writes for some seconds
    /// more, and then loses them.
    pub(super) async fn failover(&self, from: &ConnectionAddr) {
        let Topology::Sentinel { sentinels, name, node } = &self.topology else {
            return std::future::pending().await;
        };
        let Ok(mut sentinel) = Sentinel::build(sentinels.clone()) else { return };
        loop {
            tokio::time::sleep(Duration::from_millis(500)).await;
            let primary = sentinel.async_master_for(name, Some(node)).await;
            if primary.is_ok_and(|primary| primary.get_connection_info().addr() != from) {
                *self.open.lock() = None;
                return;
            }
        }
    }

    /// `command` must be safe to send twice: Redis may have closed a quiet connection.
    pub(super) async fn call<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let value = match self.send(command).await {
            Err(error) if is_broken(&error) => self.send(command).await,
            outcome => outcome,
        };
        Ok(T::from_redis_value(value?)?)
    }

    async fn send(&self, command: &Cmd) -> RedisResult<Value> {
        let (connection, opened) = self.connection().await?;
        let outcome = match connection {
            Connection::Plain(mut connection) => command.query_async(&mut connection).await,
            Connection::Cluster(mut connection) => command.query_async(&mut connection).await,
        };
        let mut slot = self.open.lock();
        if let Some(open) = slot.as_mut().filter(|open| open.opened == opened) {
            open.waiting_since = None;
            slot.take_if(|_| outcome.as_ref().is_err_and(is_broken));
        }
        outcome
    }

    async fn connection(&self) -> RedisResult<(Connection, Instant)> {
        let existing = || {
            let mut slot = self.open.lock();
            slot.take_if(|open| {
                open.waiting_since.is_some_and(|since| since.elapsed() > DEAD_AFTER)
            });
            let open = slot.as_mut()?;
            open.waiting_since.get_or_insert_with(Instant::now);
            Some((open.connection.clone(), open.opened))
        };
        if let Some(found) = existing() {
            return Ok(found);
        }
        let _turn = self.connecting.lock().await;
        if let Some(found) = existing() {
            return Ok(found);
        }
        let connection = match &self.topology {
            Topology::Cluster { client, .. } => {
                Connection::Cluster(client.get_async_connection().await?)
            }
            _ => {
                // The layer has timeouts of its own.
                let config = AsyncConnectionConfig::new()
                    .set_response_timeout(None)
                    .set_connection_timeout(Some(Duration::from_secs(5)));
                Connection::Plain(
                    self.client()
                        .await?
                        .get_multiplexed_async_connection_with_config(&config)
                        .await?,
                )
            }
        };
        let now = Instant::now();
        *self.open.lock() =
            Some(Open { connection: connection.clone(), opened: now, waiting_since: Some(now) });
        Ok((connection, now))
    }
}

/// Also if the server has become a replica, which Redis 6 tells a script only in words.
fn is_broken(error: &RedisError) -> bool {
    let demoted = error.code() == Some("READONLY")
        || error.detail().is_some_and(|text| text.contains("READONLY"));
    demoted || error.is_io_error() || error.is_unrecoverable_error()
}
