//! HTTP. Each module uses only those after it: [`layer`], [`chain`], [`filters`], [`response`]
//! and [`request`].

pub(crate) mod chain;
pub(crate) mod filters;
pub(crate) mod layer;
pub(crate) mod request;
pub(crate) mod response;
