//! Counts the calls to a store or a realm, and makes them wait, fail or hang.

use parking_lot::Mutex;
use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};
use tower_keep::{
    BoxError, Key, Timestamp,
    store::{Inbox, Listing, Notice, Outcome, Page, Patch, Record, SessionStore},
};

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Health {
    #[default]
    Well,
    Failing,
    Hanging,
    /// A read fetches its record, and then waits for the health to change.
    ReadsLate,
    /// Each call takes this long.
    Slow(Duration),
    /// Writes fail, as when the server is full or read-only.
    RefusesWrites,
}

/// What may happen to a call. The chances are per hundred calls.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Roughness {
    /// A call waits up to this long on its way there, and again on its way back.
    longest_wait: Duration,
    /// The chance that it fails or hangs without having had any effect.
    lost_calls: u8,
    /// The chance that it has its effect, and then fails or hangs.
    lost_answers: u8,
}

impl Roughness {
    /// Calls only yield, so that tasks interleave.
    pub(crate) const YIELDS: Self =
        Self { longest_wait: Duration::ZERO, lost_calls: 0, lost_answers: 0 };
    pub(crate) const WAITS: Self = Self { longest_wait: Duration::from_millis(4), ..Self::YIELDS };
    pub(crate) const LOSES_CALLS: Self = Self { lost_calls: 5, ..Self::WAITS };
    pub(crate) const LOSES_ANSWERS: Self = Self { lost_calls: 3, lost_answers: 3, ..Self::WAITS };

    pub(crate) fn can_fail(self) -> bool {
        self.lost_calls + self.lost_answers > 0
    }
}

/// What happens to one call on its way there or back.
#[derive(Default)]
struct Leg {
    yields: u8,
    wait: Duration,
    health: Health,
}

impl Leg {
    fn draw(rng: &mut fastrand::Rng, longest_wait: Duration, lost: u8) -> Self {
        let health = match (rng.u8(..100) < lost, rng.u8(..4)) {
            (false, _) => Health::Well,
            (true, 0) => Health::Hanging,
            (true, _) => Health::Failing,
        };
        let wait = if rng.bool() { longest_wait.mul_f32(rng.f32()) } else { Duration::ZERO };
        Self { yields: rng.u8(..4), wait, health }
    }

    async fn travel(self) -> Result<(), BoxError> {
        for _ in 0..self.yields {
            tokio::task::yield_now().await;
        }
        if !self.wait.is_zero() {
            tokio::time::sleep(self.wait).await;
        }
        match self.health {
            Health::Failing => Err("it is down".into()),
            Health::Hanging => std::future::pending().await,
            _ => Ok(()),
        }
    }
}

#[derive(Default)]
pub(crate) struct Controls {
    pub(crate) health: Mutex<Health>,
    schedule: Mutex<Option<(Roughness, fastrand::Rng)>>,
    pub(crate) reads: AtomicUsize,
    writes: AtomicUsize,
    listed: AtomicUsize,
}

impl Controls {
    pub(crate) fn set(&self, health: Health) {
        *self.health.lock() = health;
    }

    /// Reads and writes since the last call.
    pub(crate) fn take(&self) -> (usize, usize) {
        (self.reads.swap(0, SeqCst), self.writes.swap(0, SeqCst))
    }

    /// How many records listings have asked for since the last call.
    pub(crate) fn take_listed(&self) -> usize {
        self.listed.swap(0, SeqCst)
    }

    /// From now on calls are this rough, by a schedule that `seed` decides.
    pub(crate) fn roughen(&self, roughness: Roughness, seed: u64) {
        *self.schedule.lock() = Some((roughness, fastrand::Rng::with_seed(seed)));
    }

    pub(crate) async fn pass<T>(
        &self,
        count: &AtomicUsize,
        call: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<T, BoxError> {
        let [mut there, back] = match &mut *self.schedule.lock() {
            Some((own, rng)) => [own.lost_calls, own.lost_answers]
                .map(|lost| Leg::draw(rng, own.longest_wait, lost)),
            None => Default::default(),
        };
        match *self.health.lock() {
            health @ (Health::Failing | Health::Hanging) => there.health = health,
            Health::RefusesWrites if std::ptr::eq(count, &self.writes) => {
                there.health = Health::Failing
            }
            Health::Slow(wait) => there.wait = wait,
            _ => {}
        }
        let outcome = async {
            there.travel().await?;
            call.await
        };
        let outcome = outcome.await;
        count.fetch_add(1, SeqCst);
        back.travel().await?;
        outcome
    }
}

#[derive(Clone)]
pub(crate) struct Watched<S>(pub(crate) S, pub(crate) Arc<Controls>);

impl<S> Watched<S> {
    pub(crate) fn new(store: S) -> (Self, Arc<Controls>) {
        let controls = Arc::<Controls>::default();
        (Self(store, controls.clone()), controls)
    }
}

impl<S: SessionStore> SessionStore for Watched<S> {
    async fn create(&self, key: Key, record: &Record) -> Result<bool, BoxError> {
        self.1.pass(&self.1.writes, self.0.create(key, record)).await
    }

    async fn read(&self, key: Key) -> Result<Option<Record>, BoxError> {
        let late = || *self.1.health.lock() == Health::ReadsLate;
        let (held, record) = (late(), self.1.pass(&self.1.reads, self.0.read(key)).await);
        while held && late() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        record
    }

    async fn patch(&self, key: Key, patch: &Patch) -> Result<Outcome, BoxError> {
        self.1.pass(&self.1.writes, self.0.patch(key, patch)).await
    }

    async fn rotate(&self, old: Key, new: Key, record: &Record) -> Result<bool, BoxError> {
        self.1.pass(&self.1.writes, self.0.rotate(old, new, record)).await
    }

    async fn delete(&self, key: Key) -> Result<bool, BoxError> {
        self.1.pass(&self.1.writes, self.0.delete(key)).await
    }

    async fn list(&self, listing: &Listing) -> Result<Page, BoxError> {
        self.1.listed.fetch_add(listing.limit, SeqCst);
        self.1.pass(&self.1.reads, self.0.list(listing)).await
    }

    async fn sweep(&self, now: Timestamp, limit: usize) -> Result<Vec<(Key, Record)>, BoxError> {
        self.0.sweep(now, limit).await
    }

    async fn verify(&self) -> Result<(), BoxError> {
        self.0.verify().await
    }

    fn pushes(&self) -> bool {
        self.0.pushes()
    }

    async fn publish(&self, notice: &Notice) -> Result<(), BoxError> {
        self.0.publish(notice).await
    }

    async fn listen(&self, inbox: &Inbox) -> Result<(), BoxError> {
        self.0.listen(inbox).await
    }
}
