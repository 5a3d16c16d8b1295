//! What a store keeps.

use super::{Device, Outcome, Patch, ProviderSession};
use crate::{
    realm::{AccountState, Identity, Realms},
    support::{
        clock::{Timestamp, millis},
        secret::Key,
    },
};
use arc_swap::ArcSwapWeak;
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    fmt,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

/// A session, a remember-me token or a short-lived marker.
///
/// A store need not look inside: it can [`encode`](Self::encode) the record, file it by
/// [`kind`](Self::kind), [`owner`](Self::owner) and [`expires_at`](Self::expires_at), and change
/// it with [`apply`](Self::apply).
#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    pub(crate) head: Head,
    pub(crate) last_access: LastAccess,
    pub(crate) idle_millis: u64,
    /// Each value is JSON text, so that one which no longer parses spoils nothing else.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) values: Option<Arc<Values>>,
}

pub(crate) type Values = BTreeMap<String, String>;

/// An atomic, so that a touch need not copy the record. It only ever moves forward.
#[derive(Debug, Deserialize)]
#[serde(from = "Timestamp")]
pub(crate) struct LastAccess(AtomicU64);

impl LastAccess {
    pub(crate) fn get(&self) -> Timestamp {
        Timestamp::from_millis(self.0.load(Ordering::Relaxed))
    }

    pub(crate) fn advance(&self, to: Timestamp) {
        self.0.fetch_max(to.as_millis(), Ordering::Relaxed);
    }
}

impl From<Timestamp> for LastAccess {
    fn from(at: Timestamp) -> Self {
        Self(at.as_millis().into())
    }
}

impl Clone for LastAccess {
    fn clone(&self) -> Self {
        self.get().into()
    }
}

impl Serialize for LastAccess {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.get().serialize(serializer)
    }
}

/// The part of a record that never changes. A new identity takes a new record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Head {
    pub(crate) version: Version,
    pub(crate) kind: Kind,
    pub(crate) created: Timestamp,
    pub(crate) deadline: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) user: Option<SessionUser>,
    pub(crate) client: Client,
}

/// What a [`Record`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A session.
    Session,
    /// A remember-me token.
    Remember,
    /// A short-lived note, such as a count of failed logins. It is never listed.
    Marker,
}

/// Whom a session or a remember-me token belongs to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SessionUser {
    pub(crate) identity: Identity,
    #[serde(rename = "evidence")]
    pub(crate) method: AuthenticationMethod,
    /// The run-as stack, bottom first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) acting_as: Option<Arc<Vec<Identity>>>,
    /// The remember-me token of the same device.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) token: Option<Box<Key>>,
    /// The account's stamp at the login.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) stamp: Option<Box<Key>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) provider: Option<Box<ProviderSession>>,
    /// Whether the login had a second factor. A session that a token has begun has had none.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) second_factor: bool,
    #[serde(skip)]
    pub(crate) cached_account: AccountShortcut,
}

/// How a user came to be known: by a login at this time, or by a remember-me token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AuthenticationMethod {
    Login(Timestamp),
    Remembered,
}

/// Points at the user's entry in the grants cache, so that a request need not look it up.
#[derive(Debug, Default)]
pub(crate) struct AccountShortcut(pub(crate) ArcSwapWeak<AccountState>);

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Client {
    pub(crate) address: Option<IpAddr>,
    pub(crate) device: Device,
}

/// The format's number. A record of a later format fails to parse, and is not guessed at.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Version {
    #[serde(rename = "1")]
    One,
}

/// Stored text that is not a [`Record`]. Return it from [`read`](super::SessionStore::read) as it
/// is: the visitor then counts as anonymous, where another error would mean an outage.
#[derive(Clone, Debug, thiserror::Error)]
#[error("a stored record is damaged, or of a later format ({0})")]
pub struct DamagedRecord(pub(crate) String);

impl Record {
    /// The value that names who wrote to an anonymous session during a Basic or bearer call.
    pub(crate) const WRITER: &str = "tower-keep:writer";
    /// The value that names the stamp which a record has adopted since its login.
    pub(crate) const ADOPTED_STAMP: &str = "tower-keep:stamp";
    /// What the names of a central server's apps' values start with. Then come the app and a colon.
    pub(crate) const OF_APP: &str = "tower-keep:app:";
    /// The value that holds a one-time token.
    pub(crate) const ONE_TIME: &str = "one-time";
    /// The value that says which codes of a second factor were used or wrong.
    pub(crate) const FACTOR: &str = "factor";

    pub(crate) fn new(kind: Kind, now: Timestamp, idle: Duration, life: Duration) -> Self {
        let (version, client) = (Version::One, Client::default());
        let head = Head { version, kind, created: now, deadline: now + life, user: None, client };
        Self { head, last_access: now.into(), idle_millis: millis(idle), values: None }
    }

    /// What it is for.
    pub fn kind(&self) -> Kind {
        self.head.kind
    }

    /// A hash that stands for its user. It never changes.
    pub fn owner(&self) -> Option<Key> {
        self.principal().map(Identity::owner_key)
    }

    /// When it was made. For a record handed to a store, this is the present.
    pub fn created_at(&self) -> Timestamp {
        self.head.created
    }

    /// When it ends unless it is touched. From then on a store treats it as absent, though
    /// `read` and `list` may still return it.
    pub fn expires_at(&self) -> Timestamp {
        self.head.deadline.min(self.last_access.get() + self.idle())
    }

