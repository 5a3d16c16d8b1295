//! Helpers for an app's own tests. Turn the feature `testing` on in `[dev-dependencies]`.

mod conformance;

pub use conformance::check_store;

use crate::{
    Builder, Grants, SecurityManager, Subject, Timestamp,
    login::{CallerState, Engine, ResolvedUser},
    realm::AppUser,
    session::AuthenticationMethod,
    support::clock::{Clock, millis},
    web::layer::TestSubject,
};
use http::Request;
use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

/// A made-up user, who needs no login, no realm and no store.
///
/// ```
/// use axum::{Router, body::Body, http::Request, routing::get};
/// use tower::ServiceExt;
/// use tower_keep::{SecurityManager, testing::TestUser};
///
/// # #[tokio::main] async fn main() -> Result<(), tower_keep::BoxError> {
/// let security = SecurityManager::builder().rule("/**", "roles[admin]").build().await?;
/// let app = Router::new().route("/", get(async || "secret")).layer(security.layer());
///
/// let request = TestUser::named("root").roles(["admin"]).sign(Request::new(Body::empty()));
/// assert_eq!(app.oneshot(request).await?.status(), 200);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct TestUser {
    name: Option<String>,
    grants: Grants,
    remembered: bool,
    has_second_factor: bool,
    user: Option<AppUser>,
}

impl TestUser {
    /// A user who has just logged in, and has no rights yet.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..Self::guest() }
    }

    /// Nobody, whatever cookies the request has.
    pub fn guest() -> Self {
        Self {
            name: None,
            grants: Grants::new(),
            remembered: false,
            has_second_factor: false,
            user: None,
        }
    }

    /// Adds roles. They bring no permissions.
    #[must_use]
    pub fn roles(mut self, roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.grants = self.grants.roles(roles);
        self
    }

    /// Adds permissions.
    #[must_use]
    pub fn permissions(mut self, permissions: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.grants = self.grants.permissions(permissions);
        self
    }

    /// Attaches the value that [`CurrentUser`](crate::CurrentUser) gives.
    #[must_use]
    pub fn user<T: Send + Sync + 'static>(mut self, user: T) -> Self {
        self.user = Some(AppUser::new(user));
        self
    }

    /// Makes the user remembered, and not logged in.
    #[must_use]
    pub fn remembered(mut self) -> Self {
        self.remembered = true;
        self
    }

    /// Makes the login one with a second factor.
    #[must_use]
    pub fn with_second_factor(mut self) -> Self {
        self.has_second_factor = true;
        self
    }

    /// Makes an in-process request this user's. Nothing that comes over a network can do that.
    pub fn sign<B>(&self, mut request: Request<B>) -> Request<B> {
        let user = self.clone();
        request
            .extensions_mut()
            .insert(TestSubject(Arc::new(move |engine| CallerState::of(user.resolve(engine)))));
        request
    }

    /// This user as a [`Subject`], to call a handler or a function directly.
    pub fn subject(&self, security: &SecurityManager) -> Subject {
        security.config.get().subjects.subject(self.resolve(&security.engine()))
    }

    fn resolve(&self, engine: &Engine) -> Option<ResolvedUser> {
        let method = if self.remembered {
            AuthenticationMethod::Remembered
        } else {
            AuthenticationMethod::Login(engine.now())
        };
        let account =
            engine.grants.make_up(self.name.as_ref()?, self.grants.clone(), self.user.clone());
        Some(ResolvedUser {
            has_second_factor: self.has_second_factor && !self.remembered,
            ..ResolvedUser::new(account, method)
        })
    }
}

/// A clock that moves only when told to. Clones share their time.
///
/// ```
/// use std::time::Duration;
/// use tower_keep::{SecurityManager, testing::FakeClock};
///
/// let clock = FakeClock::new();
/// let builder = SecurityManager::builder().clock(&clock);
/// clock.advance(Duration::from_mins(31));
/// ```
#[derive(Clone, Debug)]
pub struct FakeClock(Arc<AtomicU64>);

impl FakeClock {
    /// A clock that stands at the present.
    pub fn new() -> Self {
        Self::at(Clock::default().now())
    }

    /// A clock that stands at `time`.
    pub fn at(time: Timestamp) -> Self {
        Self(Arc::new(time.as_millis().into()))
    }

    /// Its time.
    pub fn now(&self) -> Timestamp {
        Timestamp::from_millis(self.0.load(Ordering::Relaxed))
    }

    /// Moves it forward.
    pub fn advance(&self, span: Duration) {
        self.0.fetch_add(millis(span), Ordering::Relaxed);
    }
}

impl Default for FakeClock {
    fn default() -> Self {
        Self::new()
    }
}

impl Builder {
    /// Takes the time of sessions, tokens, throttling and caches from `clock`.
    pub fn clock(self, clock: &FakeClock) -> Self {
        let clock = Clock(Some(clock.0.clone()));
        self.with(move |config| config.policy.clock = clock.clone())
    }
}
