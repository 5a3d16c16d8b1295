//! Guards for single routes.

use super::{extract::context_of, object_check::ObjectCheck};
use crate::{
    login::ResolvedUser,
    permission::Resolver,
    subject::{Subject, SubjectContext},
    support::{
        error::{BoxError, Error, ErrorKind},
        log,
        task::BoxFuture,
    },
    web::filters::{Quantity, Requirement},
};
use http::{Request, Response, request::Parts};
use pin_project::pin_project;
use std::{
    fmt,
    panic::AssertUnwindSafe,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};
use tower_layer::Layer;
use tower_service::Service;

/// Guards a route. It denies exactly as the URL rule of the same meaning does.
///
/// In a role or a permission, `{name}` stands for that path parameter, as one literal word. A guard that
/// is malformed, or has no security layer around it, answers 500 and logs the fix.
///
/// ```
/// use axum::{Router, routing::delete};
/// use tower_keep::Require;
///
/// let remove = delete(async || "removed").route_layer(Require::permission("doc:delete:{id}"));
/// let app: Router = Router::new().route("/docs/{id}", remove);
/// ```
#[derive(Clone, Debug)]
pub struct Require(Arc<Guard>);

#[derive(Debug)]
struct Guard {
    requirement: Result<Requirement, String>,
    /// To be parsed again if the manager has a resolver of its own.
    permissions: Vec<String>,
    object: Option<ObjectCheck>,
}

fn strings(items: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    items.into_iter().map(Into::into).collect()
}

impl Require {
    fn new(requirement: Result<Requirement, String>, permissions: Vec<String>) -> Self {
        if let Err(reason) = &requirement {
            tracing::error!(target: log::GUARD, "a guard is malformed, and will let nobody pass: {reason}");
        }
        Self(Arc::new(Guard { requirement, permissions, object: None }))
    }

    /// A login in this session, like `authc`.
    pub fn login() -> Self {
        Self::new(Ok(Requirement::Login { max_age: None }), Vec::new())
    }

    /// A login within the last `max_age`, like `authc[maxAge=…]`.
    pub fn recent_login(max_age: Duration) -> Self {
        Self::new(Ok(Requirement::Login { max_age: Some(max_age) }), Vec::new())
    }

    /// A login with a second factor, like `authc[mfa]`.
    pub fn second_factor() -> Self {
        Self::new(Ok(Requirement::SecondFactor), Vec::new())
    }

    /// A known user, logged in or remembered, like `user`.
    pub fn user() -> Self {
        Self::new(Ok(Requirement::User), Vec::new())
    }

    /// A known user, for whom the app says yes. `ask` gets the subject and the value of the path
    /// parameter, on each request. If it fails or outlasts the
    /// [call timeout](crate::Builder::call_timeout), the answer is 503.
    ///
    /// Only checks of roles and permissions heed a [limited](Subject::is_limited) login's limits, so
    /// guard a route that takes API keys with a permission too.
    ///
    /// ```
    /// use tower_keep::{BoxError, Require, Subject};
    /// # async fn author_of(_: &str) -> Result<Option<String>, BoxError> { Ok(None) }
    ///
    /// let guard = Require::object("id", async |subject: Subject, id: String| {
    ///     Ok(author_of(&id).await?.as_deref() == subject.principal())
    /// });
    /// ```
    pub fn object<F: Future<Output = Result<bool, BoxError>> + Send + 'static>(
        parameter: impl Into<String>,
        ask: impl Fn(Subject, String) -> F + Send + Sync + 'static,
    ) -> Self {
        let object = ObjectCheck {
            parameter: parameter.into(),
            ask: AssertUnwindSafe(Box::new(move |subject, id| Box::pin(ask(subject, id)))),
        };
        Self(Arc::new(Guard {
            requirement: Ok(Requirement::User),
            permissions: Vec::new(),
            object: Some(object),
        }))
    }

    /// One role.
    pub fn role(role: impl Into<String>) -> Self {
        Self::all_roles([role])
    }

    /// Each of these roles, like `roles[…]`.
    pub fn all_roles(roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(Requirement::roles(Quantity::All, strings(roles)), Vec::new())
    }

    /// One of these roles, like `anyRole[…]`.
    pub fn any_role(roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(Requirement::roles(Quantity::Any, strings(roles)), Vec::new())
    }

    /// One permission.
    pub fn permission(permission: impl Into<String>) -> Self {
        Self::all_permissions([permission])
    }

    /// Each of these permissions, like `perms[…]`.
    pub fn all_permissions(permissions: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let texts = strings(permissions);
        Self::new(Requirement::permissions(Quantity::All, &texts, &Resolver::default()), texts)
    }

    /// One of these permissions, like `anyPerm[…]`.
    pub fn any_permission(permissions: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let texts = strings(permissions);
        Self::new(Requirement::permissions(Quantity::Any, &texts, &Resolver::default()), texts)
    }
}

impl Guard {
    async fn decide(
        &self,
        context: Arc<SubjectContext>,
        parameters: &Parameters,
    ) -> Result<(), Error> {
        let subject = Subject::of(context).await?;
        self.check(&subject.context, subject.user.as_ref(), parameters)?;
        let Some(object) = &self.object else { return Ok(()) };
        object.run(subject, parameters.get(&object.parameter)).await
    }