    /// Takes over the values of the record that this one replaces, as
    /// [`rotate`](super::SessionStore::rotate) needs.
    pub fn inherit(&mut self, old: &Self) {
        self.values.clone_from(&old.values);
    }

    /// The whole record as versioned JSON.
    pub fn encode(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// Reads what [`Self::encode`] wrote, in this release or an earlier one.
    pub fn decode(text: &str) -> Result<Self, DamagedRecord> {
        Ok(serde_json::from_str(text)?)
    }

    pub(crate) fn idle(&self) -> Duration {
        Duration::from_millis(self.idle_millis)
    }

    pub(crate) fn is_live(&self, now: Timestamp) -> bool {
        now < self.expires_at()
    }

    pub(crate) fn principal(&self) -> Option<&str> {
        self.identity().map(Identity::principal)
    }

    pub(crate) fn identity(&self) -> Option<&Identity> {
        self.head.user.as_ref().map(|user| &user.identity)
    }

    pub(crate) fn provider(&self) -> Option<&ProviderSession> {
        self.head.user.as_ref()?.provider.as_deref()
    }

    pub(crate) fn token(&self) -> Option<Key> {
        self.head.user.as_ref()?.token.as_deref().copied()
    }

    /// Whether its user, or else its [writer](Self::WRITER), is someone other than `user`.
    pub(crate) fn values_belong_to_other_than(&self, realms: &Realms, user: &Identity) -> bool {
        let name = realms.full_name(user);
        match (self.identity(), self.value(Self::WRITER)) {
            (Some(own), _) => realms.full_name(own) != name,
            (None, Some(writer)) => {
                serde_json::from_str::<String>(writer).ok().as_deref() != Some(&name)
            }
            (None, None) => false,
        }
    }

    /// Whether it is a marker that must not be dropped to make room.
    pub(crate) fn is_lasting_marker(&self) -> bool {
        self.kind() == Kind::Marker
            && [Self::ONE_TIME, Self::FACTOR].iter().any(|name| self.value(name).is_some())
    }

    /// Whether it counts failed logins. No other marker is without an absolute limit.
    pub(crate) fn is_failure_count(&self) -> bool {
        self.kind() == Kind::Marker && self.head.deadline == Timestamp::from_millis(u64::MAX)
    }

    pub(crate) fn value(&self, name: &str) -> Option<&str> {
        self.values.as_ref()?.get(name).map(String::as_str)
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = (&String, &String)> {
        self.values.iter().flat_map(|values| values.iter())
    }

    /// Carries out `patch`, wholly or not at all. A store calls this while it holds the record's
    /// lock, and writes the record back after [`Outcome::Applied`].
    pub fn apply(&mut self, patch: &Patch) -> Outcome {
        if !self.is_live(patch.now) {
            return Outcome::Missing;
        }
        if patch.expect.as_ref().is_some_and(|(name, value)| self.value(name) != value.as_deref()) {
            return Outcome::Conflict;
        }
        if !patch.values.is_empty() {
            let mut values = self.values.as_deref().cloned().unwrap_or_default();
            for (name, value) in &patch.values {
                match value {
                    Some(value) => values.insert(name.clone(), value.clone()),
                    None => values.remove(name),
                };
            }
            if is_too_large(&values) {
                return Outcome::TooLarge;
            }
            self.values = (!values.is_empty()).then(|| Arc::new(values));
        }
        self.idle_millis = patch.idle_millis.unwrap_or(self.idle_millis);
        if patch.touch {
            self.last_access.advance(patch.now);
        }
        Outcome::Applied
    }
}

/// Each app of a central server has the limit to itself.
fn is_too_large(values: &Values) -> bool {
    let mut sizes = BTreeMap::new();
    for (name, value) in values {
        let (app, name) = name
            .strip_prefix(Record::OF_APP)
            .and_then(|rest| rest.split_once(':'))
            .unwrap_or(("", name));
        *sizes.entry(app).or_insert(0) += name.len() + value.len();
    }
    sizes.into_values().any(|size| size > Patch::SIZE_LIMIT)
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Record")
            .field("kind", &self.kind())
            .field("principal", &self.principal())
            .field("expires_at", &self.expires_at())
            .finish_non_exhaustive()
    }
}

impl Kind {
    /// A word to store it by, which never changes.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Session => "session",
            Self::Remember => "remember",
            Self::Marker => "marker",
        }
    }
}

impl SessionUser {
    /// A user with the stamp that their account has now.
    pub(crate) fn of(account: &AccountState, method: AuthenticationMethod) -> Self {
        Self {
            stamp: account.stamp().map(|stamp| Box::new(stamp.value)),
            ..Self::new(account.identity.clone(), method)
        }
    }

    pub(crate) fn new(identity: Identity, method: AuthenticationMethod) -> Self {
        Self {
            identity,
            method,
            acting_as: None,
            token: None,
            stamp: None,
            provider: None,
            second_factor: false,
            cached_account: AccountShortcut::default(),
        }
    }
}

impl Clone for AccountShortcut {
    fn clone(&self) -> Self {
        Self(ArcSwapWeak::new(self.0.load_full()))
    }
}

impl From<serde_json::Error> for DamagedRecord {
    // serde's own message may quote the stored text.
    fn from(error: serde_json::Error) -> Self {
        Self(format!("{:?} error at byte {}", error.classify(), error.column()))
    }
}
