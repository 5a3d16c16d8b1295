//! Helpers for calls into plug-ins and for background work.

use super::error::ErrorKind;
use crate::support::error::{BoxError, Error};
use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    task::{Context, Poll, Waker},
    time::Duration,
};
use tokio::sync::Notify;
use tracing::Instrument;

pub(crate) type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// Runs one call to a store or a realm. Its failure, its panic or its silence becomes an outage.
pub(crate) async fn within<T>(
    limit: Duration,
    what: &str,
    call: impl Future<Output = Result<T, BoxError>>,
) -> Result<T, Error> {
    deadline(limit, what, async {
        catch_panic(call).await.flatten().map_err(|error| Error::unavailable(what, error))
    })
    .await
}

/// The panic hook has reported the panic already, so the error only says that there was one.
pub(crate) async fn catch_panic<T>(call: impl Future<Output = T>) -> Result<T, BoxError> {
    let mut call = pin!(call);
    std::future::poll_fn(|cx| match catch_unwind(AssertUnwindSafe(|| call.as_mut().poll(cx))) {
        Ok(poll) => poll.map(Ok),
        Err(_) => Poll::Ready(Err("it panicked".into())),
    })
    .await
}

/// Runs `work` to its end, whether or not the returned future is polled again.
///
/// Every operation that an app or a server can await goes through this. Such a future may be
/// dropped, or lie unpolled in a `select!`; the work must then neither stop halfway nor keep hold
/// of a lock, a connection or a load that others share. Work that needs no wait gets no task.
pub(crate) async fn detach<T: Send + 'static, E: From<Error> + Send + 'static>(
    work: impl Future<Output = Result<T, E>> + Send + 'static,
) -> Result<T, E> {
    let mut work = Box::pin(catch_panic(work));
    // The task polls it again at once, which replaces this waker.
    let first = work.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    let outcome = match first {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => {
            tokio::spawn(work.in_current_span()).await.unwrap_or_else(|error| Err(error.into()))
        }
    };
    outcome.unwrap_or_else(|error| Err(Error::unavailable("an operation", error).into()))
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

/// Tells detached work whether anyone still waits for its result.
#[derive(Clone, Default)]
pub(crate) struct Interest(Arc<(AtomicBool, Notify)>);

impl Interest {
    /// The interest is lost when this guard is dropped.
    pub(crate) fn guard(&self) -> impl Send + use<> {
        let own = self.0.clone();
        OnDrop(move || {
            own.0.store(true, SeqCst);
            own.1.notify_waiters();
        })
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.0.0.load(SeqCst)
    }

    /// Runs `work`, but drops it and fails once the interest is lost.
    pub(crate) async fn while_it_lasts<T>(
        &self,
        work: impl Future<Output = T>,
    ) -> Result<T, Error> {
        let lost = self.0.1.notified();
        self.require()?;
        tokio::select! {
            biased;
            () = lost => Err(abandoned()),
            outcome = work => Ok(outcome),
        }
    }

    pub(crate) fn require(&self) -> Result<(), Error> {
        if self.is_lost() { Err(abandoned()) } else { Ok(()) }
    }
}

fn abandoned() -> Error {
    Error::new(ErrorKind::Unavailable, "the client hung up")
}
