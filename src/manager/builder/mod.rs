//! The builder, and its settings for realms, sessions and logins.

use super::{
    SecurityManager,
    build::{BuilderCalls, Step},
};
use crate::{
    Authorizer, Event, InvalidPermission, LoginHook, Permission, Realm, SessionCache, Strategy,
    Throttle, WhenFull,
    config::Config,
    permission::Resolver,
    realm::{NamedRealm, memory::MemoryRealm},
    session::SessionStore,
    store::StoreChoice,
    support::diagnostic::{BuildError, Origin, Report},
};
use std::{any::TypeId, fmt, sync::Arc, time::Duration};
mod ini;
mod web;

/// Sets up a [`SecurityManager`]. Calls and files combine; where two set one thing, the later wins.
///
/// No call fails. [`Self::build`] reports every mistake at once.
#[derive(Clone, Default)]
#[must_use]
pub struct Builder(pub(crate) BuilderCalls);

impl Builder {
    pub(crate) fn checked(
        mut self,
        change: impl Fn(&mut Config, &mut Report) + Send + Sync + 'static,
    ) -> Self {
        self.0.steps.push(Step::Code(Arc::new(change)));
        self
    }

    #[cfg(any(feature = "central-client", feature = "central-server"))]
    pub(crate) fn finally(
        mut self,
        change: impl Fn(&mut Config, &mut Report) + Send + Sync + 'static,
    ) -> Self {
        self.0.last.push(Step::Code(Arc::new(change)));
        self
    }

    pub(crate) fn with(self, change: impl Fn(&mut Config) + Send + Sync + 'static) -> Self {
        self.checked(move |config, _| change(config))
    }

    /// Checks everything, opens the store, and starts the background work. It needs tokio.
    pub async fn build(self) -> Result<SecurityManager, BuildError> {
        let config = self.0.check().await?.start().await?;
        Ok(SecurityManager::new(config, self.0))
    }

    /// Adds a realm. Realms are asked in the order of adding.
    pub fn realm(self, realm: impl Realm) -> Self {
        let realm = named_realm(realm);
        self.with(move |config| config.realms.push(realm.clone()))
    }

    /// Lets people log in at a provider, under the login URL and the provider's name.
    #[cfg(feature = "oidc")]
    pub fn provider(self, provider: crate::oidc::Provider) -> Self {
        self.checked(move |config, report| match provider.clone().checked() {
            Ok(client) => {
                config.realms.push(client.realm());
                config.web.providers.push(Arc::new(client));
            }
            Err(error) => _ = report.error(&Origin::code(".provider(…)"), error),
        })
    }

    /// Asks users who have a second factor for its code, and lets the others set one up.
    #[cfg(feature = "totp")]
    pub fn second_factor(self, factor: crate::login::factor::SecondFactor) -> Self {
        self.with(move |config| {
            let earlier = config.web.second_factor.take();
            config.web.second_factor =
                Some(earlier.into_iter().fold(factor.clone(), |own, earlier| own.after(earlier)));
        })
    }

    /// Adds permissions to a role, for whoever holds it in any realm.
    pub fn role(
        self,
        name: impl Into<String>,
        permissions: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let (name, permissions): (String, Vec<String>) =
            (name.into(), permissions.into_iter().map(Into::into).collect());
        self.with(move |config| {
            config.roles.in_every_realm.entry(name.clone()).or_default().extend(permissions.clone())
        })
    }

    /// How the answers of several realms make one login.
    pub fn strategy(self, strategy: Strategy) -> Self {
        self.with(move |config| config.strategy = strategy)
    }

    /// How long a user's grants and account status are cached: 1 minute by default, and not at
    /// all if zero. A change that nobody [evicts](SecurityManager::evict_grants) shows after this.
    pub fn grants_cache(self, life: Duration) -> Self {
        self.with(move |config| config.policy.grants_life = life)
    }

    /// Decides role and permission checks in place of the plain lookup.
    pub fn authorizer(self, authorizer: impl Authorizer) -> Self {
        let authorizer = Arc::new(authorizer);
        self.with(move |config| config.policy.authorizer = Some(authorizer.clone()))
    }

