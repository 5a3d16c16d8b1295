//! The app's say before credentials are checked.

use super::Session;
use crate::{
    realm::{Login, LoginError},
    support::task::BoxFuture,
};

/// Runs before the credentials of a login are checked, and may refuse it: for a captcha, say.
///
/// It sees every login with credentials, Basic and bearer calls too, so that none is a way round.
/// If it panics, or takes more than 30 seconds, that login gets 503.
///
/// ```
/// use tower_keep::{Login, LoginError, LoginHook, Session};
///
/// struct Captcha;
///
/// impl LoginHook for Captcha {
///     async fn check(&self, login: &Login, session: &Session) -> Result<(), LoginError> {
///         let answer = session.take::<String>("captcha").await?;
///         if answer.is_some() && answer.as_deref() == login.field("captcha") {
///             return Ok(());
///         }
///         Err(LoginError::refused("That is not the answer."))
///     }
/// }
/// ```
pub trait LoginHook: Send + Sync + 'static {
    /// `Ok` lets the login go on to the realms.
    fn check(
        &self,
        login: &Login,
        session: &Session,
    ) -> impl Future<Output = Result<(), LoginError>> + Send;
}

pub(crate) trait DynHook: Send + Sync {
    fn check<'a>(
        &'a self,
        login: &'a Login,
        session: &'a Session,
    ) -> BoxFuture<'a, Result<(), LoginError>>;
}

impl<H: LoginHook> DynHook for H {
    fn check<'a>(
        &'a self,
        login: &'a Login,
        session: &'a Session,
    ) -> BoxFuture<'a, Result<(), LoginError>> {
        Box::pin(LoginHook::check(self, login, session))
    }
}
