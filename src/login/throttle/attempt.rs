//! One login's way through the throttle.

use super::{
    counts::{self, Counters},
    gate::Passage,
};
use crate::{
    login::Engine,
    realm::{LoginError, LoginFailure},
    support::{error::Error, log, task::Interest},
};
use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
};
use tokio::sync::OwnedSemaphorePermit;

/// How many different guesses from one address an instance checks side by side. For one account it
/// checks one at a time.
const PARALLEL_PER_ADDRESS: usize = 8;

/// Credentials that someone could find by trying.
pub(crate) struct Guess<'a> {
    pub(crate) username: Option<&'a str>,
    /// `None` if two guesses cannot be compared.
    pub(crate) secret: Option<&'a str>,
}

/// It gives up its turn when it is settled, and its place when it is dropped.
pub(crate) struct Attempt {
    engine: Arc<Engine>,
    interest: Interest,
    address: Option<IpAddr>,
    needs_place: bool,
    /// `None` if nothing is counted.
    counters: Option<Counters>,
    place: Option<OwnedSemaphorePermit>,
    of_account: Option<Passage>,
    of_address: Option<Passage>,
    counts_in_any_case: AtomicBool,
}

impl Attempt {
    pub(crate) fn new(
        engine: &Arc<Engine>,
        guess: Option<Guess<'_>>,
        address: Option<IpAddr>,
        interest: &Interest,
    ) -> Self {
        let counted = guess.as_ref().filter(|_| !engine.policy.throttle.window.is_zero());
        if counted.is_some() && address.is_none() {
            engine.throttle.warned_of_no_address.call_once(|| {
                tracing::warn!(
                    target: log::THROTTLE,
                    "the client's address is unknown, so failed logins count for an account from \
                     anywhere; serve with `into_make_service_with_connect_info::<SocketAddr>()`"
                );
            });
        }
        Self {
            counters: counted.map(|guess| {
                Counters::new(engine, guess.username, address, &guess.fingerprint(engine))
            }),
            engine: engine.clone(),
            interest: interest.clone(),
            address,
            needs_place: guess.is_some(),
            place: None,
            of_account: None,
            of_address: None,
            counts_in_any_case: AtomicBool::new(false),
        }
    }

    /// The same counters, with no turn and no place.
    pub(super) fn idle_copy(&self) -> Self {
        Self {
            counters: self.counters.clone(),
            ..Self::new(&self.engine, None, self.address, &self.interest)
        }
    }

    /// The same guess for another name, unless that has the same count. Its address counts it only once.
    pub(super) fn under_other_name(&self, name: &str, secret: &str) -> Option<Self> {
        let fingerprint =
            Guess { username: Some(name), secret: Some(secret) }.fingerprint(&self.engine);
        let mut counters = Counters::new(&self.engine, Some(name), self.address, &fingerprint);
        counters.address = None;
        (counters.account != self.counters.as_ref()?.account)
            .then(|| Self { counters: Some(counters), ..self.idle_copy() })
    }

    pub(crate) fn interest(&self) -> &Interest {
        &self.interest
    }

    /// Refuses the attempt if a counter is full, and takes no turn.
    pub(crate) async fn check_counts(&self) -> Result<(), Error> {
        let (Some(counters), engine) = (&self.counters, &*self.engine) else { return Ok(()) };
        if let Some(keys) = counters.account {
            counts::of_account(engine, keys).await?.room(engine)?;
        }
        if let Some(key) = counters.address {
            counts::of_address(engine, key).await?.room(engine)?;
        }
        Ok(())
    }

    /// Waits until the guess may be checked, or refuses it.
    pub(crate) async fn wait_for_turn(&mut self) -> Result<(), Error> {
        let (engine, interest) = (&*self.engine, &self.interest);
        self.place = self.needs_place.then(|| engine.hasher.take_place()).transpose()?;
        let Some(Counters { account, address, fingerprint }) = &self.counters else {
            return Ok(());
        };
        let gates = &engine.throttle.gates;
        if let Some(keys) = *account {
            let passage =
                gates.pass(engine, keys[0], 1, fingerprint, || counts::of_account(engine, keys));
            self.of_account = Some(interest.while_it_lasts(passage).await??);
        }
        if let Some(key) = *address {
            let passage = gates.pass(engine, key, PARALLEL_PER_ADDRESS, fingerprint, || {
                counts::of_address(engine, key)
            });
            self.of_address = Some(interest.while_it_lasts(passage).await??);
        }
        Ok(())
    }

    /// Has the guess count as wrong, although its check did not get as far as a verdict.
    pub(crate) fn count_in_any_case(&self) {
        self.counts_in_any_case.store(true, SeqCst);
    }

    /// Has the guess count as wrong if `is_wrong`, which is awaited in the background, says so.
    pub(crate) fn count_later(&self, is_wrong: impl Future<Output = bool> + Send + 'static) {
        let (Some(counters), engine) = (self.counters.clone(), self.engine.clone()) else { return };
        tokio::spawn(async move {
            if is_wrong.await {
                counters.add_failure(&engine).await;
            }
        });
    }

    /// Counts a wrong guess, or clears the account's count from this address after a right one.
    pub(crate) async fn settle<T>(
        &mut self,
        mut outcome: Result<T, LoginError>,
    ) -> Result<T, LoginError> {
        let (of_account, _of_address) = (self.of_account.take(), self.of_address.take());
        let Some(counters) = &self.counters else { return outcome };
        let count = of_account.as_ref().and_then(|passage| passage.count.as_ref());
        match &mut outcome {
            Ok(_) => {
                if count.is_some_and(|count| !count.failures.is_empty())
                    && let Err(error) = counters.clear_own_failures(&self.engine).await
                {
                    tracing::warn!(target: log::THROTTLE, %error, "a count of failed logins was not cleared");
                }
            }
            Err(error) => {
                let is_wrong = matches!(
                    error.failure(),
                    LoginFailure::UnknownAccount | LoginFailure::WrongCredentials
                );
                error.repeated = of_account.is_some()
                    && count.is_none_or(|count| count.failures.contains_key(&counters.fingerprint));
                if is_wrong || self.counts_in_any_case.load(SeqCst) {
                    counters.add_failure(&self.engine).await;
                }
            }
        }
        outcome
    }
}

impl Guess<'_> {
    /// It goes into the store. Its key does not, so a reader of the store learns nothing from it.
    fn fingerprint(&self, engine: &Engine) -> String {
        static UNIQUE: AtomicU64 = AtomicU64::new(0);
        let number =
            self.secret.map_or_else(|| UNIQUE.fetch_add(1, SeqCst) + 1, |_| 0).to_be_bytes();
        let [name, secret] =
            [self.username, self.secret].map(|text| text.unwrap_or_default().as_bytes());
        let mut fingerprint = engine.hasher.fingerprint(&[&number, name, secret]);
        fingerprint.truncate(12);
        fingerprint
    }
}
