//! The trait that a session store implements.

use super::{Inbox, Kind, Notice, Outcome, Patch, Record};
use crate::support::{clock::Timestamp, error::BoxError, secret::Key, task::BoxFuture};
use std::{any::Any, sync::Arc};

/// Keeps [`Record`]s under their [`Key`]s.
///
/// Each method is atomic in the store itself. None saves a whole record over an existing one:
/// that is how parallel writes get lost and logouts get undone. A store reads no clock, and needs
/// no timeouts and no cache; the layer brings those. An `Err` means an outage.
///
/// With the feature `testing`, `testing::check_store` tests all of this.
pub trait SessionStore: Send + Sync + 'static {
    /// Stores a record and returns `true`, unless `key` holds one that is still live at the new
    /// record's [`created_at`](Record::created_at).
    fn create(
        &self,
        key: Key,
        record: &Record,
    ) -> impl Future<Output = Result<bool, BoxError>> + Send;

    /// The record, expired or not.
    fn read(&self, key: Key) -> impl Future<Output = Result<Option<Record>, BoxError>> + Send;

    /// [Applies](Record::apply) a patch if the record exists. It never creates one.
    fn patch(
        &self,
        key: Key,
        patch: &Patch,
    ) -> impl Future<Output = Result<Outcome, BoxError>> + Send;

    /// If `old` is live at `record`'s [`created_at`](Record::created_at): deletes it, stores
    /// `record` under `new` with the old one's [values](Record::inherit), and returns `true`.
    /// Otherwise it changes nothing.
    fn rotate(
        &self,
        old: Key,
        new: Key,
        record: &Record,
    ) -> impl Future<Output = Result<bool, BoxError>> + Send;

    /// Deletes a record, and says whether there was one.
    fn delete(&self, key: Key) -> impl Future<Output = Result<bool, BoxError>> + Send;

    /// One page of records, in the order of their keys. Damaged ones are left out.
    fn list(&self, listing: &Listing) -> impl Future<Output = Result<Page, BoxError>> + Send;

    /// Deletes up to `limit` records that have expired by `now`, and returns them. Of several
    /// instances that sweep at once, only one gets each.
    fn sweep(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> impl Future<Output = Result<Vec<(Key, Record)>, BoxError>> + Send;

    /// Checks at start-up that the server can serve. The text of an `Err` goes into the build's
    /// report, so it should name the cause and the fix.
    fn verify(&self) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }

    /// Whether [`Self::publish`] and [`Self::listen`] work, which turns the session cache on.
    ///
    /// A store that says so also publishes [`Notice::changed`] as part of each `delete`, `rotate`
    /// (for the old key) and `patch` (unless it [is a touch](Patch::is_touch)).
    fn pushes(&self) -> bool {
        false
    }

    /// Sends a notice to every listening instance, this one included, in order with the rest.
    fn publish(&self, notice: &Notice) -> impl Future<Output = Result<(), BoxError>> + Send {
        let _ = notice;
        async { Ok(()) }
    }

    /// Delivers notices until the channel breaks. It must then return, and not reconnect by
    /// itself: the caller has to know that some may be lost.
    fn listen(&self, inbox: &Inbox) -> impl Future<Output = Result<(), BoxError>> + Send {
        let _ = inbox;
        std::future::pending()
    }
}

/// Which records [`SessionStore::list`] is to return.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listing {
    /// Only records of this kind.
    pub kind: Kind,
    /// Only records with this [owner](Record::owner), if it is set.
    pub owner: Option<Key>,
    /// Only keys greater than this one, if it is set.
    pub after: Option<Key>,
    /// At most this many.
    pub limit: usize,
}

/// What [`SessionStore::list`] returns.
#[derive(Clone, Debug)]
pub struct Page {
    pub(crate) records: Vec<(Key, Record)>,
    pub(crate) next: Option<Key>,
}

impl Page {
    /// `next` is the last key looked at, if more may follow it.
    pub fn new(records: Vec<(Key, Record)>, next: Option<Key>) -> Self {
        Self { records, next }
    }
}

