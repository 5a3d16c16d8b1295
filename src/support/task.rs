//! Helpers for calls into plug-ins and for background work.

use crate::support::error::{BoxError, Error};
use std::{pin::Pin, time::Duration};

pub(crate) type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// Runs one call to a store or realm; its failure or silence becomes an outage.
pub(crate) async fn within<T>(
    limit: Duration,
    what: &str,
    call: impl Future<Output = Result<T, BoxError>>,
) -> Result<T, Error> {
    deadline(limit, what, async { call.await.map_err(|e| Error::unavailable(what, e)) }).await
}

pub(crate) async fn deadline<T, E: From<Error>>(
    limit: Duration,
    what: &str,
    call: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    tokio::time::timeout(limit, call).await.unwrap_or_else(|_| {
        Err(Error::unavailable(what, format!("no answer within {limit:?}")).into())
    })
}

/// A task that stops when its owner is dropped.
#[derive(Debug)]
pub(crate) struct Background(tokio::task::JoinHandle<()>);

impl Background {
    pub(crate) fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Runs a closure when dropped, so that it also runs when a future is cancelled.
pub(crate) struct OnDrop<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
