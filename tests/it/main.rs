//! All integration tests, in one binary so that they link once.

mod support;

mod accounts;
mod allocations;
mod browser;
#[cfg(feature = "cli")]
mod central;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "cli")]
mod directories;
mod examples;
mod ini;
mod limits;
mod logins;
mod other_layers;
#[cfg(feature = "cli")]
mod providers;
mod rough;
mod rules;
mod second_factor;
mod sessions;
mod shiro_answers;
mod stores;
