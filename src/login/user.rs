//! A user whom a request has been found to come from.

use super::Engine;
use crate::{
    realm::{AccountState, Identity},
    session::{AuthenticationMethod, SessionUser},
    support::{
        clock::Timestamp,
        error::{Error, ErrorKind, WayOn},
    },
};
use std::{fmt, sync::Arc, time::Duration};

#[derive(Clone, Debug)]
pub(crate) struct ResolvedUser {
    /// During run-as, that of the user whom they act as.
    pub(crate) account: Arc<AccountState>,
    pub(crate) method: AuthenticationMethod,
    pub(crate) has_second_factor: bool,
    /// During run-as, the identities to go back to, the real one first.
    pub(crate) previous: Option<Arc<Vec<Identity>>>,
}

impl ResolvedUser {
    pub(crate) fn new(account: Arc<AccountState>, method: AuthenticationMethod) -> Self {
        Self { account, method, has_second_factor: false, previous: None }
    }

    /// The user of a session, as they logged in.
    #[inline]
    pub(crate) fn of(account: Arc<AccountState>, stored: &SessionUser) -> Self {
        Self { has_second_factor: stored.second_factor, ..Self::new(account, stored.method) }
    }

    /// Who is really there, whomever they act as.
    pub(crate) fn real(&self) -> &Identity {
        self.previous
            .as_ref()
            .and_then(|previous| previous.first())
            .unwrap_or(&self.account.identity)
    }

    pub(crate) fn require_unlimited(&self) -> Result<(), Error> {
        let reason = "a limited login, such as one by an API key, may not do this";
        self.account.limit().map_or(Ok(()), |_| Err(Error::new(ErrorKind::Forbidden, reason)))
    }

    pub(crate) fn logged_in_at(&self) -> Option<Timestamp> {
        if let AuthenticationMethod::Login(at) = self.method { Some(at) } else { None }
    }
}

/// The denial for a missing right: a stranger may have it once they log in.
pub(crate) fn missing_right(user: Option<&ResolvedUser>, what: fmt::Arguments<'_>) -> Error {
    user.map_or_else(Error::login_needed, |_| {
        Error::new(ErrorKind::Forbidden, format!("{what} is needed"))
    })
}

pub(crate) fn require_login(
    engine: &Engine,
    user: Option<&ResolvedUser>,
    max_age: Option<Duration>,
) -> Result<(), Error> {
    user.map_or(Ok(()), ResolvedUser::require_unlimited)?;
    let at = user.and_then(ResolvedUser::logged_in_at).ok_or_else(Error::login_needed)?;
    match max_age.filter(|max_age| engine.now() > at + *max_age) {
        Some(max_age) => {
            let reason = format!(
                "a login within the last {} is needed",
                humantime::format_duration(max_age)
            );
            Err(Error::new(ErrorKind::Unauthenticated, reason))
        }
        None => Ok(()),
    }
}

/// Another login would not help a user who has no factor, so this is no 401.
pub(crate) fn require_second_factor(
    engine: &Engine,
    user: Option<&ResolvedUser>,
) -> Result<(), Error> {
    require_login(engine, user, None)?;
    if user.is_some_and(|user| user.has_second_factor) {
        return Ok(());
    }
    Err(Error::leading_to(
        WayOn::SetUpFactor,
        ErrorKind::Forbidden,
        "this needs a login with a second factor",
    ))
}
