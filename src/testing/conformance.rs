//! What every session store must do.

use crate::{
    realm::Identity,
    session::{
        AuthenticationMethod, Inbox, Kind, Listing, Notice, Outcome, Patch, Record, SessionStore,
        SessionUser,
    },
    support::{
        clock::{Clock, Timestamp},
        secret::{Key, token},
    },
};
use std::{sync::Arc, time::Duration};
use tokio::task::JoinSet;

const IDLE: Duration = Duration::from_mins(30);
const LIFE: Duration = Duration::from_hours(12);
const AWKWARD: &str = "naïve 报告 🔑 'q' \"d\" \\ % _ ? $1 \t\n ";

/// Runs a [`SessionStore`] through its whole contract, parallel calls included.
///
/// Give it an empty store, or one with a prefix of its own: it sweeps as if days had passed.
///
/// # Panics
///
/// At the first breach or error, naming the rule.
///
/// ```
/// # #[tokio::main] async fn main() {
/// tower_keep::testing::check_store(tower_keep::store::MemoryStore::new()).await;
/// # }
/// ```
pub async fn check_store(store: impl SessionStore) {
    let suite = Suite { store: Arc::new(store), now: Clock::default().now() };
    suite.creates_and_reads().await;
    suite.patches().await;
    suite.touches().await;
    suite.is_atomic().await;
    suite.rotates_and_deletes().await;
    suite.lists().await;
    suite.announces().await;
    suite.sweeps().await;
}

struct Suite<S> {
    store: Arc<S>,
    now: Timestamp,
}

fn key() -> Key {
    Key::of(token().expect("the system gives random bytes").as_bytes())
}

fn set(at: Timestamp, name: &str, value: &str) -> Patch {
    Patch::at(at).set(name, Some(value.into()))
}

impl<S: SessionStore> Suite<S> {
    fn record(&self, kind: Kind, user: Option<&str>) -> Record {
        let mut record = Record::new(kind, self.now, IDLE, LIFE);
        record.head.user = user.map(|name| {
            SessionUser::new(Identity::without_realm(name), AuthenticationMethod::Login(self.now))
        });
        record
    }

    async fn add(&self, record: &Record) -> Key {
        let key = key();
        assert!(self.store.create(key, record).await.expect("create"), "a new key is free");
        key
    }

    async fn session(&self) -> Key {
        self.add(&self.record(Kind::Session, None)).await
    }

    async fn read(&self, key: Key) -> Option<Record> {
        self.store.read(key).await.expect("read")
    }

    async fn value(&self, key: Key, name: &str) -> Option<String> {
        self.read(key).await.expect("the record exists").value(name).map(Into::into)
    }

    async fn patch(&self, key: Key, patch: Patch) -> Outcome {
        self.store.patch(key, &patch).await.expect("patch")
    }

