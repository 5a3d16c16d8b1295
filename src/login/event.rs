//! What happened, for logs and listeners.

use crate::{
    realm::LoginFailure,
    session::Record,
    support::{clock::Timestamp, log, secret::Key},
};
use std::{fmt, net::IpAddr};

/// Something that an audit log may want.
///
/// ```
/// use tower_keep::{EventKind, SecurityManager};
///
/// let builder = SecurityManager::builder().on_event(|event| {
///     if let EventKind::LoginFailure(cause) = event.kind() {
///         eprintln!("{:?} from {:?}: {cause:?}", event.known_principal(), event.address());
///     }
/// });
/// ```
#[derive(Clone, Copy)]
pub struct Event<'a> {
    kind: EventKind,
    at: Timestamp,
    pub(crate) principal: Option<&'a str>,
    pub(crate) acting_as: Option<&'a str>,
    pub(crate) session: Option<Key>,
    pub(crate) address: Option<IpAddr>,
    pub(crate) reason: Option<&'a str>,
    /// The login failed with the same credentials as one that has been counted already.
    pub(crate) repeated: bool,
    /// It is about the current password of a user who is known, so `principal` is not a typed name.
    #[cfg_attr(not(feature = "central-server"), allow(dead_code))]
    pub(crate) rechecks: bool,
}

/// The kind of an [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// Someone logged in. Basic and bearer calls, which repeat, raise only their failures.
    Login,
    /// A login failed.
    LoginFailure(LoginFailure),
    /// A remember-me token was accepted.
    Recall,
    /// A replaced remember-me token came back, so it was revoked.
    TokenReuse,
    /// Someone logged out.
    Logout,
    /// A request was refused.
    Denial,
    /// A user began to act as another.
    RunAs,
    /// A user stopped acting as another.
    RunAsRelease,
    /// A session began, also under a new id.
    SessionStart,
    /// A session was ended, also for a new id.
    SessionStop,
    /// A sweep found that a session had run out.
    SessionExpiry,
    /// A first proof was right, and the login waits for a code.
    CodeAsked,
    /// A user's second factor or their recovery codes have changed.
    FactorChange(FactorChange),
}

/// What has happened to a second factor. Tell its owner, who may not have done it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FactorChange {
    /// The user has set one up, perhaps in the place of another.
    Enrolled,
    /// The user has removed it.
    Removed,
    /// The app or an administrator has removed it.
    Reset,
    /// The user has made new recovery codes.
    RecoveryCodesReplaced,
    /// A login has spent a recovery code.
    RecoveryCodeUsed,
}

impl<'a> Event<'a> {
    pub(super) fn new(kind: EventKind, at: Timestamp) -> Self {
        Self {
            kind,
            at,
            principal: None,
            acting_as: None,
            session: None,
            address: None,
            reason: None,
            repeated: false,
            rechecks: false,
        }
    }

    /// Takes the user and the address from a session's record.
    pub(crate) fn about(mut self, key: Key, record: &'a Record) -> Self {
        let stack = record.head.user.as_ref().and_then(|user| user.acting_as.as_deref());
        self.acting_as = stack.and_then(|stack| stack.last()).map(|top| top.principal());
        (self.principal, self.session) = (record.principal(), Some(key));
        self.address = self.address.or(record.head.client.address);
        self
    }

    pub(crate) fn because(mut self, reason: &'a str) -> Self {
        self.reason = Some(reason);
        self
    }

    /// What happened.
    pub fn kind(&self) -> EventKind {
        self.kind
    }

    /// When.
    pub fn at(&self) -> Timestamp {
        self.at
    }

    /// Who is really there, also during run-as. After a failed login, the name as it was typed, or
    /// as a directory's entry spells it.
    pub fn principal(&self) -> Option<&'a str> {
        self.principal
    }

    /// As [`Self::principal`], but without a name that no realm has confirmed. Such a name may be a
    /// password that was typed into the wrong field, so this is the one to log.
    pub fn known_principal(&self) -> Option<&'a str> {
        use LoginFailure::*;
        self.principal.filter(|_| match self.kind {
            EventKind::LoginFailure(cause) => {
                matches!(
                    cause,
                    WrongCredentials
                        | Locked
                        | Disabled
                        | Expired
                        | TooManySessions
                        | PasswordExpired
                        | CodeNotPossible
                        | WrongCode
                        | NoPendingLogin
                )
            }
            _ => true,
        })
    }

    /// Whom they act as.
    pub fn acting_as(&self) -> Option<&'a str> {
        self.acting_as
    }

    /// The hash of the session's id.
    pub fn session(&self) -> Option<Key> {
        self.session
    }

    /// The client's address, if the server passes it on.
    pub fn address(&self) -> Option<IpAddr> {
        self.address
    }

    /// Why a request was refused or a session was stopped.
    pub fn reason(&self) -> Option<&'a str> {
        self.reason
    }

    pub(super) fn log(&self) {
        let Self { kind, acting_as, reason, .. } = *self;
        let principal = self.known_principal();
        let session = self.session.map(tracing::field::display);
        let address = self.address.map(tracing::field::display);
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(target: log::EVENT, ?kind, principal, acting_as, session, address, reason)
            };
        }
        match kind {
            // The layer logs each decision itself, with its rule.
            EventKind::Denial => {}
            EventKind::TokenReuse => log!(warn),
            EventKind::SessionStart | EventKind::SessionStop | EventKind::SessionExpiry => {
                log!(debug)
            }
            _ => log!(info),
        }
    }
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Event")
            .field("kind", &self.kind)
            .field("at", &self.at)
            .field("principal", &self.known_principal())
            .field("acting_as", &self.acting_as)
            .field("session", &self.session)
            .field("address", &self.address)
            .field("reason", &self.reason)
            .finish()
    }
}
