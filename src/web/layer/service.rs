//! The layer and its service.

use super::{
    ResponseFuture,
    extract::{IdsInUrls, RequestContext},
    future::Stage,
};
use crate::{
    subject::CURRENT,
    web::{
        chain::{ActiveConfig, ChainRun, ConfigHandle, InFlight, Progress},
        request::routing,
        response::ResponseBody,
    },
};
use http::{Request, Response, request::Parts};
use http_body::Body;
use std::{
    fmt,
    sync::Arc,
    task::{Context, Poll},
};
use tower_cookies::{CookieManager, Cookies};
use tower_layer::Layer;
use tower_service::Service;

/// What [`SecurityManager::layer`](crate::SecurityManager::layer) returns.
#[derive(Clone)]
pub struct SecurityLayer(pub(crate) Arc<ConfigHandle>);

impl<S> Layer<S> for SecurityLayer {
    type Service = SecurityService<S>;

    fn layer(&self, inner: S) -> SecurityService<S> {
        SecurityService { inner, config: self.0.clone() }
    }
}

/// A service behind a [`SecurityLayer`].
#[derive(Clone)]
pub struct SecurityService<S> {
    inner: S,
    config: Arc<ConfigHandle>,
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for SecurityService<S>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>> + Clone + Send + 'static,
    ReqBody: Body + Unpin + Send + 'static,
{
    type Response = Response<ResponseBody<ResBody>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<ReqBody>) -> Self::Future {
        let (mut parts, mut body) = request.into_parts();
        let config = self.config.get();
        if has_passed(&parts, &config) {
            return ResponseFuture::new(Stage::Checked(
                self.inner.call(Request::from_parts(parts, body)),
            ));
        }
        let mut run = ChainRun::new(config, &parts);
        #[cfg(feature = "testing")]
        if let Some(TestSubject(state)) = parts.extensions.get() {
            let caller = &run.request.exchange.context.caller;
            *caller.state.lock() = state(caller.engine());
        }
        let mut progress = run.start(&mut parts);
        if !matches!(progress, Progress::Wait(_)) {
            return ResponseFuture::new(conclude(
                run.request,
                progress,
                &mut self.inner,
                parts,
                body,
            ));
        }
        // The service that was polled ready is the one to call.
        let clone = self.inner.clone();
        let mut inner = std::mem::replace(&mut self.inner, clone);
        ResponseFuture::new(Stage::Waiting(Box::pin(async move {
            while let Progress::Wait(work) = progress {
                progress = run.resume(work, &mut parts, &mut body).await;
            }
            conclude(run.request, progress, &mut inner, parts, body)
        })))
    }
}

/// Whether a layer of the same manager, further out, has let this very URL pass.
fn has_passed(parts: &Parts, config: &ActiveConfig) -> bool {
    parts.extensions.get::<RequestContext>().is_some_and(|RequestContext { context, uri }| {
        std::ptr::eq(context.engine(), &*config.subjects.authenticator.engine)
            && *uri == routing::path_and_query(parts)
            && routing::rewritten(parts, uri.path()).is_none()
    })
}

/// Answers a request whose filters have run, or hands it to the app.
#[inline(always)]
fn conclude<S, ReqBody, ResBody>(
    in_flight: InFlight,
    progress: Progress,
    inner: &mut S,
    mut parts: Parts,
    body: ReqBody,
) -> Stage<S::Future>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>>,
{
    if let Progress::Answer(response) = progress {
        return Stage::Answered(in_flight, response);
    }
    let context = in_flight.exchange.context.clone();
    let uri = in_flight.exchange.request.uri.clone();
    parts.extensions.insert(RequestContext { context: context.clone(), uri });
    if in_flight.config.rules.request.ids_in_urls {
        parts.extensions.insert(IdsInUrls);
    }
    let has_jar =
        !in_flight.config.rules.request.cookie_jar || parts.extensions.get::<Cookies>().is_some();
    let request = Request::from_parts(parts, body);
    // A second cookie jar would hide the outer one.
    if has_jar {
        Stage::Serving(CURRENT.scope(context, inner.call(request)), in_flight)
    } else {
        let response = CookieManager::new(inner).call(request);
        Stage::ServingWithJar(CURRENT.scope(context, response), in_flight)
    }
}

/// A request extension that says who is calling, in place of any session.
#[cfg(feature = "testing")]
#[derive(Clone)]
pub(crate) struct TestSubject(
    pub(crate) Arc<dyn Fn(&crate::login::Engine) -> crate::login::CallerState + Send + Sync>,
);

impl fmt::Debug for SecurityLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecurityLayer").finish_non_exhaustive()
    }
}

impl<S: fmt::Debug> fmt::Debug for SecurityService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecurityService").field("inner", &self.inner).finish_non_exhaustive()
    }
}
