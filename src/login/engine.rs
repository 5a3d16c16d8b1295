//! The running parts that all requests of one manager share: store, caches, throttle and hasher.

use super::{Event, EventKind, Hasher, Held, Policy, review::Reviews, throttle::ThrottleState};
use crate::{
    permission::Wanted,
    realm::{AccountState, AccountTable, GrantsCache, Identity, Realms},
    session::{CachingStore, Kind, OpenStore, SessionId},
    support::{
        clock::Timestamp,
        error::{Error, ErrorKind},
        log,
        secret::{Key, token},
        task::Background,
    },
};
use arc_swap::ArcSwapOption;
use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Weak},
    time::Duration,
};

pub(crate) struct Engine {
    pub(crate) policy: Policy,
    pub(crate) store: CachingStore,
    pub(crate) grants: GrantsCache,
    pub(crate) hasher: Hasher,
    pub(super) throttle: ThrottleState,
    /// The realms of the configuration in force.
    pub(crate) realms: ArcSwapOption<Realms>,
    #[cfg(feature = "totp")]
    pub(crate) second_factor: ArcSwapOption<super::factor::SecondFactor>,
    /// That of the configuration in force, as the cookie's age is. Zero if remember-me is off.
    pub(crate) remember_for: parking_lot::RwLock<Duration>,
    /// By owner, how many more devices may log in here before the user's devices are counted again.
    pub(super) device_headroom: moka::sync::Cache<Key, usize>,
    /// The remembered sessions for which the token has been told that its new cookie arrived.
    pub(super) acknowledged: moka::sync::Cache<Key, ()>,
    /// When each session's cookie was last sent again, if it has a `Max-Age`.
    pub(crate) cookie_renewals: moka::sync::Cache<Key, Timestamp>,
    /// When each session was first found to have an old stamp.
    pub(super) outdated: moka::sync::Cache<Key, Timestamp>,
    pub(super) reviews: Reviews,
    _sweeper: Background,
}

impl Engine {
    pub(crate) async fn start(policy: Policy, store: OpenStore) -> Result<Arc<Self>, Error> {
        let store =
            CachingStore::new(store, policy.session_cache, policy.clock.clone(), policy.timeout)?;
        store.wait_for_channel().await;
        let table = Arc::new(AccountTable::new(
            policy.grants_life,
            policy.clock.clone(),
            store.inbox.health.clone(),
        ));
        store.inbox.caches.write().insert(Self::grants_cache(), table.clone());
        let (grants, hasher) = (GrantsCache::new(table, policy.resolver.clone()), Hasher::new()?);
        Ok(Arc::new_cyclic(|engine| {
            let _sweeper =
                Background::spawn(Self::sweep_for_ever(engine.clone(), policy.sweep_every));
            Self {
                throttle: ThrottleState::new(),
                remember_for: policy.remember_for.into(),
                policy,
                store,
                grants,
                hasher,
                realms: ArcSwapOption::empty(),
                #[cfg(feature = "totp")]
                second_factor: ArcSwapOption::empty(),
                device_headroom: recent(10_000),
                acknowledged: recent(100_000),
                cookie_renewals: recent(100_000),
                outdated: recent(10_000),
                reviews: Reviews::default(),
                _sweeper,
            }
        }))
    }

    pub(crate) fn grants_cache() -> Key {
        Key::derive("cache", "grants")
    }

    /// Drops the cached grants of one user, or of all, on every instance that notices reach.
    pub(crate) async fn evict_grants(&self, principal: Option<&str>) -> Result<(), Error> {
        self.store.evict(Self::grants_cache(), principal.map(Identity::owner_key)).await
    }

    /// Fails in an app of a central server. `does` says what only that server does.
    pub(crate) fn require_own_logins(&self, does: &str) -> Result<(), Error> {
        if self.policy.logs_in_remotely {
            return Err(Error::new(ErrorKind::Misuse, format!("only the central server {does}")));
        }
        Ok(())
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.policy.clock.now()
    }

    pub(crate) fn emit(&self, event: Event<'_>) {
        event.log();
        for listener in &self.policy.listeners {
            // A panic must not stop a login or a logout halfway.
            if catch_unwind(AssertUnwindSafe(|| listener(&event))).is_err() {
                tracing::error!(target: log::EVENT, kind = ?event.kind(), "a listener panicked");
            }
        }
    }

    pub(crate) fn event(&self, kind: EventKind) -> Event<'static> {
        Event::new(kind, self.now())
    }

    pub(super) fn new_id(&self) -> Result<SessionId, Error> {
        let text =
            self.policy.id_generator.as_ref().map_or_else(token, |generate| Ok(generate()))?;
        SessionId::parse(text.as_bytes()).ok_or_else(|| {
            Error::new(
                ErrorKind::Misuse,
                "the id generator must give 22 to 64 letters, digits, `-` or `_`",
            )
        })
    }

    /// Deletes what has expired, and says how many sessions were among it.
    pub(crate) async fn sweep(&self) -> Result<usize, Error> {
        const BATCH: usize = 500;
        let mut sessions = 0;
        loop {
            let swept = self.store.sweep(BATCH).await?;
            for (key, record) in swept.iter().filter(|(_, record)| record.kind() == Kind::Session) {
                self.emit(self.event(EventKind::SessionExpiry).about(*key, record));
                sessions += 1;
            }
            if swept.is_empty() {
                return Ok(sessions);
            }
            tokio::task::yield_now().await;
        }
    }

    async fn sweep_for_ever(engine: Weak<Self>, every: Duration) {
        loop {
            tokio::time::sleep(every).await;
            let Some(engine) = engine.upgrade() else { return };
            engine.grants.table.prune();
            super::review::catch_up(&engine).await;
            if let Err(error) = engine.sweep().await {
                tracing::warn!(target: log::SWEEP, %error, "expired sessions were not swept; the next sweep will take them");
            }
        }
    }

    pub(crate) fn has_role(&self, account: &AccountState, role: &str) -> bool {
        account.limit().is_none_or(|limit| limit.allowed.has_role(role))
            && match &self.policy.authorizer {
                None => account.rights.has_role(role),
                Some(authorizer) => authorizer.has_role(Held(account), role),
            }
    }

    pub(crate) fn permits(&self, account: &AccountState, asked: &Wanted<'_>) -> bool {
        account.limit().is_none_or(|limit| limit.allowed.grant_for(asked).is_some())
            && match &self.policy.authorizer {
                None => account.rights.grant_for(asked).is_some(),
                Some(authorizer) => authorizer.is_permitted(Held(account), &asked.to_permission()),
            }
    }
}

/// Notes about the keys that were used last. Losing one only costs a little work.
fn recent<V: Clone + Send + Sync + 'static>(capacity: u64) -> moka::sync::Cache<Key, V> {
    moka::sync::Cache::builder()
        .max_capacity(capacity)
        .eviction_policy(moka::policy::EvictionPolicy::lru())
        .build()
}
