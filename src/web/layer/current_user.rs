//! The app's own user type in handlers.

use super::extract::context_of;
use crate::{
    login::ResolvedUser,
    realm::Realms,
    support::error::{Error, ErrorKind},
    support::log,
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
    /// `None` if nothing is attached, or a type that only some of the app's users have.
    fn of(user: &ResolvedUser, realms: &Realms) -> Result<Option<Self>, Error> {
        let Some(own) = user.account.user() else { return Ok(None) };
        match own.share() {
            None if !realms.has_several_with_ids() => {
                let (asked, attached) = (type_name::<T>(), own.type_name);
                let reason = format!(
                    "a handler asks for `CurrentUser<{asked}>`, but the realm has attached a `{attached}`; ask for that type"
                );
                Err(Error::new(ErrorKind::Misuse, reason))
            }
            value => Ok(value.map(Self)),
        }
    }

    /// It is the app's mistake only if no user could ever have a `T`.
    fn missing(user: &ResolvedUser, realms: &Realms) -> Error {
        let asked = type_name::<T>();
        match realms.home(&user.account.identity) {
            Some(realm) if !realm.goes_by_claims && !realms.has_several_with_ids() => {
                let reason = format!(
                    "the realm `{}` has attached no `{asked}`; pass one to `Account::user` in `account_of`",
                    realm.name
                );
                Error::new(ErrorKind::Misuse, reason)
            }
            home => {
                let realm = home.map(|realm| &*realm.name);
                tracing::info!(target: log::SESSION, realm, asked, "the user's realm has not attached what `CurrentUser` asks for");
                Error::new(ErrorKind::Forbidden, "another kind of account is needed")
            }
        }
    }
}

impl<S: Sync, T: Send + Sync + 'static> OptionalFromRequestParts<S> for CurrentUser<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Error> {
        let context = context_of(&parts.extensions, "CurrentUser")?;
        let user = context.resolve().await?;
        user.map_or(Ok(None), |user| Self::of(&user, &context.caller.realms()))
    }
}

impl<S: Sync, T: Send + Sync + 'static> FromRequestParts<S> for CurrentUser<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        let context = context_of(&parts.extensions, "CurrentUser")?;
        let user = context.resolve().await?.ok_or_else(Error::login_needed)?;
        let realms = context.caller.realms();
        Self::of(&user, &realms)?.ok_or_else(|| Self::missing(&user, &realms))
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
