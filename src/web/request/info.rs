//! What is kept of a request until it has been answered.

use super::{ClientHints, Peer, RequestSettings, headers, ids, routing, url};
use crate::{
    login::{IdSource, Presented},
    support::error::Error,
};
use http::{Method, request::Parts, uri::PathAndQuery};

pub(crate) struct RequestInfo {
    pub(crate) method: Method,
    /// In full, also inside `nest`, and without a session id in its path.
    pub(crate) uri: PathAndQuery,
    pub(crate) hints: ClientHints,
}

impl RequestInfo {
    /// The headers are left for [`Self::read`].
    #[inline]
    pub(crate) fn new(parts: &Parts) -> Self {
        Self {
            method: parts.method.clone(),
            uri: routing::path_and_query(parts),
            hints: ClientHints::default(),
        }
    }

    /// Reads the client's hints, and puts its address and its ids into `presented`.
    pub(crate) fn read(
        &mut self,
        parts: &mut Parts,
        settings: &RequestSettings,
        presented: &mut Presented,
    ) -> Result<(), Error> {
        presented.address = Peer::of(parts, &settings.proxies).address();
        let header_id = headers::scan(parts, settings, &mut self.hints, presented)?;
        if settings.ids_in_urls && self.uri.path().contains(';') {
            presented.ids.extend(ids::take_from_path(parts)?.map(|id| (IdSource::Path, id)));
            self.uri = routing::path_and_query(parts);
        }
        if let Some(id) = header_id {
            presented.ids.push((IdSource::Header, id));
        }
        if settings.ids_in_urls && self.uri.query().is_some() {
            let id = ids::in_query(self.uri.query(), &settings.session_cookie);
            presented.ids.extend(id.map(|id| (IdSource::Query, id)));
        }
        Ok(())
    }

    pub(crate) fn is_preflight(&self) -> bool {
        self.hints.asks_preflight && self.hints.has_origin && self.method == Method::OPTIONS
    }

    pub(crate) fn query_value(&self, name: &str) -> Option<String> {
        url::query_value(self.uri.query(), name)
    }
}
