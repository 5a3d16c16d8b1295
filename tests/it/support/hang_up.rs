//! Clients that go away in the middle of a request.

use futures_util::FutureExt;
use std::{panic::AssertUnwindSafe, task::Poll};

/// Drops `request` when it waits for the `waits`th time, counted from 0, as a server does when its
/// client hangs up. `None` if that happened, or if the request panicked.
pub(crate) async fn hang_up_after<T>(
    mut waits: usize,
    request: impl Future<Output = T>,
) -> Option<T> {
    let mut request = Box::pin(AssertUnwindSafe(request).catch_unwind());
    std::future::poll_fn(|cx| match (request.poll_unpin(cx), waits.checked_sub(1)) {
        (Poll::Ready(outcome), _) => Poll::Ready(outcome.ok()),
        (Poll::Pending, None) => Poll::Ready(None),
        (Poll::Pending, Some(left)) => {
            waits = left;
            Poll::Pending
        }
    })
    .await
}
