//! The app's own user type in handlers.

use super::extract::context_of;
use crate::{
    login::ResolvedUser,
    support::error::{Error, ErrorKind},
};
use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
use http::request::Parts;
use std::{any::type_name, sync::Arc};

/// The value that the realm has [attached](crate::Account::user) to the caller's account. It is an
/// extractor, which denies a stranger and lets a remembered user pass. As an `Option` it is `None`
/// for a stranger, and for a user with no such value, as one who came through a provider.
///
/// Asking for another type than the realm's is a 500, and the log names both.
///
/// ```
/// use tower_keep::CurrentUser;
///
/// struct Member {
///     name: String,
/// }
///
/// async fn profile(CurrentUser(me): CurrentUser<Member>) -> String {
///     me.name.clone()
/// }
/// ```
#[derive(Debug)]
#[allow(clippy::exhaustive_structs, reason = "handlers take it apart in their arguments")]
pub struct CurrentUser<T>(pub Arc<T>);

impl<T: Send + Sync + 'static> CurrentUser<T> {
    /// `None` if nothing is attached.
    fn of(user: &ResolvedUser) -> Result<Option<Self>, Error> {
        let Some(own) = user.account.user() else { return Ok(None) };
        own.share().map(|value| Some(Self(value))).ok_or_else(|| {
let (asked, attached) = (type_name::<T>(), own.type_name);
let reason = format!("a handler asks for `CurrentUser<{asked}>`, but the realm has attached a `{attached}`; ask for that type");
Error::new(ErrorKind::Misuse, reason)
})
    }
}

impl<S: Sync, T: Send + Sync + 'static> OptionalFromRequestParts<S> for CurrentUser<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Error> {
        context_of(&parts.extensions, "CurrentUser")?
            .resolve()
            .await?
            .as_ref()
            .map_or(Ok(None), Self::of)
    }
}

impl<S: Sync, T: Send + Sync + 'static> FromRequestParts<S> for CurrentUser<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        let context = context_of(&parts.extensions, "CurrentUser")?;
        let user = context.resolve().await?.ok_or_else(Error::login_needed)?;
        Self::of(&user)?.ok_or_else(|| match context.caller.realms().home(&user.account.identity) {
Some(realm) => Error::new(ErrorKind::Misuse, format!("the realm `{}` has attached no `{}`; pass one to `Account::user` in `account_of`", realm.name, type_name::<T>())),
None => Error::new(ErrorKind::Forbidden, "an account of this app's own is needed"),
})
    }
}

impl<T> Clone for CurrentUser<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for CurrentUser<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
