//! The filters that rules can name. Each file holds one filter's arguments, its properties and its
//! decision; a filter that only mirrors another, as `anyRole` does `roles`, shares that one's file.
//!
//! A filter is a [`FilterClass`], listed in [`CLASSES`], which compiles each use in a rule into a
//! [`Check`].

mod anon;
pub(crate) mod authc;
pub(crate) mod authc_header;
mod check;
mod class;
#[cfg(feature = "totp")]
pub(crate) mod code_page;
mod context;
mod custom;
#[cfg(feature = "totp")]
pub(crate) mod factor_page;
pub(crate) mod invalid_request;
pub(crate) mod ip;
pub(crate) mod login_page;
pub(crate) mod logout;
pub(crate) mod no_access;
mod no_csrf;
mod no_session_creation;
mod no_touch;
mod perms;
mod port;
mod provider;
mod requirement;
mod rest;
pub(crate) mod roles;
pub(crate) mod stand_in;
mod user;

pub use custom::{Filter, FilterRequest, Verdict};

pub(crate) use anon::Pass;
pub(crate) use check::{Check, PendingWork, RuleFlags, Step, Stop};
pub(crate) use class::{AtLoginUrl, FilterClass, FilterProperties, FilterProperty, FilterSetup};
pub(crate) use context::{FilterContext, RuleLookup};
pub(crate) use custom::{CustomCheck, DynFilter};
pub(crate) use provider::{LoginProvider, MountedProvider};
pub(crate) use requirement::{Quantity, Requirement, missing_parameter};

/// Every filter that is built in.
pub(crate) static CLASSES: &[&FilterClass] = &[
    &anon::ANON,
    &authc::AUTHC,
    &authc::PASS_THRU,
    &authc_header::BASIC,
    &authc_header::BEARER,
    &invalid_request::INVALID_REQUEST,
    &ip::IP,
    &logout::LOGOUT,
    &no_access::NO_ACCESS,
    &no_csrf::NO_CSRF,
    &no_session_creation::NO_SESSION_CREATION,
    &no_touch::NO_TOUCH,
    &perms::ANY_PERM,
    &perms::PERMS,
    &port::PORT,
    &port::SSL,
    &rest::REST,
    &roles::ANY_ROLE,
    &roles::ROLES,
    &user::USER,
];
