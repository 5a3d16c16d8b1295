//! Where accounts and their grants come from: the trait, its cache, and the realms that are built in.

mod account;
mod account_table;
mod app_user;
mod bearer_cache;
mod check;
mod directory;
mod grants_cache;
mod identity;
#[cfg(feature = "ldap")]
pub(crate) mod ldap;
mod list;
mod login_error;
mod login_request;
pub(crate) mod memory;
#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub(crate) mod sql;
mod upgrade;

pub use account::{Account, AccountStatus, Grants};
pub use list::Strategy;
pub use login_error::{LoginError, LoginFailure};
pub use login_request::Login;
pub use upgrade::PasswordUpgrade;

pub(crate) use account_table::AccountTable;
pub(crate) use app_user::AppUser;
pub(crate) use bearer_cache::KnownBearer;
pub(crate) use check::{AccountCheck, Stamp, Validity};
#[cfg(feature = "ldap")]
pub(crate) use directory::GroupReport;
pub(crate) use directory::{DirectoryRealm, EntryReport, EntryWatch};
pub(crate) use grants_cache::{AccountState, GrantsCache, Limit};
pub(crate) use identity::{ClaimedGrants, Identity, Lookup};
pub(crate) use list::{Accepted, Realms, Roles};
pub(crate) use login_request::Proof;
#[cfg(feature = "oidc")]
pub(crate) use login_request::ProviderProof;

use crate::support::{
    error::BoxError,
    log,
    task::{BoxFuture, within},
};
use std::{sync::Arc, time::Duration};

/// A source of accounts and of their roles and permissions: a table, a directory, a file.
///
/// A realm only looks things up. The layer checks the password, evens out the timing, throttles
/// and caches. An `Err` means an outage and becomes a 503; "no such user" is `Ok(None)`.
///
/// ```
/// use tower_keep::{Account, BoxError, Grants, Realm};
/// # struct Db;
/// # impl Db {
/// #     async fn name_and_hash(&self, _: &str) -> Result<Option<(String, String)>, BoxError> { Ok(None) }
/// #     async fn roles_of(&self, _: &str) -> Result<Vec<String>, BoxError> { Ok(vec![]) }
/// # }
///
/// struct Accounts(Db);
///
/// impl Realm for Accounts {
///     async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
///         let Some((name, hash)) = self.0.name_and_hash(username).await? else { return Ok(None) };
///         Ok(Some(Account::new(name, hash.parse()?)))
///     }
///
///     async fn grants(&self, principal: &str) -> Result<Grants, BoxError> {
///         Ok(Grants::new().roles(self.0.roles_of(principal).await?))
///     }
/// }
/// ```
pub trait Realm: Send + Sync + 'static {
    /// Tells this realm from the others; by default, the name of its type. Sessions record it,
    /// so people must log in again after it changes.
    fn name(&self) -> &str {
        let path = std::any::type_name::<Self>().split('<').next().unwrap_or_default();
        path.rsplit("::").next().unwrap_or(path)
    }

    /// The account that logs in under `username`. Without [`Self::account_of`], it is asked for
    /// again whenever the user's cached grants expire,
    /// so that a locked or deleted account loses its sessions.
    fn account(
        &self,
        username: &str,
    ) -> impl Future<Output = Result<Option<Account>, BoxError>> + Send;

    /// The account with this principal, which is an id that never changes and is never reused.
    /// Return `Ok(None)` for text that is no id. The build calls it once, to learn whether it is there.
    ///
    /// A realm that provides it stands apart: its user 7 is not another realm's user 7, and it is
    /// asked for no other realm's users. They keep their sessions when their login name changes.
    fn account_of(
        &self,
        principal: &str,
    ) -> impl Future<Output = Result<Option<Account>, BoxError>> + Send {
        let _ = principal;
        async { Err(NotProvided.into()) }
    }

    /// What `principal` may do. Realms without [`Self::account_of`] are all asked, whichever of them
    /// knew the account.
    fn grants(&self, principal: &str) -> impl Future<Output = Result<Grants, BoxError>> + Send {
        let _ = principal;
        async { Ok(Grants::new()) }
    }

    /// Checks credentials that only this realm can judge: a bearer token, a token type of the
    /// app's own, or a password that a directory verifies. Return the account only if they are
    /// right. After `None`, a password is checked against [`Self::account`].
    fn authenticate(
        &self,
        login: &Login,
    ) -> impl Future<Output = Result<Option<Account>, BoxError>> + Send {
        let _ = login;
        async { Ok(None) }
    }

    /// Offers an argon2id hash to store in place of a weaker one, after a good login. Store it only
    /// if the old one is still there, as with `UPDATE … WHERE name = ? AND hash = ?`, or it could
    /// undo a change of password. A failure is logged and does not fail the login.
    fn replace_password(
        &self,
        upgrade: &PasswordUpgrade<'_>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        self.upgrade_password(upgrade.principal(), upgrade.new_hash())
    }

    /// What [`Self::replace_password`] does unless it is implemented. Prefer that one: this is not
    /// told the old hash, so it can overwrite a password that was changed a moment ago.
    fn upgrade_password(
        &self,
        principal: &str,
        hash: &str,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        let _ = (principal, hash);
        async { Ok(()) }
    }

    /// Checks the realm's set-up, at the build and at each reload. The text of an `Err` goes into
    /// the build's report, so it should name the cause and the fix.
    fn verify(&self) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

