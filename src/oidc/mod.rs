//! Logging in at a provider, by OpenID Connect or plain OAuth 2.
//!
//! ```
//! use tower_keep::{SecurityManager, oidc::Provider};
//!
//! let google = Provider::google("client id", "client secret").public_url("https://shop.example.com");
//! let builder = SecurityManager::builder().provider(google).rule("/**", "authc");
//! ```

mod back_channel;
mod client;
mod flow;
mod logout;
mod pending;
mod provider;
mod refresh;
mod session;
mod tokens;
mod user;

pub use provider::Provider;
pub use session::ProviderLogin;

pub(crate) use client::Client;
