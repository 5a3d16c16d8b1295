//! What the layer needs of a provider that people log in at.

use super::{Check, FilterContext};
use crate::{
    login::ActiveSession, support::task::BoxFuture, web::response::redirect::SafeRedirect,
};
use bytes::Bytes;
use http::Response;
use std::sync::Arc;

/// The rest of a path, and what answers there.
pub(crate) type Route = (&'static str, Box<dyn Check>);

/// A provider, with the URL that starts a login at it.
pub(crate) type MountedProvider = (Arc<dyn LoginProvider>, SafeRedirect);

pub(crate) trait LoginProvider: Send + Sync {
    fn name(&self) -> &str;

    /// What a login page calls it.
    fn label(&self) -> &str;

    /// The checks that answer under `start`, which is the login URL and the provider's name, each with the rest
    /// of its path. The error is for the build's report.
    fn routes(&self, start: &SafeRedirect) -> Result<Vec<Route>, String>;

    /// Where a browser goes after the logout of a `session` that began here. It may have ended before.
    fn after_logout<'a>(
        &'a self,
        context: &'a FilterContext<'_>,
        session: Option<&'a ActiveSession>,
    ) -> BoxFuture<'a, Response<Bytes>>;
}
