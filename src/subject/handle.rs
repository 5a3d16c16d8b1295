//! The subject, as handlers and jobs see it.

use super::{CURRENT, Session, SubjectContext};
use crate::{
    login::{
        LoginLifetime, NameMatch, ResolvedUser, SessionInfo, devices, missing_right,
        password_check, renewal, require_login, review, revocation, run_as,
    },
    permission::{AsPermission, Permission, sealed::Asked},
    realm::{Identity, Login, LoginError, LoginFailure},
    session::Touch,
    support::{
        clock::Timestamp,
        error::{Error, ErrorKind},
        log,
        secret::Key,
        task::Interest,
    },
};
use std::{any::Any, fmt, net::IpAddr, sync::Arc, time::Duration};
use zeroize::Zeroizing;

/// Whoever is calling: anonymous, remembered, or authenticated. It is an extractor.
///
/// It carries a snapshot of the user's grants, so every check is a plain `bool`.
///
/// ```
/// use tower_keep::{Error, Subject};
///
/// async fn orders(subject: Subject) -> Result<String, Error> {
///     subject.check_permission("order:read")?;
///     let button = if subject.is_permitted("order:create") { "[New order]" } else { "" };
///     Ok(format!("Orders of {} {button}", subject.principal().unwrap_or_default()))
/// }
/// ```
#[derive(Clone)]
pub struct Subject {
    pub(crate) context: Arc<SubjectContext>,
    pub(crate) user: Option<ResolvedUser>,
}

/// How often [`Subject::ended`] looks for what nobody announces: expiry, or a locked account.
const POLL: Duration = Duration::from_secs(5);

impl Subject {
    /// The subject of the request that this task is serving, or of [`Self::run`].
    pub async fn current() -> Result<Self, Error> {
        let context = CURRENT.try_with(Arc::clone).map_err(|_| {
            let fix = "a streamed body and a spawned task run outside their request, so take the `Subject` in the handler and move it there, or wrap the work in `subject.run(…)`; in a handler, add `.layer(security.layer())`";
            Error::new(ErrorKind::Misuse, format!("there is no current subject; {fix}"))
        })?;
        Self::of(context).await
    }

    pub(crate) async fn of(context: Arc<SubjectContext>) -> Result<Self, Error> {
        Ok(Self { user: context.resolve().await?, context })
    }

    /// The user's name; during run-as, the other user's. `None` if anonymous.
    pub fn principal(&self) -> Option<&str> {
        self.user.as_ref().map(|user| user.account.identity.principal())
    }

    /// The name of each realm that accepted the login, with its own name for the user.
    pub fn principals(&self) -> impl Iterator<Item = (&str, &str)> {
        self.user.iter().flat_map(|user| user.account.identity.principals())
    }

    /// The app's own value for the user, if the realm has [attached](crate::Account::user) a `T`.
    pub fn user<T: Any>(&self) -> Option<&T> {
        let own = self.user.as_ref()?.account.user()?;
        own.get().or_else(|| {
tracing::warn!(target: log::SUBJECT, asked = std::any::type_name::<T>(), attached = own.type_name, "the user is of another type");
None
})
    }

    /// Whether the login is [limited](crate::Account::limited_to), as by a read-only API key. It has no
    /// session, fails `authc`, and can neither change nor list the user's devices.
    pub fn is_limited(&self) -> bool {
        self.user.as_ref().is_some_and(|user| user.account.limit().is_some())
    }

    /// Whether the user has proven who they are in this session or request.
    pub fn is_authenticated(&self) -> bool {
        self.logged_in_at().is_some()
    }

    /// Whether the user is known but has proven nothing, as with remember-me. Roles and
    /// permissions apply.
    pub fn is_remembered(&self) -> bool {
        self.user.is_some() && !self.is_authenticated()
    }

    /// Whether this login has had a second factor, as `authc[mfa]` asks.
    pub fn has_second_factor(&self) -> bool {
        self.user.as_ref().is_some_and(|user| user.has_second_factor)
    }

