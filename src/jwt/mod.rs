//! Accepts a provider's signed tokens as bearer credentials.
//!
//! ```
//! use tower_keep::{SecurityManager, jwt::JwtRealm};
//!
//! let api = JwtRealm::new("api", "https://id.example.com/realms/main", "orders").permissions_claim("scope");
//! let builder = SecurityManager::builder().realm(api).rule("/api/**", "authcBearer, perms[orders:read]");
//! ```

mod claims;
pub(crate) mod fetch;
pub(crate) mod issuer;
mod keys;
mod realm;
mod remote;
pub(crate) mod rules;
pub(crate) mod token;

pub use claims::Claims;
pub use realm::JwtRealm;
