//! Keeps a burst of guesses from all passing a counter before any of them has been counted.

use super::counts::Count;
use crate::{
    login::Engine,
    support::{error::Error, secret::Key},
};
use parking_lot::Mutex;
use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Weak},
    time::Instant,
};
use tokio::sync::Notify;

/// The gates of the counters that attempts are using just now.
#[derive(Default)]
pub(super) struct Gates(Arc<Mutex<HashMap<Key, Weak<Gate>>>>);

struct Gate {
    /// Attempts line up here. It holds the last refusal, with the time at which its read began.
    queue: tokio::sync::Mutex<Option<(Instant, Error)>>,
    /// The fingerprints of the guesses that have passed, and are not settled yet.
    in_flight: Mutex<Vec<String>>,
    settled: Notify,
    key: Key,
    gates: Arc<Mutex<HashMap<Key, Weak<Gate>>>>,
}

/// A guess that has passed a gate. Dropping it says that the guess is settled.
pub(super) struct Passage {
    gate: Arc<Gate>,
    fingerprint: String,
    /// The counter as it stood, unless the same guess was in flight already.
    pub(super) count: Option<Count>,
}

impl Gates {
    /// Waits until the counter under `key` has room for a guess beside those in flight, and fewer
    /// than `parallel` others are in flight. Copies of one guess count as one.
    pub(super) async fn pass<F: Future<Output = Result<Count, Error>>>(
        &self,
        engine: &Engine,
        key: Key,
        parallel: usize,
        fingerprint: &str,
        read: impl Fn() -> F,
    ) -> Result<Passage, Error> {
        let (gate, arrived) = (self.gate(key), Instant::now());
        let mut refusal = gate.queue.lock().await;
        // Without this, everyone in a long line would wait for a read that fails as the last did.
        if let Some((_, error)) = refusal.as_ref().filter(|(at, _)| *at > arrived) {
            return Err(error.clone());
        }
        let count = loop {
            let (settled, began) = (gate.settled.notified(), Instant::now());
            // This comes before the read, so a guess that settles meanwhile is in one of the two.
            let others: HashSet<String> = gate.in_flight.lock().iter().cloned().collect();
            if others.contains(fingerprint) {
                break None;
            }
            if others.len() < parallel {
                let found = read().await.and_then(|count| Ok((count.room(engine)?, count)));
                let (room, count) =
                    found.inspect_err(|error| *refusal = Some((began, error.clone())))?;
                if others.len() < room {
                    break Some(count);
                }
            }
            settled.await;
        };
        gate.in_flight.lock().push(fingerprint.into());
        Ok(Passage { gate: gate.clone(), fingerprint: fingerprint.into(), count })
    }

    fn gate(&self, key: Key) -> Arc<Gate> {
        let mut gates = self.0.lock();
        gates.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (queue, in_flight, settled) = Default::default();
            let gate = Arc::new(Gate { queue, in_flight, settled, key, gates: self.0.clone() });
            gates.insert(key, Arc::downgrade(&gate));
            gate
        })
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        let mut gates = self.gates.lock();
        if gates.get(&self.key).is_some_and(|gate| gate.strong_count() == 0) {
            gates.remove(&self.key);
        }
    }
}

impl Drop for Passage {
    fn drop(&mut self) {
        let mut in_flight = self.gate.in_flight.lock();
        if let Some(at) = in_flight.iter().position(|own| *own == self.fingerprint) {
            in_flight.swap_remove(at);
        }
        self.gate.settled.notify_waiters();
    }
}