    /// Runs `count` calls side by side.
    async fn parallel<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
        &self,
        count: usize,
        call: impl Fn(Self, usize) -> F,
    ) -> Vec<T> {
        let calls = (0..count).map(|n| call(Self { store: self.store.clone(), now: self.now }, n));
        calls.collect::<JoinSet<_>>().join_all().await
    }

    async fn creates_and_reads(&self) {
        assert!(self.read(key()).await.is_none(), "an unknown key reads as nothing");
        let mut record = self.record(Kind::Session, Some("Zoë"));
        record.apply(&set(self.now, AWKWARD, AWKWARD));
        let key = self.add(&record).await;
        assert_eq!(
            self.read(key).await.map(|read| read.encode()),
            Some(record.encode()),
            "a record reads back whole"
        );

        let other = self.record(Kind::Session, None);
        assert!(
            !self.store.create(key, &other).await.expect("create"),
            "create leaves a live record alone"
        );
        assert!(self.value(key, AWKWARD).await.is_some(), "create leaves a live record alone");
        let later = Record::new(Kind::Marker, self.now + IDLE, IDLE, LIFE);
        assert!(
            self.store.create(key, &later).await.expect("create"),
            "create replaces an expired record"
        );
        assert_eq!(
            self.read(key).await.map(|read| read.encode()),
            Some(later.encode()),
            "nothing of the expired record is left"
        );
    }

    async fn patches(&self) {
        let (now, absent, key) = (self.now, key(), self.session().await);
        assert_eq!(self.patch(absent, set(now, "a", "1")).await, Outcome::Missing);
        assert!(self.read(absent).await.is_none(), "a patch creates nothing");

        assert_eq!(
            self.patch(
                key,
                set(now, "a", "1").set("A", Some("2".into())).set("a ", Some("3".into()))
            )
            .await,
            Outcome::Applied
        );
        assert_eq!(
            self.patch(key, set(now, "a", "1")).await,
            Outcome::Applied,
            "a patch that changes nothing applies"
        );
        assert_eq!(self.patch(key, Patch::at(now).set("A", None)).await, Outcome::Applied);
        let values =
            [self.value(key, "a").await, self.value(key, "A").await, self.value(key, "a ").await];
        assert_eq!(
            values,
            [Some("1".into()), None, Some("3".into())],
            "names are compared exactly"
        );

        for (name, expected, outcome) in [
            ("a", None, Outcome::Conflict),
            ("a", Some("0"), Outcome::Conflict),
            ("b", Some(""), Outcome::Conflict),
            ("a", Some("1"), Outcome::Applied),
            ("b", None, Outcome::Applied),
        ] {
            assert_eq!(
                self.patch(key, set(now, name, "9").expecting(name, expected)).await,
                outcome,
                "compare-and-set of {name} from {expected:?}"
            );
        }

        let half = "x".repeat(Patch::SIZE_LIMIT / 2);
        assert_eq!(self.patch(key, set(now, "big", &half)).await, Outcome::Applied);
        assert_eq!(
            self.patch(key, set(now, "big", &half)).await,
            Outcome::Applied,
            "a replaced value counts once"
        );
        assert_eq!(
            self.patch(key, set(now, "a", "0").set("more", Some(half))).await,
            Outcome::TooLarge
        );
        assert_eq!(
            self.value(key, "a").await.as_deref(),
            Some("9"),
            "a refused patch changes nothing"
        );
        assert_eq!(
            self.patch(key, set(now + IDLE, "a", "1")).await,
            Outcome::Missing,
            "an expired record takes no patch"
        );
    }

    async fn touches(&self) {
        let (key, minutes) = (self.session().await, |n| self.now + Duration::from_mins(n));
        let expiry = async || self.read(key).await.map(|record| record.expires_at());
        for at in [20, 10] {
            assert_eq!(self.patch(key, Patch::at(minutes(at)).touching()).await, Outcome::Applied);
            assert_eq!(expiry().await, Some(minutes(50)), "a touch only moves forward");
        }
        assert_eq!(
            self.patch(key, Patch::at(minutes(50)).touching()).await,
            Outcome::Missing,
            "a touch revives nothing"
        );
        let endless = Patch {
            idle_millis: Some(crate::support::clock::millis(Duration::MAX)),
            ..Patch::at(minutes(21))
        };
        assert_eq!(self.patch(key, endless).await, Outcome::Applied);
        assert_eq!(expiry().await, Some(self.now + LIFE), "the absolute limit stays");
    }

    async fn is_atomic(&self) {
        let (now, shared) = (self.now, self.session().await);
        self.parallel(30, |suite, n| async move {
            suite.patch(shared, set(now, &n.to_string(), "1")).await
        })
        .await;
        assert_eq!(
            self.read(shared).await.map(|record| record.values().count()),
            Some(30),
            "parallel patches all land"
        );

        let claim = |suite: Self, n: usize| async move {
            suite.patch(shared, set(now, "won", &n.to_string()).expecting("won", None)).await
                == Outcome::Applied
        };
        let fresh = key();
        let create = |suite: Self, _| async move {
            suite.store.create(fresh, &suite.record(Kind::Marker, None)).await.expect("create")
        };
        let rotate = |suite: Self, _| async move {
            suite
                .store
                .rotate(shared, key(), &suite.record(Kind::Session, None))
                .await
                .expect("rotate")
        };
        let delete =
            |suite: Self, _| async move { suite.store.delete(fresh).await.expect("delete") };
        let races = [
            self.parallel(10, claim).await,
            self.parallel(10, create).await,
            self.parallel(10, rotate).await,
            self.parallel(10, delete).await,
        ];
        assert_eq!(
            races.map(|race| race.into_iter().filter(|won| *won).count()),
            [1; 4],
            "one of parallel compare-and-sets, creates, rotations and deletes wins"
        );
    }

    async fn rotates_and_deletes(&self) {
        let (old, new, record) =
            (self.session().await, key(), self.record(Kind::Session, Some("rotator")));
        self.patch(old, set(self.now, "cart", "[1]")).await;
        let late = Record::new(Kind::Session, self.now + IDLE, IDLE, LIFE);
        assert!(
            !self.store.rotate(old, new, &late).await.expect("rotate"),
            "an expired record does not rotate"
        );
        assert!(self.read(new).await.is_none(), "a failed rotation creates nothing");

        assert!(self.store.rotate(old, new, &record).await.expect("rotate"));
        assert!(self.read(old).await.is_none(), "the old key is gone");
        assert_eq!(self.value(new, "cart").await.as_deref(), Some("[1]"), "values carry over");
        assert_eq!(
            self.keys(Kind::Session, record.owner(), 10).await,
            [new],
            "the new record is filed under its owner"
        );

        assert!(self.store.delete(new).await.expect("delete"));
        assert!(!self.store.delete(new).await.expect("delete"));
        assert_eq!(
            self.patch(new, set(self.now, "a", "1")).await,
            Outcome::Missing,
            "a late write undoes no logout"
        );
        assert!(
            self.keys(Kind::Session, record.owner(), 10).await.is_empty(),
            "a deleted record is not listed"
        );
    }

    async fn keys(&self, kind: Kind, owner: Option<Key>, limit: usize) -> Vec<Key> {
        let (mut listing, mut keys) = (Listing { kind, owner, after: None, limit }, Vec::new());
        loop {
            let page = self.store.list(&listing).await.expect("list");
            assert!(page.records.len() <= limit, "a page keeps to its limit");
            keys.extend(page.records.iter().map(|(key, _)| *key));
            if page.next.is_none() {
                assert!(keys.is_sorted_by(|a, b| a < b), "keys come once, and in order");
                return keys;
            }
            assert!(page.next > listing.after, "paging moves on");
            listing.after = page.next;
        }
    }

    async fn lists(&self) {
        let (session, mut own) = (self.record(Kind::Session, Some("lister")), Vec::new());
        for _ in 0..7 {
            own.push(self.add(&session).await);
        }
        own.sort();
        let token = self.add(&self.record(Kind::Remember, Some("lister"))).await;
        let others =
            [self.add(&self.record(Kind::Session, Some("other"))).await, self.session().await];
        for limit in [1, 3, 7, 100] {
            assert_eq!(
                self.keys(Kind::Session, session.owner(), limit).await,
                own,
                "an owner's sessions, by {limit}"
            );
        }
        assert_eq!(self.keys(Kind::Remember, session.owner(), 5).await, [token]);
        let all = self.keys(Kind::Session, None, 4).await;
        assert!(
            own.iter().chain(&others).all(|key| all.contains(key)) && !all.contains(&token),
            "all sessions, and only sessions"
        );
    }

    async fn announces(&self) {
        if !self.store.pushes() {
            return;
        }
        let inbox = Inbox::new(key());
        let mut heard = inbox.relay.subscribe();
        let mut hear = async |notice: Notice, within| {
            tokio::time::timeout(within, async {
                while heard.recv().await.ok() != Some(notice.clone()) {}
            })
            .await
            .is_ok()
        };
        let checks = async {
            let (hello, mut tries) = (Notice::changed(key()), 0);
            while {
                self.store.publish(&hello).await.expect("publish");
                !hear(hello.clone(), Duration::from_millis(100)).await
            } {
                tries += 1;
                assert!(tries < 100, "a published notice comes back");
            }
            let (old, new, wait) = (self.session().await, key(), Duration::from_secs(10));
            self.patch(old, set(self.now, "a", "1")).await;
            assert!(hear(Notice::changed(old), wait).await, "a patch is announced");
            self.store.rotate(old, new, &self.record(Kind::Session, None)).await.expect("rotate");
            assert!(hear(Notice::changed(old), wait).await, "a rotation is announced");
            self.store.delete(new).await.expect("delete");
            assert!(hear(Notice::changed(new), wait).await, "a deletion is announced");
        };
        tokio::select! {
            ended = self.store.listen(&inbox) => panic!("listen ended: {ended:?}"),
            () = checks => {}
        }
    }

    async fn sweeps(&self) {
        let (day, doomed) =
            (self.now + Duration::from_hours(24), self.record(Kind::Session, Some("sleeper")));
        let (kept, mut keys) =
            (self.add(&Record::new(Kind::Session, self.now, LIFE * 4, LIFE * 4)).await, Vec::new());
        for _ in 0..9 {
            keys.push(self.add(&doomed).await);
        }
        let sweep = |suite: Self, _| async move {
            let mut swept = Vec::new();
            loop {
                let batch = suite.store.sweep(day, 4).await.expect("sweep");
                assert!(batch.len() <= 4, "a sweep keeps to its limit");
                if batch.is_empty() {
                    return swept;
                }
                swept.extend(batch.into_iter().map(|(key, _)| key));
            }
        };
        let swept =
            [self.parallel(2, sweep).await, self.parallel(1, sweep).await].concat().concat();
        assert!(
            keys.iter().all(|key| swept.iter().filter(|own| *own == key).count() == 1),
            "each expired record is swept once"
        );
        assert!(
            self.read(keys[0]).await.is_none() && self.read(kept).await.is_some(),
            "a sweep takes only what has expired"
        );
        assert!(
            self.keys(Kind::Session, doomed.owner(), 10).await.is_empty(),
            "a swept record is not listed"
        );
    }
}
