//! Filters of the app's own.

use super::{Check, FilterContext, FilterSetup, PendingWork, Stop};
use crate::{
    subject::{CURRENT, Subject, SubjectContext},
    support::{error::Error, task::BoxFuture},
    web::{request::login_body::RequestBody, response::Exchange},
};
use bytes::Bytes;
use http::{Extensions, HeaderMap, Method, Response, request::Parts, uri::PathAndQuery};
use std::{fmt, sync::Arc};

/// A filter that rules can name, once it is added with [`Builder::filter`](crate::Builder::filter).
///
/// An `Err` is answered like any other denial.
///
/// ```
/// use tower_keep::{Error, ErrorKind, Filter, FilterRequest, SecurityManager, Verdict};
///
/// /// Lets users reach only the pages under their own name.
/// struct Owner;
///
/// impl Filter for Owner {
///     async fn check(&self, request: &mut FilterRequest<'_>) -> Result<Verdict, Error> {
///         let subject = request.subject().await?;
///         if subject.principal().is_some() && subject.principal() == request.capture("name") {
///             return Ok(Verdict::Pass);
///         }
///         Err(Error::new(ErrorKind::Forbidden, "this page is someone else's"))
///     }
/// }
///
/// let builder = SecurityManager::builder().filter("owner", Owner).rule("/home/{name}/**", "user, owner");
/// ```
pub trait Filter: Send + Sync + 'static {
    /// Decides on one request.
    fn check(
        &self,
        request: &mut FilterRequest<'_>,
    ) -> impl Future<Output = Result<Verdict, Error>> + Send;

    /// Checks a rule's arguments at start-up. The text of an `Err` goes into the build's report.
    fn validate(&self, args: &[String]) -> Result<(), String> {
        let _ = args;
        Ok(())
    }
}

/// What a [`Filter`] decides.
#[derive(Debug)]
#[non_exhaustive]
pub enum Verdict {
    /// On to the next filter, and then to the app.
    Pass,
    /// This is the answer.
    Answer(Response<Bytes>),
}

/// A request as a [`Filter`] sees it. Its URL cannot be changed, since the rule was picked by it.
pub struct FilterRequest<'a> {
    parts: &'a mut Parts,
    uri: &'a PathAndQuery,
    context: &'a Arc<SubjectContext>,
    args: &'a [String],
    captures: Vec<(&'a str, &'a str)>,
}

impl FilterRequest<'_> {
    /// The method.
    pub fn method(&self) -> &Method {
        &self.parts.method
    }

    /// The full path and query, as they were sent, also inside `nest`.
    pub fn path_and_query(&self) -> &PathAndQuery {
        self.uri
    }

    /// The headers.
    pub fn headers(&self) -> &HeaderMap {
        &self.parts.headers
    }

    /// The extensions, through which a filter can hand things to the app.
    pub fn extensions_mut(&mut self) -> &mut Extensions {
        &mut self.parts.extensions
    }

    /// What stands in the filter's brackets in this rule.
    pub fn args(&self) -> &[String] {
        self.args
    }

    /// The decoded segment that `{name}` matched.
    pub fn capture(&self, name: &str) -> Option<&str> {
        self.captures.iter().find(|(own, _)| *own == name).map(|(_, value)| *value)
    }

    /// The subject. A login through it counts for later filters and for the app.
    pub async fn subject(&self) -> Result<Subject, Error> {
        Subject::of(self.context.clone()).await
    }
}

impl fmt::Debug for FilterRequest<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FilterRequest")
            .field("path", &self.uri.path())
            .field("args", &self.args)
            .finish_non_exhaustive()
    }
}

pub(crate) trait DynFilter: Send + Sync {
    fn check<'a>(
        &'a self,
        request: &'a mut FilterRequest<'_>,
    ) -> BoxFuture<'a, Result<Verdict, Error>>;
    fn validate(&self, args: &[String]) -> Result<(), String>;
}

impl<F: Filter> DynFilter for F {
    fn check<'a>(
        &'a self,
        request: &'a mut FilterRequest<'_>,
    ) -> BoxFuture<'a, Result<Verdict, Error>> {
        Box::pin(Filter::check(self, request))
    }

    fn validate(&self, args: &[String]) -> Result<(), String> {
        Filter::validate(self, args)
    }
}

/// One use of an app's filter in a rule.
pub(crate) struct CustomCheck {
    filter: Arc<dyn DynFilter>,
    args: Vec<String>,
}

impl CustomCheck {
    pub(crate) fn compile(
        filter: &Arc<dyn DynFilter>,
        setup: &mut FilterSetup<'_>,
    ) -> Result<Box<dyn Check>, String> {
        let args = setup.take_args();
        filter.validate(&args)?;
        Ok(Box::new(Self { filter: filter.clone(), args }))
    }
}

impl Check for CustomCheck {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Err(Stop::Wait(PendingWork::Decision))
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        _: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            let captures = context.captures().collect();
            let Exchange { request, context: subject, .. } = &*context.exchange;
            let mut request = FilterRequest {
                parts: context.parts,
                uri: &request.uri,
                context: subject,
                args: &self.args,
                captures,
            };
            match CURRENT.scope(subject.clone(), self.filter.check(&mut request)).await? {
                Verdict::Pass => Ok(()),
                Verdict::Answer(response) => Err(response.into()),
            }
        })
    }
}
