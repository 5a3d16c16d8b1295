//! What a session keeps of a login at a provider.

use crate::support::{clock::Timestamp, secret::Key};
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ProviderSession {
    pub(crate) provider: SmolStr,
    /// Hashes of the provider's names for the user and for its own session. Each is also the key of a
    /// marker that leads to the user here.
    pub(crate) user: Key,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) session: Option<Key>,
    pub(crate) began: Timestamp,
    /// What the tokens are encrypted with, [masked](Key::masked_by) by the session's id. The tokens thus
    /// stay as they are when the id changes.
    pub(crate) secret: Key,
}

impl ProviderSession {
    /// The value that holds the encrypted tokens. It has room of its own, and apps cannot see it.
    pub(crate) const TOKENS: &str = "tower-keep:app:provider:tokens";
}

/// What a login at a provider gives to the session that it ends in.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ProviderHandover {
    /// Its secret is not masked yet.
    pub(crate) session: ProviderSession,
    pub(crate) sealed_tokens: String,
}

impl ProviderHandover {
    /// Hides its secret under a session's id, or shows it again.
    #[cfg(feature = "totp")]
    pub(crate) fn masked_by(mut self, id: &super::SessionId) -> Self {
        self.session.secret = self.session.secret.masked_by(id.expose());
        self
    }
}
