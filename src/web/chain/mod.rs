//! Compiles the rules, picks a request's chain of filters, runs it, and explains it.

mod active_config;
mod compile;
pub(crate) mod explain;
mod in_flight;
mod own_routes;
mod rules;
mod run;
mod settings;

pub use explain::{Explanation, Finding};

pub(crate) use active_config::{ActiveConfig, ConfigHandle};
pub(crate) use compile::compile;
pub(crate) use in_flight::InFlight;
pub(crate) use rules::CompiledRules;
pub(crate) use run::{ChainRun, Progress};
pub(crate) use settings::{FilterDefinition, FilterKind, Located, RuleText, Urls, WebSettings};
