//! The future of a request that passes the layer.

use crate::{
    subject::SubjectContext,
    support::task::BoxFuture,
    web::{chain::InFlight, response::ResponseBody},
};
use bytes::Bytes;
use http::Response;
use pin_project::pin_project;
use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};
use tokio::task::futures::TaskLocalFuture;
use tower_cookies::service::future::ResponseFuture as WithJar;

/// The future of a [`SecurityService`](super::SecurityService).
#[pin_project]
pub struct ResponseFuture<F>(#[pin] Stage<F>);

#[pin_project(project = Projected)]
pub(super) enum Stage<F> {
    /// Only requests that need a store, a realm or their body come here.
    Waiting(BoxFuture<'static, Stage<F>>),
    /// A layer further out has checked the request, and will finish the response.
    Checked(#[pin] F),
    Answered(InFlight, Box<Response<Bytes>>),
    /// The `InFlight` is dropped last, so that it finds its context unused and can recycle it.
    Serving(#[pin] TaskLocalFuture<Arc<SubjectContext>, F>, InFlight),
    ServingWithJar(#[pin] TaskLocalFuture<Arc<SubjectContext>, WithJar<F>>, InFlight),
}

impl<F> ResponseFuture<F> {
    pub(super) fn new(stage: Stage<F>) -> Self {
        Self(stage)
    }
}

impl<F: Future<Output = Result<Response<B>, E>>, B, E> Future for ResponseFuture<F> {
    type Output = Result<Response<ResponseBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut stage = self.project().0;
        loop {
            let (request, response) = match stage.as_mut().project() {
                Projected::Waiting(filters) => {
                    let next = ready!(filters.as_mut().poll(cx));
                    stage.set(next);
                    continue;
                }
                Projected::Checked(app) => {
                    return app.poll(cx).map_ok(|response| response.map(ResponseBody::app));
                }
                Projected::Answered(request, response) => {
                    return Poll::Ready(Ok(request.own_answer(std::mem::take(response))));
                }
                Projected::Serving(app, request) => (request, ready!(app.poll(cx))?),
                Projected::ServingWithJar(app, request) => (request, ready!(app.poll(cx))?),
            };
            return Poll::Ready(Ok(request.app_answer(response)));
        }
    }
}

impl<F> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
