//! Every way in and out.
//!
//! A way in implements [`LoginMethod`](sequence::LoginMethod), and [`sequence`] takes it through
//! the same steps as all others. [`credentials`] covers forms, JSON, Basic, bearer tokens and a
//! handler's `login`; [`remember`] covers the remember-me cookie; `factor` covers a second factor's code.

mod authenticator;
mod authorizer;
mod caller;
mod cleanup;
pub(crate) mod commit;
pub(crate) mod credentials;
pub(crate) mod devices;
mod engine;
mod event;
#[cfg(feature = "totp")]
pub(crate) mod factor;
mod gate;
mod hasher;
mod limit;
pub(crate) mod logout;
mod new_session;
pub(crate) mod one_time;
pub(crate) mod password_check;
mod policy;
mod previous;
mod principals;
mod proof;
pub(crate) mod provider;
pub(crate) mod remember;
pub(crate) mod renewal;
pub(crate) mod review;
pub(crate) mod revocation;
pub(crate) mod run_as;
pub(crate) mod sequence;
mod stamp;
pub(crate) mod throttle;
mod token;
mod turn;
mod user;

pub use authorizer::{Authorizer, Held};
pub use devices::{SessionInfo, SessionPage};
pub use event::{Event, EventKind, FactorChange};
pub use limit::WhenFull;
pub use one_time::OneTimeToken;
pub use throttle::Throttle;

pub(crate) use authenticator::{Authenticator, SharedAuthenticator};
pub(crate) use caller::{
    ActiveSession, Caller, CallerState, CookieUpdate, CookieUpdates, IdSource, LoginLifetime,
    Presented, SessionCreation,
};
pub(crate) use devices::NameMatch;
pub(crate) use engine::Engine;
pub(crate) use hasher::Hasher;
pub(crate) use policy::Policy;
pub(crate) use user::{ResolvedUser, missing_right, require_login, require_second_factor};
