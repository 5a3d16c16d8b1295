//! The layer with its service and its future, guards for single routes, and extractors.

mod extract;
mod future;
mod guard;
mod service;

pub use extract::Links;
pub use future::ResponseFuture;
pub use guard::{Require, RequireFuture, RequireService};
pub use service::{SecurityLayer, SecurityService};

#[cfg(feature = "testing")]
pub(crate) use service::TestSubject;
