//! The layer with its service and its future, guards for single routes, and extractors.

mod current_user;
mod extract;
mod future;
mod guard;
mod object_check;
mod service;

pub use current_user::CurrentUser;
pub use extract::Links;
pub use future::ResponseFuture;
pub use guard::{Require, RequireFuture, RequireService};
pub use service::{SecurityLayer, SecurityService};

#[cfg(feature = "testing")]
pub(crate) use service::TestSubject;
