//! Sessions, login, URL rules, roles and permissions for axum, hyper and tonic, in one tower layer.
//!
//! Five words explain it. The [`SecurityManager`] holds the rules and makes the layer. The layer
//! finds each request's [`Session`] and its [`Subject`], the caller. A [`Realm`] says which
//! accounts exist, and which roles and [`Permission`]s they have.
//!
//! ```
//! use axum::{Router, routing::{delete, get}};
//! use tower_keep::{MemoryRealm, Require, SecurityManager, Subject, credentials::PasswordHash};
//!
//! async fn home(subject: Subject) -> String {
//!     format!("{:?} may read: {}", subject.principal(), subject.is_permitted("doc:read"))
//! }
//!
//! # #[tokio::main] async fn main() -> Result<(), tower_keep::BuildError> {
//! let accounts = MemoryRealm::new()
//!     .user("editor", PasswordHash::plain("sample password"), ["editors"])
//!     .role("editors", ["doc:*"]);
//! let security = SecurityManager::builder()
//!     .realm(accounts)
//!     .rule("/static/**", "anon")
//!     .rule("/logout", "logout")
//!     .rule("/**", "authc")
//!     .login_page()
//!     .build()
//!     .await?;
//!
//! let remove = delete(async || "removed").route_layer(Require::permission("doc:delete:{id}"));
//! let app: Router = Router::new()
//!     .route("/", get(home))
//!     .route("/docs/{id}", remove)
//!     .layer(security.layer());
//! # Ok(()) }
//! ```
//!
//! | feature | what it adds |
//! |---|---|
//! | `axum` (default) | full paths inside `nest`, path parameters in guards, `ConnectInfo`, `protect` |
//! | `more-hashes` | the password hashes of Django, Spring, PHP, LDAP, crypt(3) and others |
//! | `oidc` | logging in at a provider, by OpenID Connect or OAuth 2 |
//! | `jwt` | a realm that accepts a provider's tokens |
//! | `ldap` | a realm over LDAP or Active Directory |
//! | `totp` | a second factor: codes from an authenticator app, and recovery codes |
//! | `redis` | sessions in Redis: one server, Sentinel or Cluster |
//! | `postgres`, `mysql`, `sqlite` | sessions in SQL, and a realm over existing tables |
//! | `mysql-rsa` | `mysql`, also where a password must be sent without TLS |
//! | `central-client`, `central-server` | one login and one rights console for many apps |
//! | `cli` | the `keep` command |
//! | `testing` | made-up users, a fake clock, and a suite for session stores |
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(any(feature = "central-client", feature = "central-server"))]
pub mod central;
#[cfg(feature = "cli")]
mod cli;
mod config;
pub mod credentials;
mod ini;
#[cfg(feature = "jwt")]
pub mod jwt;
mod login;
mod manager;
#[cfg(feature = "oidc")]
pub mod oidc;
mod permission;
mod realm;
mod rules;
mod session;
pub mod store;
mod subject;
mod support;
#[cfg(feature = "testing")]
pub mod testing;
mod web;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run_keep_command;
pub use login::{
    Authorizer, Event, EventKind, FactorChange, Held, OneTimeToken, SessionInfo, SessionPage,
    Throttle, WhenFull,
};
pub use manager::{Builder, SecurityManager};
pub use permission::{AsPermission, InvalidPermission, Permission};
pub use realm::{
    Account, AccountStatus, Grants, Login, LoginError, LoginFailure, PasswordUpgrade, Realm,
    Strategy, memory::MemoryRealm,
};
pub use session::{SessionCache, SessionId};
pub use subject::{Cache, LoginHook, Session, Subject};
pub use support::{
    clock::Timestamp,
    diagnostic::{BuildError, Diagnostic, Severity},
    error::{BoxError, Error, ErrorKind},
    secret::Key,
};
pub use web::{
    chain::{Explanation, Finding},
    filters::{Filter, FilterRequest, Verdict},
    layer::{CurrentUser, Links, Require, SecurityLayer},
    request::Tls,
    response::{CookieSettings, Denial, LoginForm, ProviderLink, SameSite, find_denial},
};

/// Codes from an authenticator app, after any way of logging in.
#[cfg(feature = "totp")]
pub mod second_factor {
    pub use crate::{
        login::factor::{Enrolment, FactorStatus, FactorStore, MemoryFactors, SecondFactor},
        subject::Factors,
    };
}

/// The services, futures and body that the layers make. Apps rarely name them.
pub mod service {
    pub use crate::web::{
        layer::{RequireFuture, RequireService, ResponseFuture, SecurityService},
        response::ResponseBody,
    };
}

/// LDAP and Active Directory.
#[cfg(feature = "ldap")]
pub mod ldap {
    pub use crate::realm::ldap::LdapRealm;
}

/// PostgreSQL, MySQL and SQLite: a realm over existing tables, and a session store.
#[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub mod sql {
    #[cfg(feature = "totp")]
    pub use crate::login::factor::sql::SqlFactors;
    pub use crate::{
        realm::sql::{Salt, SqlRealm},
        store::SqlStore,
        support::sql::Database,
    };
}

/// Compiles the Rust in the manual.
#[cfg(all(doctest, feature = "cli", feature = "testing"))]
mod manual {
    macro_rules! pages {
        ($($name:ident = $path:literal),*) => { $(#[doc = include_str!($path)] mod $name {})* };
    }

    pages!(
        readme = "../README.md",
        users = "../docs/users.md",
        central = "../docs/central.md",
        directories = "../docs/directories.md",
        from_shiro = "../docs/from-shiro.md",
        logins = "../docs/logins.md",
        providers = "../docs/providers.md",
        rules = "../docs/rules.md",
        second_factor = "../docs/second-factor.md",
        sessions = "../docs/sessions.md",
        stores = "../docs/stores.md"
    );
}
