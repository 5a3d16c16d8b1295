//! The path that a request asked for, and the one that the app will serve.

use http::{request::Parts, uri::PathAndQuery};

/// In full, also inside `nest`. CONNECT has no path, and gets one that no rule takes.
pub(crate) fn path_and_query(parts: &Parts) -> PathAndQuery {
    let uri = &parts.uri;
    #[cfg(feature = "axum")]
    let uri =
        parts.extensions.get::<axum::extract::OriginalUri>().map_or(uri, |original| &original.0);
    uri.path_and_query().cloned().unwrap_or_else(|| PathAndQuery::from_static("*"))
}

/// The path that the app will serve, if something other than `nest` has changed it.
#[cfg(feature = "axum")]
pub(crate) fn rewritten(parts: &Parts, full: &str) -> Option<String> {
    let own = parts.uri.path();
    if own == full {
        return None;
    }
    let nest = parts
        .extensions
        .get::<axum::extract::NestedPath>()
        .map_or("", |nest| nest.as_str().trim_end_matches('/'));
    let stripped =
        if own == "/" { Some(full.trim_end_matches('/')) } else { full.strip_suffix(own) };
    let fits = |(pattern, segment): (&str, &str)| pattern == segment || pattern.contains('{');
    let by_nest = |prefix: &str| {
        prefix.split('/').count() == nest.split('/').count()
            && nest.split('/').zip(prefix.split('/')).all(fits)
    };
    (!stripped.is_some_and(by_nest)).then(|| format!("{nest}{own}"))
}

#[cfg(not(feature = "axum"))]
pub(crate) fn rewritten(_: &Parts, _: &str) -> Option<String> {
    None
}