    fn check(
        &self,
        context: &SubjectContext,
        user: Option<&ResolvedUser>,
        parameters: &Parameters,
    ) -> Result<(), Error> {
        let engine = context.engine();
        let resolved;
        let requirement = match &self.requirement {
            Ok(Requirement::Permissions(quantity, _)) if engine.policy.resolver.0.is_some() => {
                resolved =
                    Requirement::permissions(*quantity, &self.permissions, &engine.policy.resolver);
                &resolved
            }
            requirement => requirement,
        };
        let requirement = requirement.as_ref().map_err(|reason| {
            Error::new(ErrorKind::Misuse, format!("a guard is malformed: {reason}"))
        })?;
        requirement.check(engine, user, |name| parameters.get(name), None)
    }
}

/// The route's path parameters, if the guard uses any.
struct Parameters(#[cfg(feature = "axum")] Option<axum::extract::RawPathParams>);

#[cfg(feature = "axum")]
impl Parameters {
    fn of(guard: &Guard, parts: &mut Parts) -> Result<Self, Error> {
        use axum::extract::{FromRequestParts, RawPathParams, rejection::RawPathParamsRejection};
        if guard.object.is_none()
            && guard.requirement.iter().flat_map(Requirement::parameters).next().is_none()
        {
            return Ok(Self(None));
        }
        // The extractor only reads an extension, so it is ready at once.
        let extract = std::pin::pin!(RawPathParams::from_request_parts(parts, &()));
        match extract.poll(&mut Context::from_waker(std::task::Waker::noop())) {
            Poll::Ready(Ok(parameters)) => Ok(Self(Some(parameters))),
            Poll::Ready(Err(RawPathParamsRejection::InvalidUtf8InPathParam(_))) => {
                Err(Error::new(ErrorKind::BadRequest, "a path parameter is not UTF-8"))
            }
            _ => Ok(Self(None)),
        }
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.as_ref()?.iter().find(|(own, _)| *own == name).map(|(_, value)| value)
    }
}

#[cfg(not(feature = "axum"))]
impl Parameters {
    fn of(_: &Guard, _: &mut Parts) -> Result<Self, Error> {
        Ok(Self())
    }

    fn get(&self, _: &str) -> Option<&str> {
        None
    }
}

impl<S> Layer<S> for Require {
    type Service = RequireService<S>;

    fn layer(&self, inner: S) -> RequireService<S> {
        RequireService { inner, guard: self.0.clone() }
    }
}

/// A service behind a [`Require`].
#[derive(Clone, Debug)]
pub struct RequireService<S> {
    inner: S,
    guard: Arc<Guard>,
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for RequireService<S>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>> + Clone + Send + 'static,
    ReqBody: Send + 'static,
    ResBody: Default,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = RequireFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<ReqBody>) -> Self::Future {
        let (mut parts, body) = request.into_parts();
        let found = Parameters::of(&self.guard, &mut parts)
            .and_then(|own| Ok((own, context_of(&parts.extensions, "Require")?)));
        let (parameters, context) = match found {
            Ok(found) => found,
            Err(error) => return RequireFuture(Stage::Denied(error)),
        };
        let verdict = context.with_known_user(|user| self.guard.check(context, user, &parameters));
        if let Some(verdict) =
            verdict.filter(|verdict| verdict.is_err() || self.guard.object.is_none())
        {
            return RequireFuture(Stage::after(verdict, || {
                self.inner.call(Request::from_parts(parts, body))
            }));
        }
        let (context, clone) = (context.clone(), self.clone());
        let Self { mut inner, guard } = std::mem::replace(self, clone);
        RequireFuture(Stage::Waiting(Box::pin(async move {
            let verdict = guard.decide(context, &parameters).await;
            Stage::after(verdict, || inner.call(Request::from_parts(parts, body)))
        })))
    }
}

/// The future of a [`RequireService`].
#[pin_project]
pub struct RequireFuture<F>(#[pin] Stage<F>);

#[pin_project(project = Projected)]
enum Stage<F> {
    Waiting(BoxFuture<'static, Stage<F>>),
    Denied(Error),
    Serving(#[pin] F),
}

impl<F> Stage<F> {
    fn after(verdict: Result<(), Error>, serve: impl FnOnce() -> F) -> Self {
        verdict.map_or_else(Self::Denied, |()| Self::Serving(serve()))
    }
}

impl<F: Future<Output = Result<Response<B>, E>>, B: Default, E> Future for RequireFuture<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let mut stage = self.project().0;
        loop {
            match stage.as_mut().project() {
                Projected::Waiting(check) => {
                    let next = ready!(check.as_mut().poll(cx));
                    stage.set(next);
                }
                // The security layer writes the answer.
                Projected::Denied(error) => {
                    let mut response = Response::new(B::default());
                    *response.status_mut() = error.status();
                    response.extensions_mut().insert(error.clone());
                    return Poll::Ready(Ok(response));
                }
                Projected::Serving(app) => return app.poll(cx),
            }
        }
    }
}

impl<F> fmt::Debug for RequireFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequireFuture").finish_non_exhaustive()
    }
}