    /// When the user proved who they are.
    pub fn logged_in_at(&self) -> Option<Timestamp> {
        self.user.as_ref()?.logged_in_at()
    }

    /// The client's address, as trusted proxies report it. `None` unless the server passes it on.
    pub fn address(&self) -> Option<IpAddr> {
        self.context.caller.presented.address
    }

    /// The session. It starts with its first write.
    pub fn session(&self) -> Session {
        Session::new(self.context.clone())
    }

    /// The session, only if there is one already.
    pub fn existing_session(&self) -> Option<Session> {
        self.context.caller.session().map(|_| self.session())
    }

    /// Logs in. The session gets a new id, and keeps its values unless they were another user's.
    /// After a failure the subject is who it was, but one who [owes a code](crate::LoginFailure::CodeNeeded) is anonymous.
    pub async fn login(&mut self, login: Login) -> Result<(), LoginError> {
        let outcome = self.context.login(Arc::new(login), LoginLifetime::Session).await;
        self.user.take_if(|_| {
            outcome.as_ref().is_err_and(|error| error.failure() == LoginFailure::CodeNeeded)
        });
        self.user = Some(outcome?);
        Ok(())
    }

    /// Ends the session and this device's remember-me token. After an error, either may live on.
    pub async fn logout(&mut self) -> Result<(), Error> {
        self.context.logout().await?;
        self.user = None;
        Ok(())
    }

    /// Checks the user's current password, as before a change of it. It is throttled like a login, and
    /// changes no session. Through `?`, a wrong password is a 403.
    pub async fn check_password(&self, password: &str) -> Result<(), LoginError> {
        let (password, interest) = (Zeroizing::new(password.to_owned()), Interest::default());
        let _waiting = interest.guard();
        self.context
            .detached(async move |own| {
                password_check::check(&own.caller, &password, &interest).await
            })
            .await
    }

    /// Call this after changing the user's password or [stamp](crate::Account::stamp). This device stays
    /// logged in, with a new id and a new remember-me token. Every other device, and every copy of this
    /// one's cookies, is logged out. It is refused during run-as.
    pub async fn renew(&mut self) -> Result<(), Error> {
        let outcome =
            self.context.detached(async |own| renewal::renew(&own.caller, None).await).await;
        self.user = self.context.caller.user();
        outcome
    }

    /// Call this after changing the user's data or rights. It is
    /// [`evict_grants`](crate::SecurityManager::evict_grants), and then takes a new snapshot here. If the
    /// account is locked or gone, or has a new stamp, the subject becomes anonymous.
    pub async fn account_changed(&mut self) -> Result<(), Error> {
        let principal = self.principal().ok_or_else(Error::login_needed)?.to_owned();
        self.context
            .detached(async move |own| {
                review::after_change(&own.caller.authenticator(), &principal).await
            })
            .await?;
        match self.refresh().await {
            Err(error) if error.kind() == ErrorKind::SessionEnded => Ok(()),
            outcome => outcome,
        }
    }

    /// The roles that the realms grant, sorted.
    pub fn roles(&self) -> Vec<&str> {
        self.user.as_ref().map(|user| user.account.shown_rights().roles()).unwrap_or_default()
    }

    /// The permissions that the realms grant, sorted.
    pub fn permissions(&self) -> &[Permission] {
        self.user.as_ref().map_or(&[], |user| user.account.shown_rights().permissions())
    }

    /// Whether the user has a role.
    pub fn has_role(&self, role: impl AsRef<str>) -> bool {
        self.user
            .as_ref()
            .is_some_and(|user| self.context.engine().has_role(&user.account, role.as_ref()))
    }

    /// Whether the user has each of these roles. `false` if there are none, or no user.
    pub fn has_all_roles(&self, roles: impl IntoIterator<Item = impl AsRef<str>>) -> bool {
        all_of_some(roles.into_iter().map(|role| self.has_role(role)))
    }

