//! The running parts that all requests of one manager share: store, caches, throttle and hasher.

use super::{Event, EventKind, Hasher, Held, Policy, throttle::ThrottleState};
use crate::{
    permission::Permission,
    realm::{AccountState, GrantsCache},
    session::{CachingStore, Kind, OpenStore, SessionId},
    support::{
        clock::Timestamp,
        error::{Error, ErrorKind},
        log,
        secret::{Key, token},
        task::Background,
    },
};
use std::{
    sync::{Arc, Weak},
    time::Duration,
};

pub(crate) struct Engine {
    pub(crate) policy: Policy,
    pub(crate) store: CachingStore,
    pub(crate) grants: GrantsCache,
    pub(crate) hasher: Hasher,
    pub(super) throttle: ThrottleState,
    _sweeper: Background,
}

const CACHED_USERS: u64 = 100_000;

impl Engine {
    pub(crate) async fn start(policy: Policy, store: OpenStore) -> Result<Arc<Self>, Error> {
        let store =
            CachingStore::new(store, policy.session_cache, policy.clock.clone(), policy.timeout)?;
        store.wait_for_channel().await;
        let slots = store.cache(Self::grants_cache(), CACHED_USERS, policy.grants_life)?;
        let (grants, hasher) = (GrantsCache::new(slots, policy.resolver.clone()), Hasher::new()?);
        Ok(Arc::new_cyclic(|engine| {
            let _sweeper =
                Background::spawn(Self::sweep_for_ever(engine.clone(), policy.sweep_every));
            Self {
                throttle: ThrottleState::new(policy.throttle),
                policy,
                store,
                grants,
                hasher,
                _sweeper,
            }
        }))
    }

    pub(crate) fn grants_cache() -> Key {
        Key::derive("cache", "grants")
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.policy.clock.now()
    }

    pub(crate) fn emit(&self, event: Event<'_>) {
        event.log();
        self.policy.listeners.iter().for_each(|listener| listener(&event));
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
            if let Err(error) = engine.sweep().await {
                tracing::warn!(target: log::SWEEP, %error, "expired sessions were not swept; the next sweep will take them");
            }
        }
    }

    pub(crate) fn has_role(&self, account: &AccountState, role: &str) -> bool {
        match &self.policy.authorizer {
            None => account.rights.has_role(role),
            Some(authorizer) => authorizer.has_role(Held(account), role),
        }
    }

    /// `asked` is in normal form.
    pub(crate) fn permits(&self, account: &AccountState, asked: &str) -> bool {
        match &self.policy.authorizer {
            None => account.rights.grant_for(asked).is_some(),
            Some(authorizer) => {
                authorizer.is_permitted(Held(account), &Permission::from_normal(asked))
            }
        }
    }
}
