//! What is known about the caller of one request or job. Every handle of that caller shares it.

use super::{DynHook, Session, Subject, resolve};
use crate::{
    login::{
        Authenticator, Caller, CallerState, Engine, LoginLifetime, Presented, ResolvedUser,
        credentials::Credentials, logout, sequence,
    },
    realm::{Login, LoginError, Proof},
    support::error::Error,
};
use std::sync::Arc;
use tracing::Instrument;

tokio::task_local! {
    /// The context of the request that this task is serving.
    pub(crate) static CURRENT: Arc<SubjectContext>;
}

pub(crate) struct SubjectContext {
    pub(crate) caller: Caller,
    hooks: Arc<[Arc<dyn DynHook>]>,
    /// Held while the session and the user are being looked for, so that it happens only once.
    resolving: tokio::sync::Mutex<()>,
}

/// Makes the contexts of one configuration.
#[derive(Clone)]
pub(crate) struct SubjectFactory {
    pub(crate) authenticator: Arc<Authenticator>,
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

    /// A subject who is known to be `user`, and has no session.
    pub(crate) fn subject(&self, user: Option<ResolvedUser>) -> Subject {
        Subject { context: self.context(Presented::default(), CallerState::of(user.clone())), user }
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

    /// Finds the session and the user.
    pub(crate) async fn resolve(&self) -> Result<Option<ResolvedUser>, Error> {
        if let Some(user) = self.with_known_user(|user| user.cloned()) {
            return Ok(user);
        }
        // Boxed, so that the futures of extractors stay small.
        Box::pin(async {
            let _turn = self.resolving.lock().await;
            resolve::from_store(&self.caller).await?;
            Ok(self.caller.user())
        })
        .await
    }

    pub(crate) async fn login(
        self: &Arc<Self>,
        login: Arc<Login>,
        lifetime: LoginLifetime,
    ) -> Result<ResolvedUser, LoginError> {
        let (caller, method) = (&self.caller, Arc::new(Credentials { login, lifetime }));
        let ready = async {
            if lifetime == LoginLifetime::Session && method.login.password().is_some() {
                caller.require_same_site()?;
            }
            self.resolve().await
        };
        method.report(caller, ready.await.map_err(LoginError::from))?;
        let (context, own) = (self.clone(), method.clone());
        let prove = async move {
            let proven =
                sequence::prove(&context.caller, &*own, context.run_hooks(&own.login)).await;
            own.report(&context.caller, proven)
        };
        // In a task of its own, or a client could hang up on each slow answer and never be counted.
        let proven = if method.login.can_be_guessed() {
            let task = tokio::spawn(CURRENT.scope(self.clone(), prove.in_current_span()));
            task.await.map_err(|error| Error::unavailable("checking the credentials", error))??
        } else {
            prove.await?
        };
        method.report(caller, sequence::admit(caller, &*method, proven).await)
    }

    async fn run_hooks(self: &Arc<Self>, login: &Login) -> Result<(), LoginError> {
        if !matches!(login.proof, Proof::AlreadyProven { .. }) {
            for hook in self.hooks.iter() {
                hook.check(login, &Session::new(self.clone())).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn logout(&self) -> Result<(), Error> {
        // A search that is under way would bring the user back.
        let _turn = self.resolving.lock().await;
        logout::log_out(&self.caller).await
    }
}