    /// Whether the user has one of these roles.
    pub fn has_any_role(&self, roles: impl IntoIterator<Item = impl AsRef<str>>) -> bool {
        roles.into_iter().any(|role| self.has_role(role))
    }

    /// [`Self::has_role`] for each, in order.
    pub fn has_each_role(&self, roles: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<bool> {
        roles.into_iter().map(|role| self.has_role(role)).collect()
    }

    /// Whether a grant of the user's implies `permission`.
    pub fn is_permitted(&self, permission: impl AsPermission) -> bool {
        let (Some(user), engine) = (&self.user, self.context.engine()) else { return false };
        engine
            .policy
            .resolver
            .normal(permission.asked())
            .is_some_and(|asked| engine.permits(&user.account, &asked))
    }

    /// Whether each of these is permitted. `false` if there are none, or no user.
    pub fn is_permitted_all(
        &self,
        permissions: impl IntoIterator<Item = impl AsPermission>,
    ) -> bool {
        all_of_some(permissions.into_iter().map(|permission| self.is_permitted(permission)))
    }

    /// Whether one of these is permitted.
    pub fn is_permitted_any(
        &self,
        permissions: impl IntoIterator<Item = impl AsPermission>,
    ) -> bool {
        permissions.into_iter().any(|permission| self.is_permitted(permission))
    }

    /// [`Self::is_permitted`] for each, in order.
    pub fn is_permitted_each(
        &self,
        permissions: impl IntoIterator<Item = impl AsPermission>,
    ) -> Vec<bool> {
        permissions.into_iter().map(|permission| self.is_permitted(permission)).collect()
    }

    /// [`Self::has_role`], with the denial of a `roles[…]` rule for `?`.
    pub fn check_role(&self, role: impl AsRef<str>) -> Result<(), Error> {
        if self.has_role(&role) {
            return Ok(());
        }
        Err(missing_right(self.user.as_ref(), format_args!("the role `{}`", role.as_ref())))
    }

    /// [`Self::is_permitted`], with the denial of a `perms[…]` rule for `?`.
    pub fn check_permission(&self, permission: impl AsPermission) -> Result<(), Error> {
        if self.is_permitted(&permission) {
            return Ok(());
        }
        let text = match permission.asked() {
            Asked::Text(text) => text,
            Asked::Parsed(parsed) => parsed.as_str(),
        };
        Err(missing_right(self.user.as_ref(), format_args!("the permission `{text}`")))
    }

    /// Asks for a login within the last `max_age`, as `authc[maxAge=…]` does.
    pub fn check_recent_login(&self, max_age: Duration) -> Result<(), Error> {
        require_login(self.context.engine(), self.user.as_ref(), Some(max_age))
    }

    /// Acts as `username` from now on in this session, with that user's roles and permissions.
    /// Calls stack, up to 8 deep. The session gets a new id and keeps its values.
    ///
    /// The real user must have logged in within the last 15 minutes, and must hold the permission
    /// `runas:NAME` for as long as it lasts.
    pub async fn run_as(&mut self, username: &str) -> Result<(), Error> {
        let username = username.to_owned();
        self.user = Some(
            self.context
                .detached(async move |own| run_as::start(&own.caller, &username).await)
                .await?,
        );
        Ok(())
    }

    /// Goes back to the identity before the last [`Self::run_as`]. Without one, it does nothing.
    pub async fn release_run_as(&mut self) -> Result<(), Error> {
        if let Some(user) =
            self.context.detached(async |own| run_as::release(&own.caller).await).await?
        {
            self.user = Some(user);
        }
        Ok(())
    }

    /// The identity that [`Self::release_run_as`] would go back to. `None` outside run-as.
    pub fn previous_principal(&self) -> Option<&str> {
        self.user.as_ref()?.previous.as_ref()?.last().map(Identity::principal)
    }

    /// Who is really there, whomever they act as.
    pub fn real_principal(&self) -> Option<&str> {
        self.user.as_ref().map(|user| user.real().principal())
    }

    /// The user's sessions and remembered devices, most recently used first. During run-as,
    /// these are the real user's.
    pub async fn sessions(&self) -> Result<Vec<SessionInfo>, Error> {
        let user = self.owner_of_devices()?;
        let list = async move |own: Arc<SubjectContext>| {
            devices::of_user(
                own.engine(),
                user.principal(),
                &NameMatch::same_user(own.caller.realms(), &user),
            )
            .await
        };
        let (mut all, own) = (self.context.detached(list).await?, self.context.caller.session());
        all.iter_mut()
            .for_each(|info| info.current = own.as_ref().is_some_and(|own| own.key == info.key()));
        Ok(all)
    }

    /// Ends one of [`Self::sessions`], with its remember-me token. `false` if `key` is not
    /// among them.
    pub async fn end_session(&self, key: Key) -> Result<bool, Error> {
        let is_own = self.sessions().await?.iter().any(|info| info.key() == key);
        Ok(is_own
            && self
                .context
                .detached(async move |own| revocation::end_by_key(own.engine(), key).await)
                .await?)
    }

    /// Logs out every other device, and counts their sessions. After a change of password, call
    /// [`Self::renew`], which also replaces this device's session id.
    ///
    /// This device's remember-me cookie is replaced, so that no copy of it works. Outside a
    /// request, where no cookie can be sent, the device is no longer remembered.
    pub async fn end_other_sessions(&self) -> Result<usize, Error> {
        let user = self.owner_of_devices()?;
        self.context
            .detached(async move |own| revocation::end_others(&own.caller, &user).await)
            .await
    }

    fn owner_of_devices(&self) -> Result<Identity, Error> {
        let user = self.user.as_ref().ok_or_else(Error::login_needed)?;
        user.require_unlimited().map(|()| user.real().clone())
    }

    /// Takes a new snapshot of the session and the grants, by the configuration in force.
    /// If the session has ended, the subject
    /// becomes anonymous and the error is [`ErrorKind::SessionEnded`].
    pub async fn refresh(&mut self) -> Result<(), Error> {
        let outcome = self.context.resolve_again(Touch::No).await;
        self.user = self.context.caller.user();
        outcome
    }

    /// Postpones the session's idle limit, as a request would. It is cheap to call often.
    pub async fn touch(&self) -> Result<(), Error> {
        self.context.resolve_again(Touch::Yes).await
    }

    /// Waits until the session ends, or the account is locked or deleted. With neither a session
    /// nor a user, it returns at once.
    ///
    /// A logout on this instance, or over a store that pushes, is seen at once; anything else
    /// within 5 seconds of being visible to a request. An outage is no end.
    pub async fn ended(&self) {
        let (context, engine) = (&self.context, self.context.engine());
        loop {
            let session = context.caller.session();
            if session.is_none() && context.caller.user().is_none() {
                return;
            }
            let watcher = engine
                .store
                .inbox
                .watcher(session.as_ref().map_or(Key::MIN, |session| session.key));
            let changed = watcher.notified();
            let overdue =
                session.is_some_and(|session| session.record.head.deadline <= engine.now());
            if overdue
                || context
                    .resolve_again(Touch::No)
                    .await
                    .is_err_and(|error| error.kind() == ErrorKind::SessionEnded)
            {
                return;
            }
            let _ = tokio::time::timeout(POLL, changed).await;
        }
    }

    /// Runs `work` so that [`Subject::current`] inside it gives this subject. To do so in a new
    /// task, pass the result to `tokio::spawn`.
    pub fn run<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT.scope(self.context.clone(), work)
    }
}

impl fmt::Debug for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subject")
            .field("principal", &self.principal())
            .field("authenticated", &self.is_authenticated())
            .finish_non_exhaustive()
    }
}

/// An empty list is more often a slip than a wish to let everyone in.
fn all_of_some(answers: impl Iterator<Item = bool>) -> bool {
    let mut answers = answers.peekable();
    answers.peek().is_some() && answers.all(|yes| yes)
}
