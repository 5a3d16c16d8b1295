//! The security manager, which ties the configuration, the engine and the layer together.

pub(crate) mod build;
mod builder;
mod checks;
mod reload;

pub use builder::Builder;

use crate::{
    BuildError, Cache, Diagnostic, Error, Explanation, LoginError, SecurityLayer, SessionId,
    SessionInfo, SessionPage, Subject,
    login::{
        CallerState, Engine, IdSource, NameMatch, OneTimeToken, Presented, SharedAuthenticator,
        devices, one_time, review, revocation, throttle,
    },
    support::{
        secret::Key,
        task::{Interest, detach},
    },
    web::chain::{ActiveConfig, ConfigHandle, explain},
};
use build::BuilderCalls;
use smol_str::SmolStr;
use std::{fmt, net::IpAddr, sync::Arc, time::Duration};
use zeroize::Zeroizing;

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
    /// The realm whose users a principal names.
    realm: Option<SmolStr>,
}

impl SecurityManager {
    /// A builder with no rules, no realms, and sessions in memory.
    pub fn builder() -> Builder {
        Builder::default()
    }

    fn new(config: ActiveConfig, calls: BuilderCalls) -> Self {
        Self {
            config: Arc::new(ConfigHandle::new(&config)),
            calls: Arc::new(calls.into()),
            realm: None,
        }
    }

    pub(crate) fn engine(&self) -> Arc<Engine> {
        self.config.get().subjects.authenticator.engine.clone()
    }

    pub(crate) fn authenticator(&self) -> Arc<SharedAuthenticator> {
        self.config.get().subjects.authenticator.clone()
    }

    fn names(&self) -> Result<NameMatch, Error> {
        NameMatch::given(self.authenticator().realms.clone(), self.realm.as_deref())
    }

