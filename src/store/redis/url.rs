//! Reads the URL of a Redis server, a group under Sentinel, or a cluster.

use super::{cluster::Cluster, connection::Connector, sentinel::Sentinels, server::Server};
use crate::support::{error::BoxError, log};
use redis::{Client, IntoConnectionInfo};
use std::sync::Arc;

/// The connector, and whether the URL asks for shards. An error never quotes the URL.
pub(super) fn parse(url: &str) -> Result<(Connector, bool), BoxError> {
    let (scheme, rest) =
        url.split_once("://").ok_or("a Redis URL starts with `redis://` or `rediss://`")?;
    let (base, kind) = scheme.split_once('+').unwrap_or((scheme, ""));
    if matches!(base, "rediss" | "valkeys") {
        // With two providers linked in and none chosen, the client would panic.
        let _ = Arc::unwrap_or_clone(crate::support::tls::provider()).install_default();
    }
    let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let (path, query) = path.split_once('?').unwrap_or((path, ""));
    let parameter =
        |name: &str| query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    for name in query.split('&').filter_map(|pair| Some(pair.split_once('=')?.0)) {
        if !matches!(name, "sharded" | "sentinel_username" | "sentinel_password" | "protocol")
            && !base.contains("unix")
            && kind != "unix"
        {
            let help = "the options are `sharded`, `sentinel_username`, `sentinel_password` and `protocol`";
            tracing::warn!(target: log::STORE, help, "an option of the Redis URL is unknown, and is ignored");
        }
    }
    let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    let each = |login: &str| {
        hosts
            .split(',')
            .map(|host| format!("{base}://{login}{host}").into_connection_info())
            .collect::<Result<Vec<_>, _>>()
    };
    let sharded = match (parameter("sharded"), kind) {
        (None | Some("false"), _) => false,
        (Some("true"), "cluster") => true,
        _ => return Err("`sharded` is `true` or `false`, and only for `redis+cluster://`".into()),
    };
    let connector = match kind {
        "cluster" => Connector::Cluster(Cluster::new(each(login)?)),
        "sentinel" => {
            let path = path.trim_start_matches('/');
            let (name, database) = path.split_once('/').unwrap_or((path, "0"));
            if name.is_empty() {
                return Err("name the primary, as in `redis+sentinel://host:26379/mymaster`".into());
            }
            let primary = format!("{base}://{login}primary/{database}").into_connection_info()?;
            let user = parameter("sentinel_username").unwrap_or_default();
            let own_login =
                parameter("sentinel_password").map(|password| format!("{user}:{password}@"));
            Connector::Server(
                Server::under(Sentinels::new(each(&own_login.unwrap_or_default())?, name, primary))
                    .into(),
            )
        }
        _ => Connector::Server(Server::at(Client::open(url)?).into()),
    };
    Ok((connector, sharded))
}
