//! Shows whether a login computes a hash, without timing it.
//!
//! Hashes run on tokio's blocking threads. The runtime here has only one, which a test can occupy.

use std::time::Duration;

pub(crate) fn with_one_hashing_thread(test: impl Future<Output = ()>) {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.max_blocking_threads(1).enable_all().build().unwrap().block_on(test);
}

/// Hashes that start from now on wait until this is dropped.
pub(crate) struct HeldHashes(std::sync::mpsc::Sender<()>);

pub(crate) fn hold_hashes() -> HeldHashes {
    let (release, released) = std::sync::mpsc::channel();
    tokio::task::spawn_blocking(move || released.recv());
    HeldHashes(release)
}

/// Whether `request` is still waiting after all that is ready to run has run.
pub(crate) async fn is_stuck(request: &mut (impl Future + Unpin)) -> bool {
    tokio::time::timeout(Duration::from_millis(300), request).await.is_err()
}
