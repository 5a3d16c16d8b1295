//! Seeded interleavings over two instances, held against a simple model.
//!
//! Each round runs a few requests side by side; some are dropped halfway and some panic. The model
//! knows for each id whether it must be live, must be dead, or may be either, and then looks.

use crate::support::{
    Client, Controls, PushingStore, Roughness, UserTable, Watched, hang_up_after, minutes, routes,
    start_with, usual_over,
};
use axum::routing::get;
use futures_util::{FutureExt, future::join_all};
use std::{collections::BTreeSet, panic::AssertUnwindSafe, sync::Arc, time::Duration};
use tower_keep::{SecurityManager, Session, SessionCache, Subject, testing::FakeClock};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Op {
    Login(&'static str),
    /// A new id for an existing session.
    Relogin(usize),
    Write(usize),
    WriteAndPanic(usize),
    Logout(usize),
    Revoke(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    Live,
    Either,
    Dead,
}

#[derive(Clone)]
struct Known {
    device: Client,
    user: &'static str,
    fate: Fate,
    born: u64,
    /// The session that the device had before this one.
    predecessor: Option<usize>,
    /// Writes that were confirmed.
    values: BTreeSet<String>,
}

struct World {
    instances: Vec<(SecurityManager, Client)>,
    known: Vec<Known>,
    rng: fastrand::Rng,
    now: u64,
    /// Those of each instance's store, and of the realm.
    controls: Vec<Arc<Controls>>,
    roughness: Roughness,
}

impl World {
    fn roughen(&mut self, roughness: Roughness) {
        self.controls.iter().for_each(|controls| controls.roughen(roughness, self.rng.u64(..)));
    }

    fn pick(&mut self) -> Op {
        let user = ["clerk", "admin"][self.rng.usize(..2)];
        let recent = self.known.len().saturating_sub(self.rng.usize(1..5));
        match if self.known.is_empty() { 0 } else { self.rng.u8(..20) } {
            0..4 => Op::Login(user),
            4..7 => Op::Relogin(recent),
            7..15 => Op::Write(recent),
            15..17 => Op::WriteAndPanic(recent),
            17..19 => Op::Logout(recent),
            _ => Op::Revoke(user),
        }
    }

    /// The device afterwards, if the operation was confirmed.
    async fn perform(&self, op: Op, instance: usize, name: &str) -> Option<Client> {
        let (security, stranger) = &self.instances[instance];
        let (mut device, user) = match op {
            Op::Login(user) | Op::Revoke(user) => (stranger.fresh(), user),
            Op::Relogin(at) | Op::Write(at) | Op::WriteAndPanic(at) | Op::Logout(at) => {
                (self.known[at].device.at(stranger), self.known[at].user)
            }
        };
        let confirmed = match op {
            Op::Login(_) | Op::Relogin(_) => device.try_login(user, "pw").await.status == 200,
            Op::Write(_) => device.status(&format!("/write/{name}")).await == 200,
            Op::WriteAndPanic(_) => device.status("/panic").await == 200,
            Op::Logout(_) => device.status("/logout").await == 303,
            Op::Revoke(_) => security.end_sessions_of(user).await.is_ok(),
        };
        confirmed.then_some(device)
    }

    async fn round(&mut self, round: usize) {
        self.roughen(self.roughness);
        let plan: Vec<_> = (0..self.rng.usize(1..6))
            .map(|n| {
                (
                    self.pick(),
                    self.rng.usize(..2),
                    format!("v{round}-{n}"),
                    if self.rng.u8(..5) == 0 { self.rng.usize(..12) } else { usize::MAX },
                )
            })
            .collect();
        let outcomes = join_all(plan.iter().map(|(op, instance, name, waits)| {
            // One operation panics on purpose.
            let request = AssertUnwindSafe(self.perform(*op, *instance, name)).catch_unwind();
            hang_up_after(*waits, request.map(|outcome| outcome.ok().flatten()))
        }))
        .await;
        let (before, user_of) = (self.known.clone(), |at: usize| self.known[at].user);
        let touches = |op: Op, at: usize| {
            matches!(op, Op::Relogin(own) | Op::Logout(own) if own == at)
                || op == Op::Revoke(user_of(at))
        };
        let takes_over = |op: Op, at: usize| before[at].predecessor.map(Op::Relogin) == Some(op);
        let rivals: Vec<_> = (0..before.len())
            .map(|at| {
                plan.iter().filter(|(op, ..)| touches(*op, at) || takes_over(*op, at)).count()
            })
            .collect();
        let ending: Vec<Vec<_>> = plan
            .iter()
            .map(|(op, ..)| (0..before.len()).filter(|at| touches(*op, *at)).collect())
            .collect();

        let outcomes: Vec<_> = outcomes.into_iter().map(Option::flatten).collect();
        for (((op, _, name, waits), outcome), ending) in plan.iter().zip(&outcomes).zip(ending) {
            for at in ending {
                self.known[at].fate = self.known[at].fate.max(if outcome.is_some() {
                    Fate::Dead
                } else {
                    Fate::Either
                });
            }
            if let Op::Write(at) = *op {
                assert!(
                    outcome.is_none() || before[at].fate == Fate::Live,
                    "an ended session took a write"
                );
                assert!(
                    outcome.is_some()
                        || before[at].fate == Fate::Dead
                        || rivals[at] > 0
                        || *waits != usize::MAX
                        || self.roughness.can_fail(),
                    "a write was refused"
                );
                self.known[at].values.extend(outcome.as_ref().map(|_| name.clone()));
            }
        }
        // A device that logs in again with its old cookie takes over the session that it never got.
        let relogins = |at| plan.iter().filter(|(op, ..)| *op == Op::Relogin(at)).count();
        for known in &mut self.known {
            if known.predecessor.is_some_and(|at| relogins(at) > 0) {
                known.fate = known.fate.max(Fate::Either);
            }
        }
        for ((op, ..), device) in plan.iter().zip(outcomes) {
            let predecessor = if let Op::Relogin(at) = *op { Some(at) } else { None };
            let (user, values) = match *op {
                Op::Login(user) => (user, BTreeSet::new()),
                // Even writes beside the rotation carry over, once they are confirmed.
                Op::Relogin(at) if rivals[at] == 1 && before[at].fate == Fate::Live => {
                    (before[at].user, self.known[at].values.clone())
                }
                Op::Relogin(at) => (before[at].user, BTreeSet::new()),
                _ => continue,
            };
            let taken_over = predecessor.is_some_and(|at| relogins(at) > 1);
            let fate = if taken_over || plan.iter().any(|(op, ..)| *op == Op::Revoke(user)) {
                Fate::Either
            } else {
                Fate::Live
            };
            self.known.extend(device.map(|device| Known {
                device,
                user,
                fate,
                born: self.now,
                predecessor,
                values,
            }));
        }
    }

    async fn look(&mut self, context: &str) {
        // This lets notices arrive, and work end that has outlived its request.
        self.roughen(Roughness::YIELDS);
        tokio::time::sleep(Duration::from_millis(if self.roughness.can_fail() {
            1500
        } else {
            200
        }))
        .await;
        let recent = self.known.len().saturating_sub(12);
        for known in &mut self.known[recent..] {
            for (_, instance) in &self.instances {
                let who = known.device.at(instance).who().await;
                let found = if who.is_some() { Fate::Live } else { Fate::Dead };
                assert!(
                    known.fate == found || known.fate == Fate::Either,
                    "{context}: {:?}, but it is {found:?}",
                    known.fate
                );
                known.fate = found;
                let values = known.device.at(instance).go("/open/values").await.json();
                assert!(
                    who.is_none_or(|who| who == known.user
                        && known.values.iter().all(|name| values[name] == 1)),
                    "{context}: a write was lost"
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn interleavings_agree_with_the_model() {
    agrees(Roughness::YIELDS, 0..12).await;
}

#[tokio::test(start_paused = true)]
async fn the_model_holds_while_the_store_and_the_realm_wait() {
    agrees(Roughness::WAITS, 20..26).await;
}

#[tokio::test(start_paused = true)]
async fn the_model_holds_while_calls_and_their_answers_are_lost() {
    agrees(Roughness::LOSES_ANSWERS, 40..48).await;
}

async fn agrees(roughness: Roughness, seeds: std::ops::Range<u64>) {
    let (mut live, mut dead, count) = (0, 0, seeds.clone().count());
    for seed in seeds {
        let users = UserTable::of("users", &[("clerk", "pw", &[]), ("admin", "pw", &[])]);
        let mut all_controls = vec![users.controls.clone()];
        let (clock, store, mut instances) = (FakeClock::new(), PushingStore::default(), Vec::new());
        for _ in 0..2 {
            let (store, controls) = Watched::new(store.clone());
            all_controls.push(controls);
            let write =
                async |session: Session, axum::extract::Path(name): axum::extract::Path<String>| {
                    session.insert(&name, 1).await
                };
            let panic = async |subject: Subject| -> () {
                std::panic::resume_unwind(Box::new(subject.session().insert("doomed", 1).await))
            };
            let cache =
                if seed % 2 == 0 { SessionCache::For(minutes(600)) } else { SessionCache::Off };
            let settings = usual_over(&users)
                .store(store)
                .clock(&clock)
                .absolute_timeout(minutes(90))
                .call_timeout(Duration::from_millis(50))
                .session_cache(cache);
            instances.push(
                start_with(
                    settings,
                    routes().route("/write/{name}", get(write)).route("/panic", get(panic)),
                )
                .await,
            );
        }
        let mut world = World {
            instances,
            known: Vec::new(),
            rng: fastrand::Rng::with_seed(seed),
            now: 0,
            controls: all_controls,
            roughness,
        };
        for round in 0..40 {
            world.round(round).await;
            world.look(&format!("seed {seed}, round {round}")).await;
            // Looking has touched them all.
            let wait = [0, 0, 0, 0, 0, 5, 5, 20, 20, 31][world.rng.usize(..10)];
            clock.advance(minutes(wait));
            world.now += wait;
            world
                .known
                .iter_mut()
                .filter(|known| wait > 30 || world.now >= known.born + 90)
                .for_each(|known| known.fate = Fate::Dead);
            world.look(&format!("seed {seed}, after round {round}")).await;
            live += world.known.iter().filter(|known| known.fate == Fate::Live).count();
        }
        dead += world.known.iter().filter(|known| known.fate == Fate::Dead).count();
    }
    assert!(live > 25 * count && dead > 12 * count, "{live} {dead}");
}
