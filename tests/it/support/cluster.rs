//! A Redis Cluster of three masters.

use super::{
    eventually,
    servers::{Server, redis_cli, spare_port},
};

pub(crate) struct Cluster {
    pub(crate) nodes: Vec<Server>,
}

impl Cluster {
    /// The first three nodes are the masters.
    pub(crate) async fn start(replicas_each: usize) -> Self {
        let mut nodes = Vec::new();
        for _ in 0..3 * (1 + replicas_each) {
            let settings = format!(
                "cluster-enabled yes\ncluster-port {}\ncluster-node-timeout 2000\nrepl-diskless-sync-delay 0\nrepl-ping-replica-period 1",
                spare_port()
            );
            nodes.push(Server::redis(&settings).await);
        }
        let addresses: Vec<_> = nodes.iter().map(address).collect();
        let create = format!(
            "--cluster create {} --cluster-replicas {replicas_each} --cluster-yes",
            addresses.join(" ")
        );
        ask(&nodes[0], &create);
        let is_ready = |node: &Server| {
            ask(node, "cluster info").contains("cluster_state:ok")
                && !ask(node, "info replication").contains("master_link_status:down")
        };
        eventually("the cluster forms", async || nodes.iter().all(is_ready)).await;
        Self { nodes }
    }

    /// It names the first node alone.
    pub(crate) fn url(&self, sharded: bool) -> String {
        format!("redis+cluster://{}?sharded={sharded}", address(&self.nodes[0]))
    }

    /// Moves so many slots from one master to another.
    pub(crate) async fn reshard(&self, from: usize, to: usize, slots: usize) {
        let [source, target] = [from, to].map(|at| ask(&self.nodes[at], "cluster myid"));
        let command = format!(
            "--cluster reshard {} --cluster-from {source} --cluster-to {target} --cluster-slots {slots} --cluster-pipeline 1 --cluster-yes",
            address(&self.nodes[0])
        );
        let port = self.nodes[0].port;
        tokio::task::spawn_blocking(move || {
            redis_cli(port, &command.split(' ').collect::<Vec<_>>())
        })
        .await
        .unwrap();
    }
}

fn address(node: &Server) -> String {
    format!("127.0.0.1:{}", node.port)
}

/// Sends a command whose arguments hold no spaces.
pub(crate) fn ask(node: &Server, command: &str) -> String {
    redis_cli(node.port, &command.split(' ').collect::<Vec<_>>())
}
