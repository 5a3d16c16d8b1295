//! What is stored of second factors, and how it is changed. `docs/formats.md` describes it.

use super::{SecondFactor, TotpSecret, store::DynFactorStore};
use crate::{
    login::Engine,
    session::{Kind, Outcome, Patch, Record},
    support::{clock::Timestamp, error::Error, seal::Cipher, secret::Key, task::within},
};
use serde::{Deserialize, Serialize};
use std::time::Duration;

const STORE: &str = "the store of second factors";
const MOST_TRIES: usize = 50;

/// How long a wrong code counts.
pub(super) const LONGEST_WINDOW: Duration = Duration::from_hours(30 * 24);

/// The factors of the users whose principals fold alike, which is mostly one.
#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    users: Vec<Entry>,
}

/// A user who has one owes a second factor, even if it is of a kind that this version does not know.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) realm: String,
    pub(super) principal: String,
    /// The encrypted [`Secrets`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) totp: Option<String>,
    /// That of the last code which was accepted.
    pub(super) last_step: u64,
    /// When a code was wrong, and in which login.
    pub(super) failures: Vec<(Timestamp, u32)>,
    /// Further kinds of factor, which are kept as they are.
    #[serde(flatten)]
    pub(super) other: serde_json::Map<String, serde_json::Value>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Secrets {
    pub(super) secret: TotpSecret,
    /// The hashes of the recovery codes that are left.
    pub(super) recovery: Vec<Key>,
}

/// Where entries are kept.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Store(&'a dyn DynFactorStore, Key),
    /// In the session store. It has only the steps and failures of a factor whose secret is in a file.
    Marker(&'a Engine, Key),
}

impl Entry {
    pub(super) fn is_of_same_user(&self, other: &Self) -> bool {
        self.realm == other.realm && self.principal == other.principal
    }

    /// Ties the secrets to their user, so that they are of no use in another's entry.
    fn context(&self) -> String {
        format!("{}\0{}", self.realm, self.principal)
    }

    pub(super) fn set_secrets(&mut self, secrets: &Secrets, key: &Cipher) -> Result<(), Error> {
        self.totp = Some(key.seal(secrets, &self.context())?);
        Ok(())
    }

    pub(super) fn opens_with(&self, key: &Cipher) -> Option<Secrets> {
        key.open(self.totp.as_ref()?, &self.context())
    }

    pub(super) fn secrets(&self, settings: &SecondFactor) -> Result<Secrets, Error> {
        settings.keys.iter().find_map(|key| self.opens_with(key)).ok_or_else(|| {
            let fix =
                "add the key that it was stored under as an old key, or reset this user's factor";
            Error::unavailable(
                STORE,
                format!("no key opens the factor of `{}`; {fix}", self.principal),
            )
        })
    }
}

impl Place<'_> {
    async fn read(self, timeout: Duration) -> Result<Option<String>, Error> {
        match self {
            Self::Store(store, key) => within(timeout, STORE, store.read(key)).await,
            Self::Marker(engine, key) => {
                let marker = engine.store.read(key, Kind::Marker).await?;
                Ok(marker.and_then(|marker| marker.value(Record::FACTOR).map(Into::into)))
            }
        }
    }

    async fn replace(
        self,
        old: Option<&str>,
        new: Option<&str>,
        timeout: Duration,
    ) -> Result<bool, Error> {
        let (engine, key) = match self {
            Self::Store(store, key) => {
                return within(timeout, STORE, store.replace(key, old, new)).await;
            }
            Self::Marker(engine, key) => (engine, key),
        };
        let patch = Patch::at(engine.now())
            .touching()
            .expecting(Record::FACTOR, old)
            .set(Record::FACTOR, new.map(Into::into));
        match (engine.store.patch(key, &patch).await?, old) {
            (Outcome::Missing, None) => {
                let mut marker = Record::new(
                    Kind::Marker,
                    patch.now,
                    LONGEST_WINDOW,
                    Duration::from_hours(24 * 3650),
                );
                marker.apply(&patch);
                engine.store.create(key, &marker).await
            }
            (outcome, _) => Ok(outcome == Outcome::Applied),
        }
    }

    pub(super) async fn entries(self, timeout: Duration) -> Result<Vec<Entry>, Error> {
        parse(self.read(timeout).await?.as_deref())
    }

    /// Runs `change` until its result is stored over the very entries that it saw. Only then is its answer given.
    pub(super) async fn change<T>(
        self,
        timeout: Duration,
        mut change: impl FnMut(&mut Vec<Entry>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        for _ in 0..MOST_TRIES {
            let old = self.read(timeout).await?;
            let before = parse(old.as_deref())?;
            let mut users = before.clone();
            let answer = change(&mut users)?;
            if users == before {
                return Ok(answer);
            }
            let new = (!users.is_empty())
                .then(|| serde_json::to_string(&Stored { version: 1, users }).unwrap_or_default());
            if self.replace(old.as_deref(), new.as_deref(), timeout).await? {
                return Ok(answer);
            }
        }
        Err(Error::unavailable(
            STORE,
            "a record keeps changing, or `replace` does not find what `read` gave",
        ))
    }
}

/// What cannot be read must not pass for a user with no factor.
fn parse(text: Option<&str>) -> Result<Vec<Entry>, Error> {
    let Some(text) = text else { return Ok(Vec::new()) };
    let stored = serde_json::from_str::<Stored>(text).ok().filter(|stored| stored.version == 1);
    Ok(stored
        .ok_or_else(|| Error::unavailable(STORE, "a record is damaged, or of a later format"))?
        .users)
}