    /// The same manager, for which a principal is one of this [realm](crate::Realm::name)'s. Where two
    /// realms have a user 7, this picks one for [`Self::subject_for_user`], [`Self::sessions_of`],
    /// [`Self::end_sessions_of`] and one-time tokens. Another realm's token is then not accepted.
    #[must_use]
    pub fn in_realm(&self, realm: &str) -> Self {
        Self { realm: Some(realm.into()), ..self.clone() }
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

    /// Reads the files again, and swaps in their rules, realms, providers and keys at one stroke, on this
    /// instance. After an error the old ones stay in force. Sessions live on, but those of users who are
    /// gone end, as after [`Self::evict_all_grants`].
    pub async fn reload(&self) -> Result<(), BuildError> {
        let own = self.clone();
        let reload = async move {
            let calls = own.calls.lock().await;
            let outcome =
                calls.check().await.and_then(|checked| checked.replace(&own.config.get()));
            let outcome = outcome.map(|config| own.config.set(&config));
            drop(calls);
            if outcome.is_ok() {
                review::all_users(&own.engine()).await;
            }
            Ok::<_, Error>(outcome)
        };
        detach(reload).await.map_err(build::failure)?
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
        let (config, username) = (self.config.get(), username.map(str::to_owned));
        detach(async move { explain::explain(config, request, username.as_deref()).await }).await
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
        Subject::of(self.config.get().subjects.job_context(presented, CallerState::default())).await
    }

    /// A subject with a user's rights and no session, for a job. No credentials are checked, so
    /// it counts as remembered. A realm with [ids](crate::Realm::account_of) is asked by id.
    pub async fn subject_for_user(&self, username: &str) -> Result<Subject, LoginError> {
        let (subjects, username, realm) =
            (self.config.get().subjects.clone(), username.to_owned(), self.realm.clone());
        detach(async move {
            Ok(subjects.subject(Some(
                subjects.authenticator.user_named(&username, realm.as_deref()).await?,
            )))
        })
        .await
    }

    /// One page of all live sessions. `after` is `None` for the first; `limit` is at most 1,000.
    pub async fn sessions(&self, after: Option<Key>, limit: usize) -> Result<SessionPage, Error> {
        let engine = self.engine();
        detach(async move { devices::page(&engine, after, limit).await }).await
    }

    /// One user's sessions and remembered devices, under the spellings of [`Self::end_sessions_of`].
    pub async fn sessions_of(&self, principal: &str) -> Result<Vec<SessionInfo>, Error> {
        let (engine, principal, names) = (self.engine(), principal.to_owned(), self.names()?);
        detach(async move { devices::of_user(&engine, &principal, &names).await }).await
    }

    /// Ends a listed session, with its remember-me token. `false` if it had ended already.
    pub async fn end_session(&self, key: Key) -> Result<bool, Error> {
        let engine = self.engine();
        detach(async move { revocation::end_by_key(&engine, key).await }).await
    }

    /// Ends all of a user's sessions and remember-me tokens, and counts the sessions. Names that
    /// differ only in case or outer spaces count as the same user. Those that differ by an accent or
    /// another mark do so only if they open one account. [Ids](crate::Realm::account_of) must be exact.
    pub async fn end_sessions_of(&self, principal: &str) -> Result<usize, Error> {
        let (engine, principal, names) = (self.engine(), principal.to_owned(), self.names()?);
        detach(async move { revocation::end_all(&engine, &principal, &names, &[]).await }).await
    }

    /// Drops a user's cached grants and account status. Call it after changing either. Other
    /// instances follow at once if the store pushes, else when their entry expires.
    ///
    /// If the account is locked or gone, or has a new stamp, all its sessions and remember-me tokens end.
    pub async fn evict_grants(&self, principal: &str) -> Result<(), Error> {
        let (authenticator, principal) = (self.authenticator(), principal.to_owned());
        detach(async move { review::after_change(&authenticator, &principal).await }).await
    }

    /// As [`Self::evict_grants`], for everyone.
    ///
    /// It asks the realms about each user who has a session or a token. What that has not got
    /// through within [`call_timeout`](Builder::call_timeout) goes on in the background.
    pub async fn evict_all_grants(&self) -> Result<(), Error> {
        let engine = self.engine();
        detach(async move {
            let evicted = engine.evict_grants(None).await;
            review::all_users(&engine).await;
            evicted
        })
        .await
    }

    /// Forgets the failed logins under a name, from every address, as after a reset of its password.
    pub async fn clear_login_failures(&self, username: &str) -> Result<(), Error> {
        let (engine, username) = (self.engine(), username.to_owned());
        detach(async move { throttle::clear_account(&engine, &username).await }).await
    }

    /// Forgets the count of failed logins that an address has for all accounts together.
    pub async fn clear_login_failures_from(&self, address: IpAddr) -> Result<(), Error> {
        let engine = self.engine();
        detach(async move { throttle::clear_address(&engine, address).await }).await
    }

    /// Stores a one-time token, and gives the text for its link, which needs no escaping and starts with `keep_`.
    pub async fn issue_token(&self, token: OneTimeToken) -> Result<String, Error> {
        let (authenticator, realm) = (self.authenticator(), self.realm.clone());
        detach(async move { one_time::issue(&authenticator, token, realm.as_deref()).await }).await
    }

    /// What a token stands for, if it is still good. It spends nothing, so use it for the link's GET,
    /// which mail scanners open too.
    pub async fn peek_token(
        &self,
        purpose: &str,
        token: &str,
    ) -> Result<Option<OneTimeToken>, Error> {
        let (authenticator, purpose, token) =
            (self.authenticator(), purpose.to_owned(), Zeroizing::new(token.to_owned()));
        let realm = self.realm.clone();
        detach(
            async move { one_time::peek(&authenticator, &purpose, &token, realm.as_deref()).await },
        )
        .await
    }

    /// As [`Self::peek_token`], and spends the token. Only one call gets it, on whichever instance.
    pub async fn redeem_token(
        &self,
        purpose: &str,
        token: &str,
    ) -> Result<Option<OneTimeToken>, Error> {
        let (authenticator, purpose, token) =
            (self.authenticator(), purpose.to_owned(), Zeroizing::new(token.to_owned()));
        let (realm, interest) = (self.realm.clone(), Interest::default());
        let _waiting = interest.guard();
        detach(async move {
            one_time::redeem(&authenticator, &purpose, &token, realm.as_deref(), &interest).await
        })
        .await
    }

    /// Removes a user's second factor, as after the loss of a phone, and ends all their sessions. `false` if they
    /// had none. Call it too when you delete an account.
    #[cfg(feature = "totp")]
    pub async fn reset_second_factor(&self, principal: &str) -> Result<bool, Error> {
        let (authenticator, principal, realm) =
            (self.authenticator(), principal.to_owned(), self.realm.clone());
        detach(async move {
            crate::login::factor::upkeep::reset(&authenticator, &principal, realm.as_deref()).await
        })
        .await
    }

    /// Encrypts under the present key each second factor that is under an old one, and counts them. After an
    /// `Ok`, the old keys can go.
    #[cfg(feature = "totp")]
    pub async fn reencrypt_factors(&self) -> Result<usize, Error> {
        let engine = self.engine();
        detach(async move { crate::login::factor::upkeep::reencrypt(&engine).await }).await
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
        let (engine, password, interest) =
            (self.engine(), Zeroizing::new(password.to_owned()), Interest::default());
        let _waiting = interest.guard();
        detach(async move {
            let _place = engine.hasher.take_place()?;
            engine.hasher.hash(&password, &interest).await
        })
        .await
    }

    /// Deletes expired records now, and counts the sessions. It also runs by itself each minute.
    pub async fn sweep(&self) -> Result<usize, Error> {
        let engine = self.engine();
        detach(async move { engine.sweep().await }).await
    }
}

impl fmt::Debug for SecurityManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecurityManager")
            .field("rules", &self.config.get().rules.written().len())
            .finish_non_exhaustive()
    }
}
