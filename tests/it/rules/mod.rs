//! URL rules, guards and denials.

mod build_errors;
mod caching;
mod cross_site;
mod denials;
mod explain;
mod extensions;
mod filters;
mod paths;
mod proxies;

use crate::support::Client;

/// The statuses for a stranger, `guest`, `clerk` and `admin`.
async fn statuses(client: &Client, line: &str) -> [u16; 4] {
    let mut statuses = [client.fresh().status(line).await; 4];
    for (status, name) in statuses[1..].iter_mut().zip(["guest", "clerk", "admin"]) {
        *status = client.device_of(name).await.status(line).await;
    }
    statuses
}
