//! Lists sessions and remembered devices.

use super::Engine;
use crate::{
    realm::{Identity, Realms},
    session::{Kind, Listing, Record},
    support::{clock::Timestamp, error::Error, secret::Key, text::fold_case},
};
use smol_str::SmolStr;
use std::{net::IpAddr, sync::Arc};

/// A session, or a remembered device that has none just now, as a list shows it.
#[derive(Clone, Debug)]
pub struct SessionInfo {
    key: Key,
    pub(super) record: Record,
    pub(crate) current: bool,
}

impl SessionInfo {
    /// The hash of its id, by which it can be ended.
    pub fn key(&self) -> Key {
        self.key
    }

    /// Whose it is. `None` before a login.
    pub fn principal(&self) -> Option<&str> {
        self.record.principal()
    }

    /// The name of the realm that accepted the login.
    pub fn realm(&self) -> Option<&str> {
        Some(self.record.identity()?.principals().next()?.0)
    }

    /// When it began.
    pub fn created_at(&self) -> Timestamp {
        self.record.created_at()
    }

    /// When it was last used, to within a minute.
    pub fn last_access(&self) -> Timestamp {
        self.record.last_access.get()
    }

    /// When it ends unless it is used.
    pub fn expires_at(&self) -> Timestamp {
        self.record.expires_at()
    }

    /// The address that it began from.
    pub fn address(&self) -> Option<IpAddr> {
        self.record.head.client.address
    }

    /// What the client claimed to be, such as "Firefox on Linux".
    pub fn device(&self) -> String {
        self.record.head.client.device.to_string()
    }

    /// Whether the device has a remember-me token.
    pub fn is_remembered(&self) -> bool {
        token_of(self.key, &self.record).is_some()
    }

    /// Whether it is the session of the subject that asked for the list.
    pub fn is_current(&self) -> bool {
        self.current
    }
}

/// One page of [`SecurityManager::sessions`](crate::SecurityManager::sessions).
#[derive(Clone, Debug)]
pub struct SessionPage {
    sessions: Vec<SessionInfo>,
    next: Option<Key>,
}

impl SessionPage {
    /// The sessions, in the order of their keys. There may be fewer than were asked for.
    pub fn sessions(&self) -> &[SessionInfo] {
        &self.sessions
    }

    /// What to pass as `after` for the next page. `None` on the last one.
    pub fn next(&self) -> Option<Key> {
        self.next
    }
}

/// The key of the remember-me token that a record is, or belongs to.
pub(super) fn token_of(key: Key, record: &Record) -> Option<Key> {
    if record.kind() == Kind::Remember { Some(key) } else { record.token() }
}

/// Which of the records that are filed under a name count as the user's.
pub(crate) struct NameMatch {
    realms: Arc<Realms>,
    scope: Scope,
}

enum Scope {
    /// The user of this realm with ids.
    Realm(SmolStr),
    /// The spellings that the realms without ids take for one account: `Ann` may be someone else than `ann`.
    SameAccount,
    /// As that, and whatever differs only in case, so that it does not escape a revocation.
    AnySpelling,
    /// As that, and this very id in each realm with ids.
    Everywhere,
}

impl NameMatch {
    pub(crate) fn same_user(realms: Arc<Realms>, user: &Identity) -> Self {
        Self {
            scope: realms
                .home(user)
                .map_or(Scope::SameAccount, |home| Scope::Realm(home.name.clone())),
            realms,
        }
    }

    /// For a name that the app gave, perhaps with a realm's.
    pub(crate) fn given(realms: Arc<Realms>, realm: Option<&str>) -> Result<Self, Error> {
        let scope = match realm.map(|name| realms.require(name)).transpose()? {
            Some(realm) if realm.has_ids => Scope::Realm(realm.name.clone()),
            Some(_) => Scope::AnySpelling,
            None => Scope::Everywhere,
        };
        Ok(Self { realms, scope })
    }

    async fn covers(&self, principal: &str, other: Option<&Identity>) -> Result<bool, Error> {
        let Some(other) = other else { return Ok(false) };
        let is_exact = other.principal() == principal;
        Ok(match (&self.scope, self.realms.home(other)) {
            (Scope::Realm(name), Some(home)) => is_exact && home.name == *name,
            (Scope::Everywhere, Some(_)) => is_exact,
            (Scope::Everywhere | Scope::AnySpelling, None) => {
                fold_case(principal) == fold_case(other.principal())
                    || self.realms.is_same_account(principal, other.principal()).await?
            }
            (Scope::SameAccount, None) => {
                is_exact || self.realms.is_same_account(principal, other.principal()).await?
            }
            _ => false,
        })
    }
}

pub(crate) async fn records_of(
    engine: &Engine,
    principal: &str,
    kind: Kind,
    names: &NameMatch,
) -> Result<Vec<(Key, Record)>, Error> {
    let mut own = Vec::new();
    for (key, record) in engine.store.owned(Identity::owner_key(principal), kind).await? {
        if names.covers(principal, record.identity()).await? {
            own.push((key, record));
        }
    }
    Ok(own)
}

pub(crate) async fn page(
    engine: &Engine,
    after: Option<Key>,
    limit: usize,
) -> Result<SessionPage, Error> {
    let listing = Listing { kind: Kind::Session, owner: None, after, limit: limit.clamp(1, 1000) };
    let page = engine.store.list(&listing).await?;
    let info = |(key, record)| SessionInfo { key, record, current: false };
    Ok(SessionPage { sessions: page.records.into_iter().map(info).collect(), next: page.next })
}

/// Most recently used first.
pub(crate) async fn of_user(
    engine: &Engine,
    principal: &str,
    names: &NameMatch,
) -> Result<Vec<SessionInfo>, Error> {
    let mut all = records_of(engine, principal, Kind::Session, names).await?;
    let mut tokens = records_of(engine, principal, Kind::Remember, names).await?;
    tokens.retain(|(key, _)| all.iter().all(|(_, session)| session.token() != Some(*key)));
    all.extend(tokens);
    all.sort_by_key(|(_, record)| std::cmp::Reverse(record.last_access.get()));
    Ok(all.into_iter().map(|(key, record)| SessionInfo { key, record, current: false }).collect())
}
