//! What a compiled filter does with a request.

use super::{AtLoginUrl, FilterContext, Requirement, authc::FormLogin};
use crate::{
    login::SessionCreation,
    session::Touch,
    support::{error::Error, task::BoxFuture},
    web::{
        request::{authorization::Scheme, login_body::RequestBody},
        response::{EntryPoint, denial::DeniedBy},
    },
};
use bytes::Bytes;
use http::Response;
use std::{any::Any, sync::Arc};

/// One use of a filter in a rule, with its arguments and properties read.
pub(crate) trait Check: Any + Send + Sync {
    /// Decides without waiting. `Ok` lets the request go on.
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop>;

    /// Decides after [`Self::decide`] has stopped with pending work of the filter's own.
    fn work<'a>(
        &'a self,
        _: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async { Ok(()) })
    }

    /// What it asks for away from a login URL, if it then does nothing else. A rule of such filters is
    /// decided in one go.
    fn requirements(&self) -> Option<&[Requirement]> {
        None
    }

    /// Sets what holds for the whole rule, wherever in it this filter stands.
    fn set_flags(&self, _: &mut RuleFlags) {}

    /// The captures of the rule's pattern that it uses.
    fn parameters(&self) -> Vec<&str> {
        Vec::new()
    }

    /// Whether a guard's or a handler's denial gets this filter's login URL and challenge, once a
    /// request has passed it.
    fn renders_app_denials(&self) -> bool {
        false
    }

    /// The scheme that its denials ask credentials in. Without one, people go to the login page.
    fn scheme(&self) -> Option<Scheme> {
        None
    }

    /// The login form that it takes, if any.
    fn form_login(&self) -> Option<&FormLogin> {
        None
    }
}

/// A [`Check`] in its place in a rule.
pub(crate) struct Step {
    /// As it was written.
    pub(crate) label: String,
    pub(crate) check: Box<dyn Check>,
    pub(crate) entry: Arc<EntryPoint>,
    pub(crate) at_login_url: AtLoginUrl,
    pub(crate) enabled: bool,
}

/// What a rule's filters settle before any of them runs.
#[derive(Clone, Copy, Default)]
pub(crate) struct RuleFlags {
    pub(crate) touch: Touch,
    pub(crate) creation: SessionCreation,
    pub(crate) allows_cross_site: bool,
    pub(crate) logs_out: bool,
}

/// Why a request does not go on from a filter.
pub(crate) enum Stop {
    Deny(Error),
    Answer(Box<Response<Bytes>>),
    Wait(PendingWork),
}

/// What must be awaited before a filter can decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PendingWork {
    /// The subject must be found in the store or the realms. The filter then decides again.
    Subject,
    /// The filter's [`Check::work`], which an explanation runs as well.
    Decision,
    /// The filter's [`Check::work`], which changes something. An explanation does not run it, and
    /// says that the layer does this, such as "tries a login".
    Action(&'static str),
    /// The verdict of a Java filter, which an explanation cannot know.
    Unknown,
}

impl Step {
    pub(crate) fn denied_by(&self) -> DeniedBy<'_> {
        DeniedBy { entry: &self.entry, scheme: self.check.scheme() }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Deny(error)
    }
}

impl From<Response<Bytes>> for Stop {
    fn from(response: Response<Bytes>) -> Self {
        Self::Answer(Box::new(response))
    }
}
