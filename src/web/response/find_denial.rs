//! Finds a denial inside an app's own error.

use crate::{realm::LoginError, support::error::Error};

/// The first [`Error`] or [`LoginError`] among `error` and its sources. Answer with it, and a denial
/// that has passed through the app's own error type is answered as a rule's would be.
///
/// ```
/// use axum::{http::StatusCode, response::{IntoResponse, Response}};
///
/// /// The same works for an `anyhow::Error`.
/// struct AppError(tower_keep::BoxError);
///
/// impl IntoResponse for AppError {
///     fn into_response(self) -> Response {
///         tower_keep::find_denial(&*self.0).ok_or(StatusCode::INTERNAL_SERVER_ERROR).into_response()
///     }
/// }
/// ```
pub fn find_denial(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
    // `io::Error` leaves what it wraps out of its sources.
    let mut chain = std::iter::successors(Some(error), |error| {
        error
            .downcast_ref()
            .and_then(std::io::Error::get_ref)
            .map(|inner| inner as _)
            .or_else(|| error.source())
    });
    chain.find_map(|error| {
        error
            .downcast_ref()
            .cloned()
            .or_else(|| error.downcast_ref::<LoginError>().cloned().map(Error::from))
    })
}
