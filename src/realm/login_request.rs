//! What someone offers in order to log in.

use super::{Account, EntryWatch};
use crate::{
    session::ProviderHandover,
    support::clock::{Clock, Timestamp},
};
use parking_lot::Mutex;
use std::{
    any::Any,
    fmt,
    sync::{Arc, OnceLock},
};
use zeroize::Zeroizing;

/// What someone offers in order to log in.
///
/// ```
/// use tower_keep::{Login, LoginError, Subject};
///
/// async fn sign_in(mut subject: Subject, name: &str, password: &str) -> Result<(), LoginError> {
///     subject.login(Login::with_password(name, password).remember(true)).await
/// }
/// ```
pub struct Login {
    pub(crate) proof: Proof,
    pub(crate) remember: bool,
    /// The only realm to ask.
    pub(crate) realm: Option<String>,
    pub(crate) fields: Vec<(String, Zeroizing<String>)>,
    /// The manager's, for a realm that checks times.
    pub(crate) clock: OnceLock<Clock>,
    pub(crate) watch: OnceLock<Arc<dyn EntryWatch>>,
    /// Why a realm has turned a bearer token down, in words that its sender may see, after how many
    /// of the token's marks fit that realm.
    pub(crate) rejection: Mutex<Option<(usize, String)>>,
}

pub(crate) enum Proof {
    Password {
        username: String,
        password: Zeroizing<String>,
    },
    Bearer(Zeroizing<String>),
    Token(Box<dyn Any + Send + Sync>),
    AlreadyProven {
        principal: String,
    },
    Account {
        principal: String,
    },
    #[cfg(feature = "totp")]
    Code(Zeroizing<String>),
    #[cfg_attr(not(feature = "oidc"), allow(dead_code))]
    Provider(Box<ProviderProof>),
}

/// A login at a provider, whose answer has been checked.
pub(crate) struct ProviderProof {
    pub(crate) account: Account,
    /// The app's own user that it stands for, if the app has named one.
    pub(crate) own_principal: Option<String>,
    /// When the user proved who they are, if the provider has said.
    pub(crate) authenticated_at: Option<Timestamp>,
    pub(crate) handover: ProviderHandover,
}

impl Login {
    pub(crate) fn new(proof: Proof) -> Self {
        Self {
            proof,
            remember: false,
            realm: None,
            fields: Vec::new(),
            clock: OnceLock::new(),
            watch: OnceLock::new(),
            rejection: Mutex::default(),
        }
    }

    /// A user name and a password.
    pub fn with_password(username: impl Into<String>, password: impl Into<String>) -> Self {
        Self::new(Proof::Password { username: username.into(), password: password.into().into() })
    }

    /// A bearer token, for [`Realm::authenticate`](crate::Realm::authenticate) to judge.
    pub fn with_bearer(token: impl Into<String>) -> Self {
        Self::new(Proof::Bearer(token.into().into()))
    }

    /// A token of the app's own type, for [`Realm::authenticate`](crate::Realm::authenticate)
    /// to judge.
    pub fn with_token(token: impl Any + Send + Sync) -> Self {
        Self::new(Proof::Token(Box::new(token)))
    }

    /// An identity that the app has proven some other way, such as in an OAuth callback.
    /// **No credentials are checked.** A locked account is still refused.
    ///
    /// It needs no account, and works in a request that another site started. If a realm has this
    /// principal, the user is that one, so prefix a provider's names. For a user of your own, take
    /// [`Self::as_account`].
    pub fn already_proven(principal: impl Into<String>) -> Self {
        Self::new(Proof::AlreadyProven { principal: principal.into() })
    }

    /// A user of the app's own, as after a registration or a reset. **No credentials are checked**,
    /// but the account must exist and be active, and another site must not have started the request.
    pub fn as_account(principal: impl Into<String>) -> Self {
        Self::new(Proof::Account { principal: principal.into() })
    }

    /// The code of a second factor, or a recovery code. It finishes the login that has failed with
    /// [`CodeNeeded`](crate::LoginFailure::CodeNeeded) in this session.
    #[cfg(feature = "totp")]
    pub fn with_code(code: impl Into<String>) -> Self {
        Self::new(Proof::Code(code.into().into()))
    }

    /// Asks only the realm of this [name](crate::Realm::name).
    #[must_use]
    pub fn in_realm(mut self, realm: impl Into<String>) -> Self {
        self.realm = Some(realm.into());
        self
    }

    /// Whether to set the remember-me cookie.
    #[must_use]
    pub fn remember(mut self, remember: bool) -> Self {
        self.remember = remember;
        self
    }

    /// Adds a value for a [`LoginHook`](crate::LoginHook) or a realm to read.
    #[must_use]
    pub fn with_field(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.fields.push((name.into(), value.into().into()));
        self
    }

    /// The user name, if this login has one.
    pub fn username(&self) -> Option<&str> {
        match &self.proof {
            Proof::Password { username: name, .. }
            | Proof::AlreadyProven { principal: name }
            | Proof::Account { principal: name } => Some(name),
            Proof::Provider(proof) => {
                Some(proof.own_principal.as_ref().unwrap_or(&proof.account.principal))
            }
            _ => None,
        }
    }

    /// The password, if this login has one. A realm never sees an empty one.
    pub fn password(&self) -> Option<&str> {
        if let Proof::Password { password, .. } = &self.proof { Some(password) } else { None }
    }

    /// The bearer token, if this login has one.
    pub fn bearer(&self) -> Option<&str> {
        if let Proof::Bearer(token) = &self.proof { Some(token) } else { None }
    }

    /// The app's own token, if it is a `T`.
    pub fn token<T: Any>(&self) -> Option<&T> {
        if let Proof::Token(token) = &self.proof { token.downcast_ref() } else { None }
    }

    pub(crate) fn provider(&self) -> Option<&ProviderProof> {
        if let Proof::Provider(proof) = &self.proof { Some(proof) } else { None }
    }

    /// The user whom it names without any credentials.
    pub(crate) fn vouched_for(&self) -> Option<&str> {
        match &self.proof {
            Proof::AlreadyProven { principal } | Proof::Account { principal } => Some(principal),
            _ => self.provider()?.own_principal.as_deref(),
        }
    }

    /// Whether there is anything to check.
    pub(crate) fn has_credentials(&self) -> bool {
        matches!(self.proof, Proof::Password { .. } | Proof::Bearer(_) | Proof::Token(_))
    }

    /// Whether it may not log anyone in if another site has started the request.
    pub(crate) fn needs_same_site(&self) -> bool {
        !matches!(
            self.proof,
            Proof::Bearer(_) | Proof::Token(_) | Proof::AlreadyProven { .. } | Proof::Provider(_)
        )
    }

    /// A bearer token is too long to guess, and an expired one is no attack.
    pub(crate) fn can_be_guessed(&self) -> bool {
        matches!(self.proof, Proof::Password { .. } | Proof::Token(_))
    }

    /// Another field of the login form or JSON body.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login").field("username", &self.username()).finish_non_exhaustive()
    }
}
