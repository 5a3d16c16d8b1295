//! Sends commands to Redis, however it is run.

use super::{cluster::Cluster, server::Server};
use redis::{Client, Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue, RedisError, RedisResult};

pub(super) enum Connector {
    /// One server, or the primary that sentinels name.
    Server(Box<Server>),
    Cluster(Cluster),
}

impl Connector {
    /// `command` must be safe to send twice: Redis may have closed a quiet connection.
    pub(super) async fn call<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let send = async || match self {
            Self::Server(server) => server.send(command).await,
            Self::Cluster(cluster) => cluster.send(command).await,
        };
        let value = match send().await {
            Err(error) if is_broken(&error) => send().await,
            outcome => outcome,
        };
        Ok(T::from_redis_value(value?)?)
    }

    /// A server that hears every notice. In a cluster, each node does.
    pub(super) async fn listener(&self) -> RedisResult<Client> {
        match self {
            Self::Server(server) => server.client().await,
            Self::Cluster(cluster) => cluster.next_node(),
        }
    }

    /// Returns when the server at `address` is no longer the one to listen to.
    pub(super) async fn failover(&self, address: &ConnectionAddr) {
        match self {
            Self::Server(server) => server.failover(address).await,
            Self::Cluster(_) => std::future::pending().await,
        }
    }

    pub(super) fn database(&self) -> i64 {
        match self {
            Self::Server(server) => server.database(),
            Self::Cluster(_) => 0,
        }
    }
}

/// The settings of `info`, for another host and port.
pub(super) fn moved_to(info: &ConnectionInfo, host: String, port: u16) -> ConnectionInfo {
    let address = match info.addr().clone() {
        ConnectionAddr::TcpTls { insecure, tls_params, .. } => {
            ConnectionAddr::TcpTls { host, port, insecure, tls_params }
        }
        _ => ConnectionAddr::Tcp(host, port),
    };
    info.clone().set_addr(address)
}

/// Whether another connection may do better. That is also so if the server has become a replica,
/// which Redis 6 tells a script only in words.
pub(super) fn is_broken(error: &RedisError) -> bool {
    let demoted = error.code() == Some("READONLY")
        || error.detail().is_some_and(|text| text.contains("READONLY"));
    demoted || error.is_io_error() || error.is_unrecoverable_error()
}
