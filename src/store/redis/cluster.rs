//! The connections to a Redis Cluster.
//!
//! The redis crate routes commands and follows slots that move. It does not notice a master that
//! has gone silent, and finds its way back only through the seeds. So after any such failure a new
//! connection is made in the background, from all nodes that have been heard of.

use super::connection::{is_broken, moved_to};
use crate::support::task::OnDrop;
use parking_lot::Mutex;
use redis::{
    Client, Cmd, ConnectionInfo, RedisResult, Value, cluster::ClusterClient,
    cluster_async::ClusterConnection,
};
use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

#[derive(Clone)]
pub(super) struct Cluster(Arc<Shared>);

struct Shared {
    seeds: Vec<ConnectionInfo>,
    /// The nodes that the cluster last listed.
    learnt: Mutex<Vec<ConnectionInfo>>,
    open: Mutex<Option<ClusterConnection>>,
    /// Held while a connection is being made, and for a moment afterwards.
    connecting: Arc<tokio::sync::Mutex<()>>,
    next_node: AtomicUsize,
}

const ANSWER_WITHIN: Duration = Duration::from_millis(1500);
const CONNECT_WITHIN: Duration = Duration::from_secs(1);
const BETWEEN_CONNECTIONS: Duration = Duration::from_millis(500);

impl Cluster {
    pub(super) fn new(seeds: Vec<ConnectionInfo>) -> Self {
        let (learnt, open, connecting, next_node) = Default::default();
        Self(Arc::new(Shared { seeds, learnt, open, connecting, next_node }))
    }

    pub(super) async fn send(&self, command: &Cmd) -> RedisResult<Value> {
        let mut connection = self.connection().await?;
        // It is also made anew if the caller gives up on a silent node before the answer's timeout.
        let (started, suspect) = (Instant::now(), AtomicBool::new(true));
        let _check = OnDrop(|| {
            if suspect.load(SeqCst) {
                self.reconnect();
            }
        });
        loop {
            let outcome: RedisResult<Value> = command.query_async(&mut connection).await;
            // While a slot moves, its keys are on two nodes, and a script cannot use them together.
            let is_moving = outcome
                .as_ref()
                .is_err_and(|error| matches!(error.code(), Some("TRYAGAIN" | "ASK" | "MOVED")));
            if !is_moving || started.elapsed() > Duration::from_secs(10) {
                suspect.store(
                    outcome
                        .as_ref()
                        .is_err_and(|error| is_broken(error) || error.is_cluster_error()),
                    SeqCst,
                );
                return outcome;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Each of the known nodes in turn.
    pub(super) fn next_node(&self) -> RedisResult<Client> {
        let nodes = self.nodes();
        Client::open(nodes[self.0.next_node.fetch_add(1, SeqCst) % nodes.len()].clone())
    }

    async fn connection(&self) -> RedisResult<ClusterConnection> {
        let open = || self.0.open.lock().clone();
        if let Some(connection) = open() {
            return Ok(connection);
        }
        let _turn = self.0.connecting.lock().await;
        match open() {
            Some(connection) => Ok(connection),
            None => self.connect().await,
        }
    }

    fn reconnect(&self) {
        let (Ok(turn), Ok(runtime)) =
            (self.0.connecting.clone().try_lock_owned(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        let own = self.clone();
        runtime.spawn(async move {
            // After a failure the old connection stays, and the next failure of a call tries again.
            let _ = tokio::time::timeout(Duration::from_secs(5), own.connect()).await;
            tokio::time::sleep(BETWEEN_CONNECTIONS).await;
            drop(turn);
        });
    }

    async fn connect(&self) -> RedisResult<ClusterConnection> {
        let client =
            ClusterClient::builder(self.nodes()).retries(3).min_retry_wait(5).max_retry_wait(50);
        let client =
            client.connection_timeout(CONNECT_WITHIN).response_timeout(ANSWER_WITHIN).build()?;
        let mut connection = client.get_async_connection().await?;
        *self.0.open.lock() = Some(connection.clone());
        if let Ok(ranges) =
            redis::cmd("CLUSTER").arg("SLOTS").query_async::<Vec<Vec<Value>>>(&mut connection).await
        {
            // A range is its first slot, its last slot, and then its master and replicas.
            let nodes = ranges.iter().flat_map(|range| range.iter().skip(2)).filter_map(|node| {
                let [host, port, ..] = node.as_sequence()? else { return None };
                let host: String = redis::from_redis_value_ref(host).ok()?;
                Some((host, redis::from_redis_value_ref::<u16>(port).ok()?))
                    .filter(|(host, _)| !matches!(host.as_str(), "" | "?"))
            });
            let distinct: BTreeSet<_> = nodes.collect();
            *self.0.learnt.lock() = distinct
                .into_iter()
                .map(|(host, port)| moved_to(&self.0.seeds[0], host, port))
                .collect();
        }
        Ok(connection)
    }

    fn nodes(&self) -> Vec<ConnectionInfo> {
        let mut nodes = self.0.learnt.lock().clone();
        let unlisted: Vec<_> = self
            .0
            .seeds
            .iter()
            .filter(|seed| nodes.iter().all(|node| node.addr() != seed.addr()))
            .cloned()
            .collect();
        nodes.extend(unlisted);
        nodes
    }
}
