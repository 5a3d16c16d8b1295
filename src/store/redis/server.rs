//! One connection to one Redis server, which is made anew whenever it may be broken.

use super::{connection::is_broken, sentinel::Sentinels};
use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, RedisResult, Value,
    aio::MultiplexedConnection,
};
use std::time::{Duration, Instant};

pub(super) struct Server {
    address: Address,
    open: Mutex<Option<Open>>,
    connecting: tokio::sync::Mutex<()>,
}

enum Address {
    Fixed(Client),
    Named(Sentinels),
}

struct Open {
    connection: MultiplexedConnection,
    /// Tells this connection from its successor.
    opened: Instant,
    /// When the first call since the last answer left.
    waiting_since: Option<Instant>,
}

const DEAD_AFTER: Duration = Duration::from_millis(1500);

impl Server {
    pub(super) fn at(client: Client) -> Self {
        Self::new(Address::Fixed(client))
    }

    pub(super) fn under(sentinels: Sentinels) -> Self {
        Self::new(Address::Named(sentinels))
    }

    fn new(address: Address) -> Self {
        Self { address, open: Mutex::default(), connecting: tokio::sync::Mutex::default() }
    }

    pub(super) fn database(&self) -> i64 {
        match &self.address {
            Address::Fixed(client) => client.get_connection_info().redis_settings().db(),
            Address::Named(sentinels) => sentinels.primary.redis_settings().db(),
        }
    }

    pub(super) async fn client(&self) -> RedisResult<Client> {
        match &self.address {
            Address::Fixed(client) => Ok(client.clone()),
            Address::Named(sentinels) => sentinels.find_primary().await,
        }
    }

    /// Returns when the sentinels name another primary. The old one takes writes for some seconds
    /// more and then loses them, so its connection is dropped.
    pub(super) async fn failover(&self, from: &ConnectionAddr) {
        let Address::Named(sentinels) = &self.address else { return std::future::pending().await };
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            if sentinels
                .find_primary()
                .await
                .is_ok_and(|primary| primary.get_connection_info().addr() != from)
            {
                *self.open.lock() = None;
                return;
            }
        }
    }

    pub(super) async fn send(&self, command: &Cmd) -> RedisResult<Value> {
        let (mut connection, opened) = self.connection().await?;
        let outcome = command.query_async(&mut connection).await;
        let mut slot = self.open.lock();
        if let Some(open) = slot.as_mut().filter(|open| open.opened == opened) {
            open.waiting_since = None;
            slot.take_if(|_| outcome.as_ref().is_err_and(is_broken));
        }
        outcome
    }

    async fn connection(&self) -> RedisResult<(MultiplexedConnection, Instant)> {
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
        // The layer has timeouts of its own.
        let config = AsyncConnectionConfig::new()
            .set_response_timeout(None)
            .set_connection_timeout(Some(Duration::from_secs(5)));
        let connection =
            self.client().await?.get_multiplexed_async_connection_with_config(&config).await?;
        let now = Instant::now();
        *self.open.lock() =
            Some(Open { connection: connection.clone(), opened: now, waiting_since: Some(now) });
        Ok((connection, now))
    }
}
