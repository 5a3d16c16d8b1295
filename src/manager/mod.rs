//! The security manager, which ties the configuration, the engine and the layer together.

pub(crate) mod build;
mod builder;

pub use builder::Builder;

use crate::{
    BuildError, Cache, Diagnostic, Error, Explanation, LoginError, SecurityLayer, SessionId,
    SessionInfo, SessionPage, Subject,
    login::{CallerState, Engine, IdSource, NameMatch, Presented, devices, revocation},
    realm::Identity,
    support::secret::Key,
    web::chain::{ActiveConfig, ConfigHandle, explain},
};
use build::BuilderCalls;
use std::{fmt, sync::Arc, time::Duration};

/// Holds the rules, the realms and the session store. Clones are cheap, and share all of it.
///
/// ```
/// use axum::{Router, routing::get};
/// use tower_keep::SecurityManager;
///
/// # #[tokio::main] async fn main() -> Result<(), tower_keep::BuildError> {
/// let security = SecurityManager::builder()
///     .rule("/", "anon")
///     .rule("/**", "authc")
///     .login_page()
///     .build()
///     .await?;
/// let app: Router = Router::new().route("/", get(async || "Hello")).layer(security.layer());
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct SecurityManager {
    pub(crate) config: Arc<ConfigHandle>,
    /// Locked during a reload, so that an older reading never lands last.
    calls: Arc<tokio::sync::Mutex<BuilderCalls>>,
}

impl SecurityManager {
    /// A builder with no rules, no realms, and sessions in memory.
    pub fn builder() -> Builder {
        Builder::default()
    }

    fn new(config: ActiveConfig, calls: BuilderCalls) -> Self {
        Self { config: Arc::new(ConfigHandle::new(&config)), calls: Arc::new(calls.into()) }
    }

    pub(crate) fn engine(&self) -> Arc<Engine> {
        self.config.get().subjects.authenticator.engine.clone()
    }

    /// The tower layer. With `Router::layer`, add it after all routes: it guards only those
    /// that are there by then, and the fallback.
    pub fn layer(&self) -> SecurityLayer {
        SecurityLayer(self.config.clone())
    }

    /// Puts the layer around a whole router, before routing, as `;JSESSIONID` needs.
    #[cfg(feature = "axum")]
    pub fn protect(&self, router: axum::Router) -> axum::Router {
        // Giving the state turns handlers into services now, and not on each request.
        let service = tower_layer::Layer::layer(&self.layer(), router.with_state::<()>(()));
        axum::Router::new().fallback_service(service)
    }

    /// The warnings and notes of the last build or reload. They are logged too.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        self.config.get().diagnostics.to_vec()
    }

    /// The rules in force, in order, each as `pattern = filters`.
    pub fn rules(&self) -> Vec<String> {
        self.config.get().rules.written().iter().map(|chain| chain.label.clone()).collect()
    }

    /// Reads the files again, and swaps in their rules, users and roles at one stroke. After an
    /// error the old ones stay in force. Sessions live on, unless their user is gone.
    pub async fn reload(&self) -> Result<(), BuildError> {
        let calls = self.calls.lock().await;
        let config = calls.check().await?.replace(&self.config.get())?;
        self.config.set(&config);
        Ok(())
    }

    /// Says what the rules would do with a request from `username`, just logged in, or from a
    /// stranger. It runs the code that enforces them, the app's own filters too, but logs nobody
    /// in or out. Guards are not included.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), tower_keep::BoxError> {
    /// # let security = tower_keep::SecurityManager::builder()
    /// #     .ini("[users]\nclerk = pw, sales\n[urls]\n/** = roles[admin]").build().await?;
    /// let request = http::Request::get("/admin/users").body(())?;
    /// let explanation = security.explain(request, Some("clerk")).await?;
    /// assert!(!explanation.is_allowed(), "{explanation}");
    /// # Ok(()) }
    /// ```
    pub async fn explain(
        &self,
        request: http::Request<()>,
        username: Option<&str>,
    ) -> Result<Explanation, Error> {
        explain::explain(self.config.get(), request, username).await
    }

    /// An anonymous subject outside any request, which can then log in.
    pub fn subject(&self) -> Subject {
        self.config.get().subjects.subject(None)
    }

    /// The subject of a session. It is anonymous if `id` names no live one.
    pub async fn subject_for_session(&self, id: &str) -> Result<Subject, Error> {
        let ids =
            SessionId::parse(id.as_bytes()).map(|id| (IdSource::Server, id)).into_iter().collect();
        let presented = Presented { ids, ..Presented::default() };
        Subject::of(self.config.get().subjects.context(presented, CallerState::default())).await
    }

    /// A subject with a user's rights and no session, for a job. No credentials are checked, so
    /// it counts as remembered.
    pub async fn subject_for_user(&self, username: &str) -> Result<Subject, LoginError> {
        let subjects = &self.config.get().subjects;
        Ok(subjects.subject(Some(subjects.authenticator.user_named(username).await?)))
    }

    /// One page of all live sessions. `after` is `None` for the first; `limit` is at most 1,000.
    pub async fn sessions(&self, after: Option<Key>, limit: usize) -> Result<SessionPage, Error> {
        devices::page(&self.engine(), after, limit).await
    }

    /// One user's sessions and remembered devices, under any spelling of the name.
    pub async fn sessions_of(&self, principal: &str) -> Result<Vec<SessionInfo>, Error> {
        devices::of_user(&self.engine(), principal, NameMatch::AnySpelling).await
    }

    /// Ends a listed session, with its remember-me token. `false` if it had ended already.
    pub async fn end_session(&self, key: Key) -> Result<bool, Error> {
        revocation::end_by_key(&self.engine(), key).await
    }

    /// Ends all of a user's sessions and remember-me tokens, and counts the sessions. Names that
    /// differ only in case, accents or outer spaces count as the same user.
    pub async fn end_sessions_of(&self, principal: &str) -> Result<usize, Error> {
        revocation::end_all(&self.engine(), principal, NameMatch::AnySpelling, &[]).await
    }

    /// Drops a user's cached grants and account status. Call it after changing either. Other
    /// instances follow at once if the store pushes, else when their entry expires.
    pub async fn evict_grants(&self, principal: &str) -> Result<(), Error> {
        self.engine()
            .store
            .evict(Engine::grants_cache(), Some(Identity::owner_key(principal)))
            .await
    }

    /// As [`Self::evict_grants`], for everyone.
    pub async fn evict_all_grants(&self) -> Result<(), Error> {
        self.engine().store.evict(Engine::grants_cache(), None).await
    }

    /// A cache of the app's own. Calls with one name share it, and the first sets its bounds.
    pub fn cache<V: Clone + Send + Sync + 'static>(
        &self,
        name: &str,
        capacity: u64,
        life: Duration,
    ) -> Result<Cache<V>, Error> {
        Cache::open(self.engine(), name, capacity, life)
    }

    /// Hashes a new password with argon2id, off the async threads.
    pub async fn hash_password(&self, password: &str) -> Result<String, Error> {
        self.engine().hasher.hash(password).await
    }

    /// Deletes expired records now, and counts the sessions. It also runs by itself each minute.
    pub async fn sweep(&self) -> Result<usize, Error> {
        self.engine().sweep().await
    }
}

impl fmt::Debug for SecurityManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecurityManager")
            .field("rules", &self.config.get().rules.written().len())
            .finish_non_exhaustive()
    }
}
