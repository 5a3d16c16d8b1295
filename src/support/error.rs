//! The one error type that requests and handlers see.

use http::{HeaderValue, StatusCode, header};
use std::{borrow::Cow, fmt, sync::Arc, time::Duration};

/// Any error: what a [`Realm`](crate::Realm) or a [store](crate::store::SessionStore) returns.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a request or an operation was refused.
///
/// Returned from a handler, it is answered exactly as a URL rule's denial would be.
///
/// ```
/// use tower_keep::{Error, Subject};
///
/// async fn report(subject: Subject) -> Result<&'static str, Error> {
///     subject.check_permission("report:read")?;
///     Ok("the figures")
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Error(Arc<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    reason: Cow<'static, str>,
    retry_after: Option<Duration>,
    /// Where it is more exact than the usual one of the kind.
    status: Option<StatusCode>,
    source: Option<BoxError>,
    way_on: WayOn,
}

/// What a store answers to a call that it never serves, and that is therefore no outage.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Unsupported(pub(crate) &'static str);

/// What a client can do about a denial, beside what its kind says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WayOn {
    Usual,
    /// A half-done login waits for a code.
    GiveCode,
    SetUpFactor,
}

impl Details {
    fn new(kind: ErrorKind, reason: impl Into<Cow<'static, str>>) -> Self {
        Self {
            kind,
            reason: reason.into(),
            retry_after: None,
            status: None,
            source: None,
            way_on: WayOn::Usual,
        }
    }
}

/// The class of an [`Error`], which decides its HTTP answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A login is needed: a redirect to the login page, or 401.
    Unauthenticated,
    /// The user lacks a right: 403, or a redirect to the unauthorized URL.
    Forbidden,
    /// Another site made the browser send this request: 403.
    CrossSite,
    /// The store or a realm failed: 503.
    Unavailable,
    /// The request is malformed or ambiguous: 400.
    BadRequest,
    /// Something is past a stated size limit: 413, or 414 for a URL and 431 for cookies.
    TooLarge,
    /// Too many logins failed: 429.
    Throttled,
    /// The session ended while it was in use. Answered like [`Self::Unauthenticated`].
    SessionEnded,
    /// A session value does not fit the Rust type asked for: 500.
    ValueType,
    /// The app is set up wrongly, and the message names the fix: 500.
    Misuse,
}

impl Error {
    /// An error of this kind. The client sees `reason` unless the answer is a 5xx.
    pub fn new(kind: ErrorKind, reason: impl Into<Cow<'static, str>>) -> Self {
        Self(Arc::new(Details::new(kind, reason)))
    }

    pub(crate) fn leading_to(way_on: WayOn, kind: ErrorKind, reason: &'static str) -> Self {
        Self(Arc::new(Details { way_on, ..Details::new(kind, reason) }))
    }

    pub(crate) fn way_on(&self) -> WayOn {
        self.0.way_on
    }

    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// How long to wait, for [`ErrorKind::Throttled`].
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.retry_after
    }

    pub(crate) fn caused(
        kind: ErrorKind,
        reason: impl Into<Cow<'static, str>>,
        source: impl Into<BoxError>,
    ) -> Self {
        Self(Arc::new(Details { source: Some(source.into()), ..Details::new(kind, reason) }))
    }

    pub(crate) fn unavailable(what: &str, source: impl Into<BoxError>) -> Self {
        let source = source.into();
        if source.is::<Unsupported>() {
            return Self::new(ErrorKind::Misuse, source.to_string());
        }
        Self::caused(ErrorKind::Unavailable, format!("{what} failed: {source}"), source)
    }

    pub(crate) fn throttled(reason: String, wait: Duration) -> Self {
        Self(Arc::new(Details {
            retry_after: Some(wait),
            ..Details::new(ErrorKind::Throttled, reason)
        }))
    }

    pub(crate) fn too_large(status: StatusCode, reason: impl Into<Cow<'static, str>>) -> Self {
        Self(Arc::new(Details {
            status: Some(status),
            ..Details::new(ErrorKind::TooLarge, reason)
        }))
    }

    pub(crate) fn login_needed() -> Self {
        Self::new(ErrorKind::Unauthenticated, "a login is needed")
    }

    pub(crate) fn session_ended() -> Self {
        Self::new(ErrorKind::SessionEnded, "the session has ended")
    }

    /// The HTTP status that it stands for. A browser may get a redirect in its place.
    pub fn status(&self) -> StatusCode {
        if let Some(status) = self.0.status {
            return status;
        }
        match self.kind() {
            ErrorKind::Unauthenticated | ErrorKind::SessionEnded => StatusCode::UNAUTHORIZED,
            ErrorKind::Forbidden | ErrorKind::CrossSite => StatusCode::FORBIDDEN,
            ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::BadRequest => StatusCode::BAD_REQUEST,
            ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorKind::Throttled => StatusCode::TOO_MANY_REQUESTS,
            ErrorKind::ValueType | ErrorKind::Misuse => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// What the client may be told.
    pub(crate) fn detail(&self) -> String {
        match self.status() {
            StatusCode::SERVICE_UNAVAILABLE => {
                "the service is unavailable just now; try again shortly".into()
            }
            status if status.is_server_error() => "the server is at fault; its log says why".into(),
            _ => self.to_string(),
        }
    }

    /// [`Self::detail`] as a sentence, for a page.
    pub(crate) fn sentence(&self) -> String {
        let mut sentence = self.detail();
        if let Some(first) = sentence.get_mut(..1) {
            first.make_ascii_uppercase();
        }
        format!("{}.", sentence.trim_end_matches('.'))
    }

    pub(crate) fn retry_after_header(&self) -> Option<(header::HeaderName, HeaderValue)> {
        let seconds = self.retry_after()?.as_millis().div_ceil(1000).max(1);
        Some((header::RETRY_AFTER, u64::try_from(seconds).ok()?.into()))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.reason)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}
