//! Session ids in a URL.

use super::url::query_value;
use crate::{
    session::SessionId,
    support::error::{Error, ErrorKind},
};
use http::{Uri, request::Parts};

pub(crate) const PATH_PARAMETER: &str = ";JSESSIONID=";

/// The id in the query, under the cookie's name or that name in lower case.
pub(super) fn in_query(query: Option<&str>, name: &str) -> Option<SessionId> {
    let value = query_value(query, name).or_else(|| query_value(query, &name.to_ascii_lowercase()));
    SessionId::parse(value?.as_bytes())
}

/// Takes `;JSESSIONID=` out of the path, so that the app does not see it.
pub(super) fn take_from_path(parts: &mut Parts) -> Result<Option<SessionId>, Error> {
    let id = strip(&mut parts.uri);
    #[cfg(feature = "axum")]
    {
        if let Some(original) = parts.extensions.get_mut::<axum::extract::OriginalUri>() {
            strip(&mut original.0);
        }
        if id.is_some() && parts.extensions.get::<axum::extract::MatchedPath>().is_some() {
            tracing::error!(target: crate::support::log::REQUEST,
                "`;JSESSIONID` came after routing; use `security.protect(router)` in place of \
                 `Router::layer`"
            );
            return Err(Error::new(
                ErrorKind::BadRequest,
                "this app takes no session id in the path",
            ));
        }
    }
    match id {
        Some(Err(())) => {
            Err(Error::new(ErrorKind::BadRequest, "the path is malformed without its session id"))
        }
        Some(Ok(id)) => Ok(id),
        None => Ok(None),
    }
}

/// `None` if the path has no such parameter.
fn strip(uri: &mut Uri) -> Option<Result<Option<SessionId>, ()>> {
    let (mut clean, id) = split_id(uri.path())?;
    let id = SessionId::parse(id.as_bytes());
    clean.extend(uri.query().into_iter().flat_map(|query| ["?", query]));
    let mut pieces = uri.clone().into_parts();
    pieces.path_and_query = clean.parse().ok();
    let rebuilt = pieces.path_and_query.is_some().then(|| Uri::from_parts(pieces).ok()).flatten();
    Some(rebuilt.map(|rebuilt| *uri = rebuilt).map(|()| id).ok_or(()))
}

/// The path without any `;JSESSIONID=`, and the value of the last one.
pub(crate) fn split_id(path: &str) -> Option<(String, &str)> {
    let (mut clean, mut rest, mut id) = (String::new(), path, None);
    while let Some(at) = rest.find(';') {
        let name = rest.get(at..at + PATH_PARAMETER.len());
        if name.is_some_and(|name| name.eq_ignore_ascii_case(PATH_PARAMETER)) {
            clean.push_str(&rest[..at]);
            let value = &rest[at + PATH_PARAMETER.len()..];
            let (value, after) = value.split_at(value.find([';', '/']).unwrap_or(value.len()));
            (id, rest) = (Some(value), after);
        } else {
            clean.push_str(&rest[..=at]);
            rest = &rest[at + 1..];
        }
    }
    id.map(|id| (clean + rest, id))
}
