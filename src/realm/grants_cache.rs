//! What the realms last said about a user: whether the account is good, and its rights.

use super::{
    AccountCheck, AccountTable, AppUser, Grants, Identity, Realms, Stamp, Validity,
    account_table::Lease,
};
use crate::{
    permission::{Permission, Resolver, Rights},
    support::{clock::Timestamp, error::Error, log, secret::Key},
};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    sync::{Arc, OnceLock, Weak},
};

/// One user's status and rights, as the realms last reported them.
#[derive(Debug)]
pub(crate) struct AccountState {
    pub(crate) identity: Identity,
    pub(crate) rights: Arc<Rights>,
    pub(crate) validity: Validity,
    is_made_up: bool,
    pub(super) lease: Lease,
    /// Boxed, since the cache holds many accounts that have none of it.
    extras: Option<Box<Extras>>,
}

#[derive(Clone, Debug, Default)]
struct Extras {
    stamp: Option<Stamp>,
    user: Option<AppUser>,
    /// Only one login's own copy has this, never the cached one.
    limit: Option<Box<Limit>>,
}

/// What a limited login may do at most.
#[derive(Clone, Debug)]
pub(crate) struct Limit {
    pub(crate) allowed: Arc<Rights>,
    /// What is left of the owner's rights. It is only for lists, and so is made when it is asked for.
    left: OnceLock<Arc<Rights>>,
}

pub(crate) struct GrantsCache {
    pub(crate) table: Arc<AccountTable>,
    pub(crate) resolver: Resolver,
    /// Users with equal grants share one index.
    shared: Mutex<HashMap<Key, Weak<Rights>>>,
}

impl GrantsCache {
    pub(crate) fn new(table: Arc<AccountTable>, resolver: Resolver) -> Self {
        Self { table, resolver, shared: Mutex::default() }
    }

    #[inline]
    pub(crate) fn is_fresh(&self, account: &AccountState, realms: &Realms, now: Timestamp) -> bool {
        self.table.is_valid(&account.lease, realms.generation, now)
    }

    pub(crate) async fn get(
        &self,
        realms: &Realms,
        identity: &Identity,
    ) -> Result<Arc<AccountState>, Error> {
        self.table
            .get_or_load(identity, realms.generation, |lease| self.load(realms, identity, lease))
            .await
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
        lease: Lease,
    ) -> Result<Arc<AccountState>, Error> {
        let AccountCheck { validity, stamp, user, .. } = AccountCheck::of(realms, identity).await?;
        let grants =
            if validity == Validity::Good { realms.grants(identity).await? } else { Grants::new() };
        let (identity, rights, extras) =
            (identity.clone(), self.index(grants), Extras { stamp, user, limit: None }.boxed());
        Ok(Arc::new(AccountState { identity, rights, validity, is_made_up: false, lease, extras }))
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
            is_made_up: true,
            lease: Lease::expired(),
            extras: Extras { user, ..Extras::default() }.boxed(),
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

impl Extras {
    fn boxed(self) -> Option<Box<Self>> {
        (self.stamp.is_some() || self.user.is_some() || self.limit.is_some()).then(|| self.into())
    }
}

impl Limit {
    /// The same limit, for an owner whose rights may have changed.
    pub(crate) fn anew(&self) -> Self {
        Self { allowed: self.allowed.clone(), left: OnceLock::new() }
    }
}

impl AccountState {
    pub(crate) fn stamp(&self) -> Option<Stamp> {
        self.extras.as_ref()?.stamp
    }

    pub(crate) fn user(&self) -> Option<&AppUser> {
        self.extras.as_ref()?.user.as_ref()
    }

    #[inline]
    pub(crate) fn limit(&self) -> Option<&Limit> {
        self.extras.as_ref()?.limit.as_deref()
    }

    /// The rights to list, which are fewer than the owner's in a limited login.
    pub(crate) fn shown_rights(&self) -> &Rights {
        let Some(Limit { allowed, left }) = self.limit() else { return &self.rights };
        left.get_or_init(|| Arc::new(self.rights.common_with(allowed)))
    }

    /// A copy for one login, with what its credentials add.
    pub(crate) fn for_login(
        self: Arc<Self>,
        limit: Option<Limit>,
        user: Option<AppUser>,
    ) -> Arc<Self> {
        if limit.is_none() && (user.is_none() || self.user().is_some()) {
            return self;
        }
        let extras = Extras {
            stamp: self.stamp(),
            user: self.user().cloned().or(user),
            limit: limit.map(Box::new),
        }
        .boxed();
        Arc::new(Self {
            identity: self.identity.clone(),
            rights: self.rights.clone(),
            lease: Lease::expired(),
            extras,
            ..*self
        })
    }

    /// Whether a test made it up, so that no realm can be asked about it.
    pub(crate) fn is_made_up(&self) -> bool {
        self.is_made_up
    }
}
