//! The second factor: its settings, its records, and the login that waits for a code.

mod check;
mod codes;
pub(crate) mod enrolment;
pub(crate) mod lookup;
pub(crate) mod pending;
mod record;
#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub(crate) mod sql;
mod store;
pub(crate) mod upkeep;

pub use enrolment::{Enrolment, FactorStatus};
pub use store::{FactorStore, MemoryFactors};

pub(crate) use codes::TotpSecret;

use super::Engine;
use crate::support::{
    error::{BoxError, Error, ErrorKind},
    seal::Cipher,
};
use std::{fmt, sync::Arc};
use store::DynFactorStore;

const SHORTEST_KEY: usize = 32;

/// Asks users who have an authenticator app for its code, whichever way they log in.
///
/// ```
/// use tower_keep::{SecurityManager, second_factor::{MemoryFactors, SecondFactor}};
///
/// # #[tokio::main] async fn main() -> Result<(), tower_keep::BuildError> {
/// # let key = [7; 32];
/// let security = SecurityManager::builder()
///     .second_factor(SecondFactor::new("Shop", MemoryFactors::new(), key))
///     .rule("/admin/**", "authc[mfa], roles[admin]")
///     .rule("/**", "authc")
///     .build()
///     .await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct SecondFactor {
    pub(crate) issuer: String,
    /// Without one, only the users of `fixed` have a factor.
    pub(crate) store: Option<Arc<dyn DynFactorStore>>,
    /// The table that a file would use if it had a key. It must be empty.
    #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
    pub(crate) keyless_table: Option<sql::SqlFactors>,
    /// The first encrypts, and all decrypt.
    keys: Vec<Cipher>,
    has_a_short_key: bool,
    /// Those of a file, by their user's name.
    pub(crate) fixed: Vec<(String, TotpSecret)>,
    pub(crate) has_own_code_page: bool,
    pub(crate) own_settings_page: Option<String>,
    /// Whether a central server's console needs it.
    pub(crate) guards_console: bool,
}

impl SecondFactor {
    /// `issuer` is what authenticator apps call this site. `key` encrypts the secrets in `store`: give it
    /// 32 random bytes or more, and keep it apart from the database and its backups.
    pub fn new(issuer: impl Into<String>, store: impl FactorStore, key: impl AsRef<[u8]>) -> Self {
        Self { store: Some(Arc::new(store)), ..Self::without_store(issuer.into()) }.old_key(key)
    }

    pub(crate) fn without_store(issuer: String) -> Self {
        Self {
            issuer,
            store: None,
            #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
            keyless_table: None,
            keys: Vec::new(),
            has_a_short_key: false,
            fixed: Vec::new(),
            has_own_code_page: false,
            own_settings_page: None,
            guards_console: false,
        }
    }

    /// Adds a key that only decrypts, for [a change of keys](crate::SecurityManager::reencrypt_factors).
    pub fn old_key(mut self, key: impl AsRef<[u8]>) -> Self {
        self.has_a_short_key |= key.as_ref().len() < SHORTEST_KEY;
        self.keys.push(Cipher::new("factors", key.as_ref()));
        self
    }

    /// The first one encrypts. Those that it had before only decrypt from now on.
    pub(crate) fn with_keys(mut self, keys: impl Iterator<Item = String>) -> Self {
        let earlier = std::mem::take(&mut self.keys);
        self = keys.fold(self, Self::old_key);
        self.keys.extend(earlier);
        self
    }

    /// Keeps those of the `earlier` settings whose loss would let someone in without a code, or keep them out.
    pub(crate) fn after(mut self, earlier: Self) -> Self {
        self.fixed.extend(earlier.fixed);
        self.keys.extend(earlier.keys);
        self.guards_console |= earlier.guards_console;
        self
    }

    /// Leaves the page at `/login/code` to the app, which gets a [`LoginForm`](crate::LoginForm) there.
    /// The layer still takes the POST.
    pub fn own_code_page(self) -> Self {
        Self { has_own_code_page: true, ..self }
    }

    /// Serves no page at `/login/factor`, and sends people who need a factor to this path of the app's.
    pub fn own_settings_page(self, path: impl Into<String>) -> Self {
        Self { own_settings_page: Some(path.into()), ..self }
    }

    #[cfg(feature = "central-server")]
    pub(crate) fn key_count(&self) -> usize {
        self.keys.len()
    }

    /// Checks the settings and the store, at the build.
    pub(crate) async fn verify(&self) -> Result<(), BoxError> {
        if !(1..=64).contains(&self.issuer.trim().len())
            || self.issuer.contains(|c: char| c == ':' || c.is_control())
        {
            return Err("authenticator apps need an issuer of 1 to 64 bytes with no colon; give it the site's name".into());
        }
        if self.has_a_short_key {
            return Err(format!("a key is shorter than {SHORTEST_KEY} bytes; make one with `openssl rand -base64 32`").into());
        }
        #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
        if let Some(table) = self.keyless_table.as_ref().filter(|_| self.store.is_none())
            && table.has_any().await?
        {
            return Err("users have factors in the database, and without their key they would not be asked for them; set `encryptionKey`".into());
        }
        match &self.store {
            Some(store) => store.verify().await,
            None => Ok(()),
        }
    }

    /// The store, and the key that encrypts.
    fn storage(&self) -> Result<(&dyn DynFactorStore, &Cipher), Error> {
        self.store.as_deref().zip(self.keys.first()).ok_or_else(not_offered)
    }
}

/// The settings in force, if there are any.
fn settings_of(engine: &Engine) -> Result<Option<Arc<SecondFactor>>, Error> {
    engine.require_own_logins("knows second factors; link to its page `/account/factor`")?;
    Ok(engine.second_factor.load_full())
}

pub(crate) fn not_offered() -> Error {
    Error::new(
        ErrorKind::Misuse,
        "there is no store for second factors; add `Builder::second_factor`, or set `encryptionKey` in the file",
    )
}

impl fmt::Debug for SecondFactor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecondFactor").field("issuer", &self.issuer).finish_non_exhaustive()
    }
}
