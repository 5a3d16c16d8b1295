//! A provider's document, which is fetched on first use and kept through outages.

use crate::support::{
    clock::Timestamp,
    error::Error,
    log,
    task::{BoxFuture, detach},
};
use parking_lot::Mutex;
use std::{sync::Arc, time::Duration};
use tokio::time::Instant;

const USUAL_LIFE: Duration = Duration::from_mins(10);
const SHORTEST_LIFE: Duration = Duration::from_mins(1);
const LONGEST_LIFE: Duration = Duration::from_hours(24);
const AFTER_A_FAILURE: Duration = Duration::from_secs(1);
/// How long a request waits for a newer copy while there is an old one.
const PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Remote<T> {
    state: Mutex<State<T>>,
    /// Held during a fetch.
    turn: tokio::sync::Mutex<()>,
}

struct State<T> {
    /// With the time until which it is fresh.
    copy: Option<(Arc<T>, Timestamp)>,
    /// When the last fetch ended, and its error if it failed.
    last: Option<(Instant, Option<Error>)>,
}

/// Boxed, since these nest, and an unoptimised build keeps several copies of a future on the stack.
pub(super) type Fetch<T> = BoxFuture<'static, Result<(T, Option<Duration>), Error>>;

impl<T: Send + Sync + 'static> Remote<T> {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self { state: Mutex::new(State { copy: None, last: None }), turn: ().into() })
    }

    /// Takes the copy that `old` has, as one to fall back on.
    pub(super) fn inherit(&self, old: &Self) {
        let copy = old.state.lock().copy.clone();
        let own = &mut self.state.lock().copy;
        *own = own.take().or(copy.map(|(copy, _)| (copy, Timestamp::from_millis(0))));
    }

    pub(super) async fn get(
        self: &Arc<Self>,
        now: Timestamp,
        fetch: Fetch<T>,
    ) -> Result<Arc<T>, Error> {
        let copy = self.state.lock().copy.clone();
        match copy {
            Some((copy, until)) if now < until || self.turn.try_lock().is_err() => Ok(copy),
            Some((copy, _)) => Ok(tokio::time::timeout(PATIENCE, self.renew(now, fetch))
                .await
                .ok()
                .and_then(Result::ok)
                .unwrap_or(copy)),
            None => self.renew(now, fetch).await,
        }
    }

    /// Fetches it now, unless a fetch ends while this waits for its turn, or has just failed.
    pub(super) async fn renew(
        self: &Arc<Self>,
        now: Timestamp,
        fetch: Fetch<T>,
    ) -> Result<Arc<T>, Error> {
        let (own, asked) = (self.clone(), Instant::now());
        detach(async move {
            let _turn = own.turn.lock().await;
            let is_recent = |(ended, error): &(Instant, Option<Error>)| *ended > asked || (error.is_some() && ended.elapsed() < AFTER_A_FAILURE);
            if !own.state.lock().last.as_ref().is_some_and(is_recent) {
                let outcome = fetch.await;
                let state = &mut *own.state.lock();
                state.last = Some((Instant::now(), outcome.as_ref().err().cloned()));
                match outcome {
                    Ok((value, life)) => state.copy = Some((value.into(), now + life.unwrap_or(USUAL_LIFE).clamp(SHORTEST_LIFE, LONGEST_LIFE))),
                    Err(error) => tracing::warn!(target: log::PROVIDER, %error, "a provider's document was not fetched"),
                }
            }
            own.outcome()
 }).await
    }

    /// What came of the last fetch, after one that is under way has ended.
    pub(super) async fn latest(self: &Arc<Self>) -> Result<Arc<T>, Error> {
        let own = self.clone();
        detach(async move {
            let _turn = own.turn.lock().await;
            own.outcome()
        })
        .await
    }

    fn outcome(&self) -> Result<Arc<T>, Error> {
        match &*self.state.lock() {
            State { last: Some((_, Some(error))), .. } => Err(error.clone()),
            State { copy, .. } => copy
                .clone()
                .map(|(copy, _)| copy)
                .ok_or_else(|| Error::unavailable("the provider", "it has not been asked")),
        }
    }
}
