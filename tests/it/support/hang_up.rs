//! Clients that go away in the middle of a request.

use futures_util::FutureExt;
use std::task::Poll;

/// Drops `request` when it waits for the `waits`th time, counted from 0, as a server does when its
/// client hangs up. `None` if that happened.
pub(crate) async fn hang_up_after<T>(
    mut waits: usize,
    request: impl Future<Output = T>,
) -> Option<T> {
    let mut request = Box::pin(request);
    std::future::poll_fn(|cx| match (request.poll_unpin(cx), waits.checked_sub(1)) {
        (Poll::Ready(outcome), _) => Poll::Ready(Some(outcome)),
        (Poll::Pending, None) => Poll::Ready(None),
        (Poll::Pending, Some(left)) => {
            waits = left;
            Poll::Pending
        }
    })
    .await
}
