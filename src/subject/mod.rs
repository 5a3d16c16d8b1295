//! The handles that an app holds, and how a caller's session and user are found.

mod app_cache;
mod context;
#[cfg(feature = "totp")]
mod factors;
mod handle;
mod hook;
mod resolve;
mod session;

pub use app_cache::Cache;
#[cfg(feature = "totp")]
pub use factors::Factors;
pub use handle::Subject;
pub use hook::LoginHook;
pub use session::Session;

pub(crate) use context::{CURRENT, SubjectContext, SubjectFactory};
pub(crate) use hook::DynHook;
