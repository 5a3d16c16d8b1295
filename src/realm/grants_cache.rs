//! What the realms last said about a user: whether the account is good, and its rights.

use super::{AccountCheck, AppUser, Grants, Identity, Realms, Stamp, Validity};
use crate::{
    permission::{Permission, Resolver, Rights},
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
    sync::{Arc, OnceLock, Weak},
};
use tokio::sync::OnceCell;

/// One user's status and rights, as the realms last reported them.
#[derive(Clone, Debug)]
pub(crate) struct AccountState {
    pub(crate) identity: Identity,
    pub(crate) rights: Arc<Rights>,
    pub(crate) validity: Validity,
    pub(crate) stamp: Option<Stamp>,
    pub(crate) user: Option<AppUser>,
    /// Only one login's own copy has this, never the cached one.
    pub(crate) limit: Option<Limit>,
    /// `None` for one that no cache holds.
    lease: Option<Arc<Lease>>,
    generation: u64,
}

/// What a limited login may do at most.
#[derive(Clone, Debug)]
pub(crate) struct Limit {
    pub(crate) allowed: Arc<Rights>,
    /// What is left of the owner's rights. It is only for lists, and so is made when it is asked for.
    left: OnceLock<Arc<Rights>>,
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
        cell.get_or_init(|| self.load(realms, identity, variants.lease.clone())).await.clone()
    }

    /// Asks the realms, and leaves the cache as it is.
    pub(crate) async fn load_uncached(
        &self,
        realms: &Realms,
        identity: &Identity,
    ) -> Result<Arc<AccountState>, Error> {
        self.load(realms, identity, Lease::expired()).await
    }

    async fn load(
        &self,
        realms: &Realms,
        identity: &Identity,
        lease: Arc<Lease>,
    ) -> Result<Arc<AccountState>, Error> {
        let AccountCheck { validity, stamp, user } = AccountCheck::of(realms, identity).await?;
        let grants =
            if validity == Validity::Good { realms.grants(identity).await? } else { Grants::new() };
        let (identity, rights, generation) =
            (identity.clone(), self.index(grants), realms.generation);
        Ok(Arc::new(AccountState {
            identity,
            rights,
            validity,
            stamp,
            user,
            limit: None,
            lease: Some(lease),
            generation,
        }))
    }

    /// A user whom no realm need know.
    #[cfg(feature = "testing")]
    pub(crate) fn make_up(
        &self,
        principal: &str,
        grants: Grants,
        user: Option<AppUser>,
    ) -> Arc<AccountState> {
        let (identity, rights) = (Identity::without_realm(principal), self.index(grants));
        Arc::new(AccountState {
            identity,
            rights,
            validity: Validity::Good,
            stamp: None,
            user,
            limit: None,
            lease: None,
            generation: 0,
        })
    }

    pub(crate) fn limit(&self, realms: &Realms, grants: Grants) -> Limit {
        Limit { allowed: self.index(realms.with_roles_permissions(grants)), left: OnceLock::new() }
    }

    fn index(&self, grants: Grants) -> Arc<Rights> {
        let parsed: Vec<_> = grants.parsed.iter().map(Permission::as_grant).collect();
        let key = Key::of(
            &serde_json::to_vec(&(&grants.roles, &grants.permissions, parsed)).unwrap_or_default(),
        );
        if let Some(rights) = self.shared.lock().get(&key).and_then(Weak::upgrade) {
            return rights;
        }
        let parse = |text: &String| {
            let parsed = self.resolver.parse(text);
            parsed.inspect_err(|error| tracing::warn!(target: log::GRANTS, %error, "a realm's grant is left out")).ok()
        };
        let permissions =
            grants.permissions.iter().filter_map(parse).chain(grants.parsed).collect();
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

impl Limit {
    /// The same limit, for an owner whose rights may have changed.
    pub(crate) fn anew(&self) -> Self {
        Self { allowed: self.allowed.clone(), left: OnceLock::new() }
    }
}

impl AccountState {
    /// The rights to list, which are fewer than the owner's in a limited login.
    pub(crate) fn shown_rights(&self) -> &Rights {
        let Some(Limit { allowed, left }) = &self.limit else { return &self.rights };
        left.get_or_init(|| Arc::new(self.rights.common_with(allowed)))
    }

    /// A copy for one login, with what its credentials add.
    pub(crate) fn for_login(
        self: Arc<Self>,
        limit: Option<Limit>,
        user: Option<AppUser>,
    ) -> Arc<Self> {
        if limit.is_none() && (user.is_none() || self.user.is_some()) {
            return self;
        }
        Arc::new(Self { limit, user: self.user.clone().or(user), ..Self::clone(&self) })
    }

    /// Whether a test made it up, so that no realm can be asked about it.
    pub(crate) fn is_made_up(&self) -> bool {
        self.lease.is_none()
    }
}