/// A store in this process, which a request can read without waiting and without a cache.
pub(crate) trait LocalStore: Send + Sync {
    /// The live session under `key`. It is touched if it `needs` that.
    fn session(
        &self,
        key: &Key,
        now: Timestamp,
        needs: &dyn Fn(&Record) -> bool,
    ) -> Option<Arc<Record>>;
    /// Delivers the store's notices to `inbox` from now on.
    fn subscribe(&self, inbox: &Arc<Inbox>);
}

/// A store that is ready for use.
pub(crate) struct OpenStore {
    pub(crate) store: Arc<dyn DynStore>,
    /// The same store, if it is in this process.
    pub(crate) local: Option<Box<dyn LocalStore>>,
    pub(crate) batches: Option<Box<dyn BatchStore>>,
}

/// A store that touches many sessions in one call.
pub(crate) trait BatchStore: Send + Sync {
    /// Gives the keys that have no live record.
    fn touch_all<'a>(&'a self, touches: &'a [(Key, Timestamp)]) -> Answer<'a, Vec<Key>>;
}

type Answer<'a, T> = BoxFuture<'a, Result<T, BoxError>>;

/// [`SessionStore`] with its futures boxed.
pub(crate) trait DynStore: Any + Send + Sync {
    fn create<'a>(&'a self, key: Key, record: &'a Record) -> Answer<'a, bool>;
    fn read(&self, key: Key) -> Answer<'_, Option<Record>>;
    fn patch<'a>(&'a self, key: Key, patch: &'a Patch) -> Answer<'a, Outcome>;
    fn rotate<'a>(&'a self, old: Key, new: Key, record: &'a Record) -> Answer<'a, bool>;
    fn delete(&self, key: Key) -> Answer<'_, bool>;
    fn list<'a>(&'a self, listing: &'a Listing) -> Answer<'a, Page>;
    fn sweep(&self, now: Timestamp, limit: usize) -> Answer<'_, Vec<(Key, Record)>>;
    fn verify(&self) -> Answer<'_, ()>;
    fn pushes(&self) -> bool;
    fn publish<'a>(&'a self, notice: &'a Notice) -> Answer<'a, ()>;
    fn listen<'a>(&'a self, inbox: &'a Inbox) -> Answer<'a, ()>;
}

impl<S: SessionStore> DynStore for S {
    fn create<'a>(&'a self, key: Key, record: &'a Record) -> Answer<'a, bool> {
        Box::pin(SessionStore::create(self, key, record))
    }

    fn read(&self, key: Key) -> Answer<'_, Option<Record>> {
        Box::pin(SessionStore::read(self, key))
    }

    fn patch<'a>(&'a self, key: Key, patch: &'a Patch) -> Answer<'a, Outcome> {
        Box::pin(SessionStore::patch(self, key, patch))
    }

    fn rotate<'a>(&'a self, old: Key, new: Key, record: &'a Record) -> Answer<'a, bool> {
        Box::pin(SessionStore::rotate(self, old, new, record))
    }

    fn delete(&self, key: Key) -> Answer<'_, bool> {
        Box::pin(SessionStore::delete(self, key))
    }

    fn list<'a>(&'a self, listing: &'a Listing) -> Answer<'a, Page> {
        Box::pin(SessionStore::list(self, listing))
    }

    fn sweep(&self, now: Timestamp, limit: usize) -> Answer<'_, Vec<(Key, Record)>> {
        Box::pin(SessionStore::sweep(self, now, limit))
    }

    fn verify(&self) -> Answer<'_, ()> {
        Box::pin(SessionStore::verify(self))
    }

    fn pushes(&self) -> bool {
        SessionStore::pushes(self)
    }

    fn publish<'a>(&'a self, notice: &'a Notice) -> Answer<'a, ()> {
        Box::pin(SessionStore::publish(self, notice))
    }

    fn listen<'a>(&'a self, inbox: &'a Inbox) -> Answer<'a, ()> {
        Box::pin(SessionStore::listen(self, inbox))
    }
}
