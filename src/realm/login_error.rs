//! How a login can fail.

use super::AccountStatus;
use crate::support::error::{Error, ErrorKind, WayOn};
use std::{borrow::Cow, fmt, time::Duration};

/// Why a login failed. Its `Display` text is fit to show to whoever tried: an unknown user and a
/// wrong password read alike.
///
/// After a failed form login, the request goes on to the app's login page, which finds this in its
/// [`LoginForm`](crate::LoginForm).
#[derive(Clone, Debug)]
pub struct LoginError {
    failure: LoginFailure,
    error: Error,
    /// The same wrong credentials have been counted already.
    pub(crate) repeated: bool,
}

/// The cause of a [`LoginError`]. Keep the first two apart only in logs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LoginFailure {
    /// No realm knows the user.
    UnknownAccount,
    /// The password or token is wrong.
    WrongCredentials,
    /// The credentials are right, but the account is locked.
    Locked,
    /// The credentials are right, but the account is disabled.
    Disabled,
    /// The credentials are right, but the account has expired.
    Expired,
    /// Too many attempts failed; see [`LoginError::retry_after`].
    Throttled,
    /// The user has as many sessions as are allowed.
    TooManySessions,
    /// A [`LoginHook`](crate::LoginHook) said no, or the realm does not let this account in.
    Refused,
    /// The login could not be carried out, as in an outage. Convert to [`Error`] for the cause.
    Aborted,
    /// The password is right, but must be changed first.
    PasswordExpired,
    /// The first proof is right, and the login now waits for the code of a second factor. Through `?`, the
    /// user is sent to give it.
    CodeNeeded,
    /// The user has a second factor, and this way in cannot carry a code, as Basic cannot.
    CodeNotPossible,
    /// The code is wrong or has been used. The login still waits.
    WrongCode,
    /// A code came, but its login has expired or was never begun.
    NoPendingLogin,
}

impl LoginError {
    /// A refusal by a [`LoginHook`](crate::LoginHook). The user sees `reason`.
    pub fn refused(reason: impl Into<Cow<'static, str>>) -> Self {
        Self {
            failure: LoginFailure::Refused,
            error: Error::new(ErrorKind::Unauthenticated, reason),
            repeated: false,
        }
    }

    pub(crate) fn limited() -> Self {
        Self::refused(
            "This account is limited, so it gets no session. Send its credentials with each request.",
        )
    }

    /// A wrong password from someone who is logged in, and so must not be sent to the login page.
    pub(crate) fn wrong_current_password() -> Self {
        Self {
            error: Error::new(ErrorKind::Forbidden, "The password is wrong."),
            ..LoginFailure::WrongCredentials.into()
        }
    }

    /// A token or a provider's answer that is not good, for this reason.
    pub(crate) fn rejected(reason: String) -> Self {
        Self {
            error: Error::new(ErrorKind::Unauthenticated, reason),
            ..LoginFailure::WrongCredentials.into()
        }
    }

    /// A failure after which a half-done login waits for its code.
    pub(crate) fn asking_for_code(failure: LoginFailure, words: Option<&'static str>) -> Self {
        let error = Error::leading_to(
            WayOn::GiveCode,
            ErrorKind::Unauthenticated,
            words.unwrap_or(failure.words()),
        );
        Self { error, ..failure.into() }
    }

    /// The cause.
    pub fn failure(&self) -> LoginFailure {
        self.failure
    }

    /// Whether the credentials were right, and the account may not be used.
    pub(crate) fn is_veto(&self) -> bool {
        matches!(
            self.failure,
            LoginFailure::Locked | LoginFailure::Disabled | LoginFailure::Expired
        )
    }

    /// How long to wait, for [`LoginFailure::Throttled`].
    pub fn retry_after(&self) -> Option<Duration> {
        self.error.retry_after()
    }
}

impl LoginFailure {
    /// A word for URLs and JSON that tells no more than the message does.
    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::UnknownAccount | Self::WrongCredentials => "credentials",
            Self::Locked => "locked",
            Self::Disabled => "disabled",
            Self::Expired => "expired",
            Self::PasswordExpired => "password_expired",
            Self::CodeNeeded => "code_needed",
            Self::CodeNotPossible => "code_not_possible",
            Self::WrongCode => "code",
            Self::NoPendingLogin => "login_expired",
            Self::Throttled => "throttled",
            Self::TooManySessions => "sessions",
            Self::Refused => "refused",
            Self::Aborted => "aborted",
        }
    }

    pub(crate) fn from_code(code: &str) -> Option<Self> {
        use LoginFailure::*;
        let all = [
            WrongCredentials,
            Locked,
            Disabled,
            Expired,
            PasswordExpired,
            CodeNotPossible,
            WrongCode,
            NoPendingLogin,
            Throttled,
            TooManySessions,
            Refused,
        ];
        all.into_iter().find(|failure| failure.code() == code)
    }

    pub(crate) fn of(status: AccountStatus) -> Option<Self> {
        match status {
            AccountStatus::Active => None,
            AccountStatus::Locked => Some(Self::Locked),
            AccountStatus::Disabled => Some(Self::Disabled),
            AccountStatus::Expired => Some(Self::Expired),
            AccountStatus::PasswordExpired => Some(Self::PasswordExpired),
            AccountStatus::Refused => Some(Self::Refused),
        }
    }

    fn words(self) -> &'static str {
        match self {
            Self::UnknownAccount | Self::WrongCredentials => "The user name or password is wrong.",
            Self::Locked => "This account is locked.",
            Self::Disabled => "This account is disabled.",
            Self::Expired => "This account has expired.",
            Self::PasswordExpired => "Your password must be changed before you can log in.",
            Self::CodeNeeded => "The code of your second factor is needed.",
            Self::CodeNotPossible => {
                "This account has a second factor, whose code cannot be given here. Use the login page."
            }
            Self::WrongCode => "The code is wrong.",
            Self::NoPendingLogin => "That login has expired. Log in again.",
            Self::Throttled => "Too many logins failed. Try again later.",
            Self::TooManySessions => "You are logged in on too many devices. Log out on one first.",
            Self::Refused => "The login was refused.",
            Self::Aborted => "Logging in is not possible right now.",
        }
    }
}

impl From<LoginFailure> for LoginError {
    fn from(failure: LoginFailure) -> Self {
        let kind = match failure {
            LoginFailure::Throttled => ErrorKind::Throttled,
            LoginFailure::Aborted => ErrorKind::Unavailable,
            _ => ErrorKind::Unauthenticated,
        };
        Self { failure, error: Error::new(kind, failure.words()), repeated: false }
    }
}

impl From<Error> for LoginError {
    fn from(error: Error) -> Self {
        let throttled = error.kind() == ErrorKind::Throttled;
        Self {
            failure: if throttled { LoginFailure::Throttled } else { LoginFailure::Aborted },
            error,
            repeated: false,
        }
    }
}

impl From<LoginError> for Error {
    fn from(failed: LoginError) -> Self {
        failed.error
    }
}

impl fmt::Display for LoginError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.failure {
            LoginFailure::Aborted => f.write_str(self.failure.words()),
            _ => self.error.fmt(f),
        }
    }
}

impl std::error::Error for LoginError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        (self.failure == LoginFailure::Aborted).then_some(&self.error as _)
    }
}
