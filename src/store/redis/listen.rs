//! Hears the notices of all buckets.
//!
//! A cluster can lose notices without closing any connection, so each bucket numbers its own. A
//! heartbeat goes through the main bucket alone. It is held back until every shard's notices have
//! arrived up to the numbers that the shards gave after it, so that it vouches for them too.

use super::{bucket::Bucket, connection::Connector};
use crate::{
    session::{Inbox, Notice},
    support::error::BoxError,
};
use futures_util::{StreamExt, future::try_join_all};
use std::collections::VecDeque;

/// Returns when a notice may have been lost.
pub(super) async fn listen(
    connector: &Connector,
    main: &Bucket,
    shards: &[Bucket],
    inbox: &Inbox,
) -> Result<(), BoxError> {
    let client = connector.listener().await?;
    let mut subscription = client.get_async_pubsub().await?;
    let channels: Vec<&str> =
        shards.iter().chain([main]).map(|bucket| bucket.channel.as_str()).collect();
    subscription.subscribe(&channels).await?;
    let counts = async || try_join_all(shards.iter().map(Bucket::count)).await;
    let hear = async {
        let (start, mut heard) = (counts().await?, vec![None; channels.len()]);
        let (mut messages, mut held) = (subscription.on_message(), VecDeque::new());
        while let Some(message) = messages.next().await {
            let Some(from) = channels.iter().position(|name| *name == message.get_channel_name())
            else {
                continue;
            };
            let text = String::from_utf8_lossy(message.get_payload_bytes());
            let (number, notice) = text.split_once(' ').unwrap_or_default();
            let (number, notice) = (number.parse::<u64>().unwrap_or(0), Notice::parse(notice));
            let follows = match heard[from].replace(number) {
                Some(last) => last + 1 == number,
                None => start.get(from).is_none_or(|start| number <= start + 1),
            };
            if !follows || held.len() > 1000 {
                return Err("notices were lost".into());
            }
            if !shards.is_empty() && inbox.relies_on(&notice) {
                held.push_back((notice, counts().await?));
            } else {
                inbox.deliver(&notice);
            }
            let has_arrived = |(shard, count): (usize, &u64)| {
                heard[shard].unwrap_or(0).max(start[shard]) >= *count
            };
            while let Some((heartbeat, _)) =
                held.pop_front_if(|(_, counts)| counts.iter().enumerate().all(has_arrived))
            {
                inbox.deliver(&heartbeat);
            }
        }
        Ok(())
    };
    tokio::select! {
        ended = hear => ended,
        () = connector.failover(client.get_connection_info().addr()) => Err("the primary has changed".into()),
    }
}
