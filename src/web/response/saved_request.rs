//! The page to go back to after a login. It travels with the client, never in the store.

use super::redirect::SafeRedirect;
use crate::{
    support::{error::Error, task::BoxFuture},
    web::request::{cookies, url::query_value},
};
use http::HeaderMap;
use std::time::Duration;

/// How long the cookie lasts. It is for login forms that drop the query.
pub(crate) const LIFE: Duration = Duration::from_mins(15);

/// Picks where a login leads, among bases that can change while the server runs.
pub(crate) trait ReturnResolver: Send + Sync {
    fn target<'a>(
        &'a self,
        wanted: &'a ReturnTargets,
    ) -> BoxFuture<'a, Result<Option<SafeRedirect>, Error>>;
}

/// Where a client asks to go after its login. None of it has been checked.
#[derive(Debug, Default)]
pub(crate) struct ReturnTargets {
    /// The most wanted first.
    pub(crate) targets: Vec<String>,
    #[cfg_attr(not(feature = "central-server"), allow(dead_code))]
    pub(crate) app: Option<String>,
}

impl ReturnTargets {
    pub(crate) fn of<'a>(
        field: impl Fn(&str) -> Option<&'a str>,
        query: Option<&str>,
        headers: &HeaderMap,
    ) -> Self {
        let both =
            |name| [field(name).map(str::to_owned), query_value(query, name)].into_iter().flatten();
        let saved = cookies::values(headers, cookies::SAVED_REQUEST)
            .next()
            .map(|value| percent_encoding::percent_decode(value).decode_utf8_lossy().into_owned());
        Self {
            targets: both("next").chain(both("backUrl")).chain(saved).collect(),
            app: both("app").next(),
        }
    }
}
