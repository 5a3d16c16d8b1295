//! What is kept of a request while the app runs.

use super::ActiveConfig;
use crate::web::response::{Exchange, Responder, ResponseBody, finish};
use bytes::Bytes;
use http::Response;
use std::sync::Arc;

/// It is moved along with the response's future, so it is kept small.
pub(crate) struct InFlight {
    pub(crate) config: Arc<ActiveConfig>,
    pub(crate) exchange: Exchange,
    /// The chain that ran last.
    pub(super) chain: Option<usize>,
    /// The chain and the step of the filter that answers for the app's denials.
    pub(super) answering: Option<(usize, usize)>,
}

impl InFlight {
    /// Finishes an answer of the layer's own.
    pub(crate) fn own_answer<B>(&self, response: Response<Bytes>) -> Response<ResponseBody<B>> {
        finish::own_answer(self.responder(), response)
    }

    /// Finishes the app's answer.
    #[inline]
    pub(crate) fn app_answer<B>(&self, response: Response<B>) -> Response<ResponseBody<B>> {
        let rules = &*self.config.rules;
        let step = self
            .answering
            .map_or(&rules.login_page, |(chain, step)| &rules.chains[chain].steps[step]);
        finish::app_answer(self.responder(), step.denied_by(), response)
    }

    pub(super) fn responder(&self) -> Responder<'_> {
        let rules = &*self.config.rules;
        Responder {
            exchange: &self.exchange,
            request_settings: &rules.request,
            settings: &rules.response,
            rule: rules.label(self.chain),
        }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.config.recycle(&mut self.exchange.context);
    }
}
