//! The scenarios of every store, over a store and a realm that wait, fail and hang.

use crate::{
    stores::scenarios::{self, Pair},
    support::{PushingStore, Roughness},
};
use tower_keep::store::MemoryStore;

/// Even seeds push their changes, and so cache sessions; odd ones read the store each time.
async fn pair(roughness: Roughness, seed: u64) -> Pair {
    let (pushing, plain) = (PushingStore::default(), MemoryStore::new());
    let pair = match seed % 2 {
        0 => Pair::new([pushing.clone(), pushing], |same| same).await,
        _ => Pair::new([plain.clone(), plain], |same| same).await,
    };
    pair.roughened(roughness, seed)
}

#[tokio::test(start_paused = true)]
async fn they_hold_while_the_store_and_the_realm_wait() {
    for seed in 0..8 {
        println!("seed {seed}");
        scenarios::races(async |_| pair(Roughness::WAITS, seed).await).await;
        scenarios::a_long_request_does_not_move_time_back(pair(Roughness::WAITS, seed).await).await;
        scenarios::instances_share_their_count_of_failures(pair(Roughness::WAITS, seed).await)
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn they_hold_for_clients_that_try_again_while_calls_fail_and_hang() {
    for seed in 0..8 {
        println!("seed {seed}");
        scenarios::races(async |_| pair(Roughness::LOSES_CALLS, seed).await).await;
    }
}
