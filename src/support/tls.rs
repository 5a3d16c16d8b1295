//! The cryptography behind outgoing TLS.

use rustls::crypto::CryptoProvider;
use std::sync::Arc;

/// The provider that the app has installed, else ring's.
#[allow(deprecated, reason = "sqlx uses ring too, and it builds without a C++ toolchain")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    CryptoProvider::get_default()
        .cloned()
        .unwrap_or_else(|| Arc::new(rustls::crypto::ring::default_provider()))
}
