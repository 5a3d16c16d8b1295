//! What the realms last said about a user: whether the account is good, and its rights.

use super::{Grants, Identity, LoginError, LoginFailure, Realms};
use crate::{
    permission::{Resolver, Rights},
    support::{
        cache::{Lease, LeasedCache},
        clock::Timestamp,
        error::Error,
        log,
        secret::Key,
    },
};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};
use tokio::sync::OnceCell;

/// One user's status and rights, as the realms last reported them.
#[derive(Debug)]
pub(crate) struct AccountState {
    pub(crate) identity: Identity,
    pub(crate) rights: Arc<Rights>,
    pub(crate) validity: Validity,
    /// `None` for one that no cache holds.
    lease: Option<Arc<Lease>>,
    generation: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Validity {
    Good,
    /// The account is locked or gone.
    Revoked(LoginFailure),
    /// The login was accepted by a realm that this app does not have.
    UnknownRealm,
}

impl Validity {
    /// The error that a login gets, unless the account may be used.
    pub(crate) fn require_good(self) -> Result<(), LoginError> {
        match self {
            Self::Good => Ok(()),
            Self::Revoked(failure) => Err(failure.into()),
            Self::UnknownRealm => Err(LoginFailure::UnknownAccount.into()),
        }
    }
}

pub(crate) struct GrantsCache {
    pub(crate) slots: Arc<LeasedCache<Arc<NameVariants>>>,
    pub(crate) resolver: Resolver,
    /// Users with equal grants share one index.
    shared: Mutex<HashMap<Key, Weak<Rights>>>,
}

/// The identities that share a folded name. They are evicted together, and never mixed up.
pub(crate) struct NameVariants {
    lease: Arc<Lease>,
    known: Mutex<Vec<(Identity, u64, Loading)>>,
}

/// One load, whose outcome all who wait for it share.
type Loading = Arc<OnceCell<Result<Arc<AccountState>, Error>>>;

const MOST_VARIANTS: usize = 16;

impl GrantsCache {
    pub(crate) fn new(slots: Arc<LeasedCache<Arc<NameVariants>>>, resolver: Resolver) -> Self {
        Self { slots, resolver, shared: Mutex::default() }
    }

    pub(crate) fn is_fresh(&self, account: &AccountState, realms: &Realms, now: Timestamp) -> bool {
        account.generation == realms.generation
            && account.lease.as_ref().is_some_and(|lease| self.slots.is_valid(lease, now))
    }

    pub(crate) async fn get(
        &self,
        realms: &Realms,
        identity: &Identity,
    ) -> Result<Arc<AccountState>, Error> {
        let empty =
            async |lease| Ok::<_, Error>(Arc::new(NameVariants { lease, known: Mutex::default() }));
        let variants =
            self.slots.get_or_load(Identity::owner_key(identity.principal()), empty).await?;
        let cell = variants.cell(identity, realms.generation);
        let load = cell.get_or_init(async || {
            let (validity, grants) = realms.examine(identity).await?;
            let (identity, rights) = (identity.clone(), self.index(grants));
            let (lease, generation) = (Some(variants.lease.clone()), realms.generation);
            Ok(Arc::new(AccountState { identity, rights, validity, lease, generation }))
        });
        load.await.clone()
    }

    /// A user whom no realm need know.
    #[cfg(feature = "testing")]
    pub(crate) fn make_up(&self, principal: &str, grants: Grants) -> Arc<AccountState> {
        let (identity, rights) = (Identity::without_realm(principal), self.index(grants));
        Arc::new(AccountState {
            identity,
            rights,
            validity: Validity::Good,
            lease: None,
            generation: 0,
        })
    }

    fn index(&self, grants: Grants) -> Arc<Rights> {
        let key =
            Key::of(&serde_json::to_vec(&(&grants.roles, &grants.permissions)).unwrap_or_default());
        if let Some(rights) = self.shared.lock().get(&key).and_then(Weak::upgrade) {
            return rights;
        }
        let parse = |text: &String| {
            let parsed = self.resolver.parse(text);
            parsed.inspect_err(|error| tracing::warn!(target: log::GRANTS, %error, "a realm's grant is left out")).ok()
        };
        let permissions = grants.permissions.iter().filter_map(parse).collect();
        let rights =
            Arc::new(Rights::new(grants.roles.into_iter().map(Into::into).collect(), permissions));
        let mut shared = self.shared.lock();
        if shared.len() == shared.capacity() {
            shared.retain(|_, rights| rights.strong_count() > 0);
            let live = shared.len();
            shared.reserve(live);
        }
        shared.insert(key, Arc::downgrade(&rights));
        rights
    }
}

impl NameVariants {
    fn cell(&self, identity: &Identity, generation: u64) -> Loading {
        let mut known = self.known.lock();
        known.retain(|(.., cell)| !matches!(cell.get(), Some(Err(_))));
        if let Some((.., cell)) =
            known.iter().find(|(own, of, _)| own == identity && *of == generation)
        {
            return cell.clone();
        }
        if known.len() == MOST_VARIANTS {
            known.remove(0);
        }
        let cell = Loading::default();
        known.reserve_exact(1);
        known.push((identity.clone(), generation, cell.clone()));
        cell
    }
}

impl AccountState {
    /// Whether a test made it up, so that no realm can be asked about it.
    pub(crate) fn is_made_up(&self) -> bool {
        self.lease.is_none()
    }
}
