//! A user's own second factor, as handlers see it.

use super::{Subject, SubjectContext};
use crate::{
    login::factor::{Enrolment, FactorStatus, enrolment},
    support::error::Error,
};
use std::{fmt, sync::Arc};
use zeroize::Zeroizing;

/// Lets a user set up and change their own second factor. It is an extractor.
///
/// All but [`Self::status`] need a login within the last 15 minutes, with a code if the user has a factor, and
/// fail during run-as. Through `?`, the user is sent to log in again.
///
/// ```
/// use axum::response::Html;
/// use tower_keep::{Error, second_factor::Factors};
///
/// async fn show_the_key(factors: Factors) -> Result<Html<String>, Error> {
///     let new = factors.begin_enrolment().await?;
///     Ok(Html(format!("{} or type {}. Save these: {:?}", new.qr_svg(), new.key(), new.recovery_codes())))
/// }
///
/// async fn take_the_first_code(factors: Factors, code: String) -> Result<(), Error> {
///     factors.confirm_enrolment(&code).await
/// }
/// ```
#[derive(Clone)]
pub struct Factors(pub(crate) Arc<SubjectContext>);

impl Factors {
    /// Those of this subject.
    pub fn of(subject: &Subject) -> Self {
        Self(subject.context.clone())
    }

    /// Whether the user has one. During run-as, that is the real user.
    pub async fn status(&self) -> Result<FactorStatus, Error> {
        self.0.detached(async |own| enrolment::status(&own.caller).await).await
    }

    /// Fails as the calls below would, so that a page can ask for a fresh login before it shows its buttons.
    pub async fn check_can_change(&self) -> Result<(), Error> {
        self.0.detached(async |own| enrolment::check_can_change(&own.caller).await).await
    }

    /// A new secret, which stays the same for this session until it is confirmed. Nothing changes yet.
    pub async fn begin_enrolment(&self) -> Result<Enrolment, Error> {
        self.0.detached(async |own| enrolment::begin(&own.caller).await).await
    }

    /// Makes the new secret the user's factor if `code` is right. The session gets a new id and counts as having
    /// given a code; other devices are logged out. A wrong code is a [`BadRequest`](crate::ErrorKind::BadRequest), and
    /// a second confirmation is [`Forbidden`](crate::ErrorKind::Forbidden), each in words for the user.
    pub async fn confirm_enrolment(&self, code: &str) -> Result<(), Error> {
        let code = Zeroizing::new(code.to_owned());
        self.0.detached(async move |own| enrolment::confirm(&own.caller, &code).await).await
    }

    /// Gives new recovery codes, in the place of all earlier ones.
    pub async fn new_recovery_codes(&self) -> Result<Vec<String>, Error> {
        self.0.detached(async |own| enrolment::new_recovery_codes(&own.caller).await).await
    }

    /// Removes the factor. The session gets a new id and no longer passes `authc[mfa]`; other devices are logged out.
    pub async fn remove(&self) -> Result<(), Error> {
        self.0.detached(async |own| enrolment::remove(&own.caller).await).await
    }
}

impl fmt::Debug for Factors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Factors").finish_non_exhaustive()
    }
}
