//! Asks sentinels which server is the primary.
//!
//! It asks with `GET-MASTER-ADDR-BY-NAME`, which names a promoted replica at once. `MASTERS`, which
//! the redis crate uses, does so only when the failover has ended.

use super::connection::moved_to;
use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, Client, ConnectionInfo, ErrorKind, RedisResult,
    aio::MultiplexedConnection,
};
use std::{
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    time::Duration,
};

pub(super) struct Sentinels {
    addresses: Vec<ConnectionInfo>,
    name: String,
    /// The settings for the primary, with any host.
    pub(super) primary: ConnectionInfo,
    /// The sentinel that answered last.
    open: Mutex<Option<MultiplexedConnection>>,
    next: AtomicUsize,
}

const ANSWER_WITHIN: Option<Duration> = Some(Duration::from_millis(500));

impl Sentinels {
    pub(super) fn new(addresses: Vec<ConnectionInfo>, name: &str, primary: ConnectionInfo) -> Self {
        Self {
            addresses,
            name: name.into(),
            primary,
            open: Mutex::default(),
            next: AtomicUsize::new(0),
        }
    }

    pub(super) async fn find_primary(&self) -> RedisResult<Client> {
        let mut outcome = self.ask().await;
        for _ in &self.addresses {
            if outcome.is_ok() {
                break;
            }
            *self.open.lock() = None;
            outcome = self.ask().await;
        }
        outcome
    }

    async fn ask(&self) -> RedisResult<Client> {
        let open = self.open.lock().clone();
        let mut connection = match open {
            Some(connection) => connection,
            None => {
                let address =
                    &self.addresses[self.next.fetch_add(1, SeqCst) % self.addresses.len()];
                let config = AsyncConnectionConfig::new()
                    .set_response_timeout(ANSWER_WITHIN)
                    .set_connection_timeout(ANSWER_WITHIN);
                let connection = Client::open(address.clone())?
                    .get_multiplexed_async_connection_with_config(&config)
                    .await?;
                self.open.lock().insert(connection).clone()
            }
        };
        let mut question = redis::cmd("SENTINEL");
        let found: Option<(String, u16)> = question
            .arg("GET-MASTER-ADDR-BY-NAME")
            .arg(&self.name)
            .query_async(&mut connection)
            .await?;
        let unknown = (
            ErrorKind::MasterNameNotFoundBySentinel,
            "the sentinel watches no primary of this name; `SENTINEL MASTERS` lists them",
        );
        let (host, port) = found.ok_or(unknown)?;
        Client::open(moved_to(&self.primary, host, port))
    }
}
