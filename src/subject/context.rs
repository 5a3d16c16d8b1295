//! What is known about the caller of one request or job. Every handle of that caller shares it.

use super::{DynHook, Session, Subject, resolve};
use crate::{
    login::{
        Caller, CallerState, Engine, LoginLifetime, Presented, ResolvedUser, SharedAuthenticator,
        credentials::{Credentials, by_known_bearer},
        logout, sequence,
    },
    realm::{Login, LoginError},
    session::Touch,
    support::{
        error::Error,
        task::{BoxFuture, Interest, detach, within},
    },
};
use std::{sync::Arc, time::Duration};

tokio::task_local! {
    /// The context of the request that this task is serving.
    pub(crate) static CURRENT: Arc<SubjectContext>;
}

/// A hook may ask another service, such as that of a captcha, so it gets longer than a realm.
const LONGEST_HOOK: Duration = Duration::from_secs(30);

pub(crate) struct SubjectContext {
    pub(crate) caller: Caller,
    hooks: Arc<[Arc<dyn DynHook>]>,
    /// Held while the session and the user are being looked for, so that it happens only once.
    resolving: tokio::sync::Mutex<()>,
}

/// Makes the contexts of one configuration.
#[derive(Clone)]
pub(crate) struct SubjectFactory {
    pub(crate) authenticator: Arc<SharedAuthenticator>,
    pub(crate) hooks: Arc<[Arc<dyn DynHook>]>,
}

impl SubjectFactory {
    pub(crate) fn context(&self, presented: Presented, state: CallerState) -> Arc<SubjectContext> {
        Arc::new(SubjectContext {
            caller: Caller::new(self.authenticator.clone(), presented, state),
            hooks: self.hooks.clone(),
            resolving: tokio::sync::Mutex::new(()),
        })
    }

    /// The context of a job, which is no request.
    pub(crate) fn job_context(
        &self,
        presented: Presented,
        state: CallerState,
    ) -> Arc<SubjectContext> {
        let context = self.context(presented, state);
        context.caller.state.lock().follows_reloads = true;
        context
    }

    /// A subject who is known to be `user`, and has no session.
    pub(crate) fn subject(&self, user: Option<ResolvedUser>) -> Subject {
        Subject {
            context: self.job_context(Presented::default(), CallerState::of(user.clone())),
            user,
        }
    }
}

impl SubjectContext {
    pub(crate) fn engine(&self) -> &Engine {
        self.caller.engine()
    }

    /// Shows the user to `read`, unless finding them would take a call to a store or a realm.
    #[inline]
    pub(crate) fn with_known_user<T>(
        &self,
        read: impl FnOnce(Option<&ResolvedUser>) -> T,
    ) -> Option<T> {
        let mut state = self.caller.state.lock();
        resolve::from_memory(&self.caller, &mut state).then(|| read(state.user.as_ref()))
    }

    /// Whether the caller has a half-done login, once their session has been looked for.
    #[cfg(feature = "totp")]
    pub(crate) async fn owes_code(self: &Arc<Self>) -> Result<bool, Error> {
        self.detached(async |own| {
            Ok(crate::login::factor::pending::of(&own.caller).await?.is_some())
        })
        .await
    }

    /// Runs `work` with this context, [detached](detach) from the returned future.
    pub(crate) async fn detached<T, E, F>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>) -> F,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
        F: Future<Output = Result<T, E>> + Send + 'static,
    {
        // Boxed, so that the futures of extractors and handlers stay small.
        let work: BoxFuture<'static, _> = Box::pin(work(self.clone()));
        detach(work).await
    }

    /// Finds the session and the user.
    pub(crate) async fn resolve(self: &Arc<Self>) -> Result<Option<ResolvedUser>, Error> {
        if let Some(user) = self.with_known_user(|user| user.cloned()) {
            return Ok(user);
        }
        self.detached(async |own| {
            let _turn = own.resolving.lock().await;
            resolve::from_store(&own.caller).await?;
            Ok(own.caller.user())
        })
        .await
    }

    pub(crate) async fn login(
        self: &Arc<Self>,
        login: Arc<Login>,
        lifetime: LoginLifetime,
    ) -> Result<ResolvedUser, LoginError> {
        let (method, interest) = (Credentials { login, lifetime }, Interest::default());
        let _waiting = interest.guard();
        self.detached(|own| {
            CURRENT.scope(own.clone(), async move { own.run_login(&method, &interest).await })
        })
        .await
    }

    /// As [`Self::login`] for one request, where that needs no wait. `false` if it does.
    #[inline]
    pub(crate) fn login_by_known_bearer(&self, token: &[u8]) -> bool {
        self.hooks.is_empty() && by_known_bearer(&self.caller, token).is_some()
    }

    async fn run_login(
        self: &Arc<Self>,
        method: &Credentials,
        interest: &Interest,
    ) -> Result<ResolvedUser, LoginError> {
        let ready = async {
            if method.lifetime == LoginLifetime::Session && method.login.needs_same_site() {
                self.caller.require_same_site()?;
            }
            self.resolve().await
        };
        ready
            .await
            .map_err(LoginError::from)
            .inspect_err(|error| sequence::report(&self.caller, method, error))?;
        #[cfg(feature = "totp")]
        if let crate::realm::Proof::Code(code) = &method.login.proof {
            let (method, hooks) = (
                crate::login::factor::pending::CodeLogin::new(code),
                None::<std::future::Pending<_>>,
            );
            return Box::pin(sequence::log_in(&self.caller, &method, interest, hooks)).await;
        }
        let has_hooks = !self.hooks.is_empty() && method.login.has_credentials();
        let hooks = has_hooks.then(|| self.run_hooks(&method.login));
        sequence::log_in(&self.caller, method, interest, hooks).await
    }

    async fn run_hooks(self: &Arc<Self>, login: &Login) -> Result<(), LoginError> {
        let (session, limit) =
            (Session::new(self.clone()), self.engine().policy.timeout.max(LONGEST_HOOK));
        for hook in self.hooks.iter() {
            within(limit, "a login hook", async { Ok(hook.check(login, &session).await) })
                .await??;
        }
        Ok(())
    }

    pub(crate) async fn logout(self: &Arc<Self>) -> Result<(), Error> {
        self.detached(async |own| {
            // A search that is under way would bring the user back.
            let _turn = own.resolving.lock().await;
            logout::log_out(&own.caller).await
        })
        .await
    }

    /// Reads the session and the grants again, under the configuration in force.
    pub(super) async fn resolve_again(self: &Arc<Self>, touch: Touch) -> Result<(), Error> {
        self.caller.state.lock().follows_reloads = true;
        self.detached(async move |own| resolve::again(&own.caller, touch).await).await
    }
}
