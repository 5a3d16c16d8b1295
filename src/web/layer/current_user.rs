//! The app's own user type in handlers.

use super::extract::context_of;
use crate::{
    realm::AppUser,
    support::error::{Error, ErrorKind},
};
use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
use http::request::Parts;
use std::{any::type_name, sync::Arc};

/// The value that the realm has [attached](crate::Account::user) to the caller's account. It is an
/// extractor, which denies a stranger and lets a remembered user pass. As an `Option` it is `None`
/// for a stranger.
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

impl<S: Sync, T: Send + Sync + 'static> OptionalFromRequestParts<S> for CurrentUser<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Error> {
        let Some(user) = context_of(&parts.extensions, "CurrentUser")?.resolve().await? else {
            return Ok(None);
        };
        let own = user.account.user.as_ref();
        own.and_then(AppUser::share).map(|value| Some(Self(value))).ok_or_else(|| {
            let (asked, attached) = (type_name::<T>(), own.map_or_else(|| "nothing".into(), |own| format!("a `{}`", own.type_name)));
            let reason = format!("a handler asks for `CurrentUser<{asked}>`, but the realm has attached {attached}; pass that type to `Account::user`");
            Error::new(ErrorKind::Misuse, reason)
        })
    }
}

impl<S: Sync, T: Send + Sync + 'static> FromRequestParts<S> for CurrentUser<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Error> {
        <Self as OptionalFromRequestParts<S>>::from_request_parts(parts, state)
            .await?
            .ok_or_else(Error::login_needed)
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