    /// Turns the text of grants, rules and checks into permissions, in place of `str::parse`.
    ///
    /// ```
    /// use tower_keep::{Permission, SecurityManager};
    ///
    /// let builder = SecurityManager::builder().permission_resolver(Permission::case_sensitive);
    /// ```
    pub fn permission_resolver(
        mut self,
        resolve: impl Fn(&str) -> Result<Permission, InvalidPermission> + Send + Sync + 'static,
    ) -> Self {
        // Files are checked with it, wherever they come in the order.
        let resolver = Resolver(Some(Arc::new(resolve)));
        let first = self
            .0
            .steps
            .iter()
            .position(|step| matches!(step, Step::Ini(_)))
            .unwrap_or(self.0.steps.len());
        self.0.steps.insert(
            first,
            Step::Code(Arc::new(move |config, _| config.policy.resolver = resolver.clone())),
        );
        self
    }

    /// Where sessions are kept. The default is a [`MemoryStore`](crate::store::MemoryStore).
    pub fn store(self, store: impl SessionStore) -> Self {
        let store = StoreChoice::Given(Arc::new(store));
        self.with(move |config| config.store = Some(store.clone()))
    }

    /// Where sessions are kept, by URL: `redis://`, `rediss://`, `postgres://`, `mysql://` or
    /// `sqlite:`, each with the feature of that name. Redis also takes `redis+sentinel://` and `redis+cluster://`.
    pub fn store_url(self, url: impl Into<String>) -> Self {
        let store = StoreChoice::Url(url.into());
        self.with(move |config| config.store = Some(store.clone()))
    }

    /// Whether sessions from a shared store are kept in memory.
    pub fn session_cache(self, cache: SessionCache) -> Self {
        self.with(move |config| config.policy.session_cache = cache)
    }

    /// How long any one call to the store or a realm may take: 2 seconds by default.
    pub fn call_timeout(self, timeout: Duration) -> Self {
        self.with(move |config| config.policy.timeout = timeout)
    }

    /// How long a session may go unused: 30 minutes by default.
    pub fn idle_timeout(self, idle: Duration) -> Self {
        self.with(move |config| {
            (config.policy.idle, config.idle_origin) = (idle, Origin::default())
        })
    }

    /// How long a session may last at all, from its login: 12 hours by default.
    pub fn absolute_timeout(self, absolute: Duration) -> Self {
        self.with(move |config| config.policy.absolute = absolute)
    }

    /// How long remember-me lasts, from its login: 30 days by default. Zero turns it off.
    pub fn remember_for(self, life: Duration) -> Self {
        self.with(move |config| config.policy.remember_for = life)
    }

    /// How many sessions one user may have. By default there is no limit.
    pub fn session_limit(self, limit: usize, when_full: WhenFull) -> Self {
        self.with(move |config| config.policy.session_limit = Some((limit, when_full)))
    }

    /// How many devices one user may have logged in or remembered: 1,000 by default. Past that the
    /// least used tenth ends, so that one user's script cannot fill the store.
    pub fn max_devices(self, devices: usize) -> Self {
        self.with(move |config| config.policy.max_devices = devices)
    }

    /// Makes session ids, in place of 192 random bits. An id is 22 to 64 letters, digits, `-` or
    /// `_`, and must hold at least 128 bits from a secure generator.
    pub fn id_generator(self, generate: impl Fn() -> String + Send + Sync + 'static) -> Self {
        let generate = Arc::new(generate);
        self.with(move |config| config.policy.id_generator = Some(generate.clone()))
    }

    /// How many logins may fail.
    pub fn throttle(self, throttle: Throttle) -> Self {
        self.with(move |config| config.policy.throttle = throttle)
    }

    /// Adds a check that runs before credentials are looked at.
    pub fn before_login(self, hook: impl LoginHook) -> Self {
        let hook = Arc::new(hook);
        self.with(move |config| config.hooks.push(hook.clone()))
    }

    /// Adds a listener. It runs within the request, so it should hand slow work to a channel. A
    /// panic in it is logged, and stops nothing.
    pub fn on_event(self, listener: impl Fn(&Event<'_>) + Send + Sync + 'static) -> Self {
        let listener = Arc::new(listener);
        self.with(move |config| config.policy.listeners.push(listener.clone()))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}

fn named_realm<R: Realm>(realm: R) -> NamedRealm {
    #[cfg(feature = "jwt")]
    if let Some(tokens) = (&realm as &dyn std::any::Any).downcast_ref::<crate::jwt::JwtRealm>() {
        return tokens.clone().into_named();
    }
    #[cfg(feature = "ldap")]
    if let Some(directory) =
        (&realm as &dyn std::any::Any).downcast_ref::<crate::realm::ldap::LdapRealm>()
    {
        return directory.clone().into_named();
    }
    if TypeId::of::<R>() == TypeId::of::<MemoryRealm>() {
        NamedRealm::read_only(realm)
    } else {
        NamedRealm::new(realm)
    }
}