/// What [`Realm::account_of`] answers by default. A realm that wraps another passes it on.
#[derive(Debug, thiserror::Error)]
#[error("this realm does not provide `account_of`")]
pub(crate) struct NotProvided;

type Answer<'a, T> = BoxFuture<'a, Result<T, BoxError>>;

/// [`Realm`] with its futures boxed.
pub(crate) trait DynRealm: std::any::Any + Send + Sync {
    fn account<'a>(&'a self, username: &'a str) -> Answer<'a, Option<Account>>;
    fn account_of<'a>(&'a self, principal: &'a str) -> Answer<'a, Option<Account>>;
    fn grants<'a>(&'a self, principal: &'a str) -> Answer<'a, Grants>;
    fn authenticate<'a>(&'a self, login: &'a Login) -> Answer<'a, Option<Account>>;
    fn replace_password<'a>(&'a self, upgrade: &'a PasswordUpgrade<'_>) -> Answer<'a, ()>;

    fn verify(&self) -> Answer<'_, ()>;
}

impl<R: Realm> DynRealm for R {
    fn account<'a>(&'a self, username: &'a str) -> Answer<'a, Option<Account>> {
        Box::pin(Realm::account(self, username))
    }

    fn account_of<'a>(&'a self, principal: &'a str) -> Answer<'a, Option<Account>> {
        Box::pin(Realm::account_of(self, principal))
    }

    fn grants<'a>(&'a self, principal: &'a str) -> Answer<'a, Grants> {
        Box::pin(Realm::grants(self, principal))
    }

    fn authenticate<'a>(&'a self, login: &'a Login) -> Answer<'a, Option<Account>> {
        Box::pin(Realm::authenticate(self, login))
    }

    fn replace_password<'a>(&'a self, upgrade: &'a PasswordUpgrade<'_>) -> Answer<'a, ()> {
        Box::pin(Realm::replace_password(self, upgrade))
    }

    fn verify(&self) -> Answer<'_, ()> {
        Box::pin(Realm::verify(self))
    }
}

#[derive(Clone)]
pub(crate) struct NamedRealm {
    pub(crate) name: smol_str::SmolStr,
    pub(crate) realm: Arc<dyn DynRealm>,
    /// False where a better hash is known to have nowhere to go, so none is computed.
    pub(crate) stores_passwords: bool,
    /// Whether it provides [`Realm::account_of`].
    pub(crate) has_ids: bool,
    pub(crate) duty: Duty,
    /// It holds the place of a realm that the `keep` command cannot run.
    pub(crate) stands_in: bool,
    /// False where it is known to accept none.
    pub(crate) takes_passwords: bool,
    /// Whether its users' grants come with their logins.
    pub(crate) goes_by_claims: bool,
    /// Whether a claim can tell it that a login has had a second factor.
    pub(crate) believes_factor_claims: bool,
    pub(crate) directory: Option<Arc<dyn DirectoryRealm>>,
}

/// What a realm is asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Duty {
    LoginsAndGrants,
    Logins,
    Grants,
}

impl NamedRealm {
    pub(crate) fn new(realm: impl Realm) -> Self {
        Self {
            name: realm.name().into(),
            realm: Arc::new(realm),
            stores_passwords: true,
            has_ids: false,
            duty: Duty::LoginsAndGrants,
            stands_in: false,
            takes_passwords: true,
            goes_by_claims: false,
            believes_factor_claims: false,
            directory: None,
        }
    }

    /// For a realm that cannot store a password.
    pub(crate) fn read_only(realm: impl Realm) -> Self {
        Self { stores_passwords: false, ..Self::new(realm) }
    }

    /// For a realm whose users and grants a provider vouches for.
    #[cfg(feature = "jwt")]
    pub(crate) fn by_claims(realm: impl Realm) -> Self {
        Self { takes_passwords: false, goes_by_claims: true, ..Self::read_only(realm) }
    }

    /// Finds out whether it provides [`Realm::account_of`]. The default answers at once.
    pub(crate) async fn look_for_ids(&mut self, limit: Duration) {
        // A directory has said so itself, and the build does not connect to one.
        if self.directory.is_some() {
            return;
        }
        let is_default = async {
            Ok(self.realm.account_of("0").await.is_err_and(|error| error.is::<NotProvided>()))
        };
        self.has_ids = !within(limit, "the realm", is_default).await.unwrap_or(false);
    }

    /// Whether a user is found again by their principal, and not by their login name.
    pub(crate) fn goes_by_principal(&self) -> bool {
        self.has_ids || self.directory.is_some()
    }

    /// An account with no principal would be the same user as every other one without.
    pub(crate) fn unless_nameless(&self, account: Option<Account>) -> Option<Account> {
        let nameless = account.as_ref().is_some_and(|account| account.principal.trim().is_empty());
        if nameless {
            tracing::error!(target: log::AUTHENTICATION, realm = %self.name, "an account has an empty principal, and so cannot be used");
        }
        account.filter(|_| !nameless)
    }
}
