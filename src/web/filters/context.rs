//! A request as a built-in filter sees it.

use super::{MountedProvider, PendingWork, Requirement, Step, Stop};
use crate::{
    login::{Caller, ResolvedUser},
    rules::Pattern,
    support::error::{Error, ErrorKind},
    web::{
        request::RequestSettings,
        response::{EntryPoint, Exchange, Responder, ResponseSettings, redirect::SafeRedirect},
    },
};
use http::request::Parts;
use std::borrow::Cow;

pub(crate) struct FilterContext<'a> {
    pub(crate) parts: &'a mut Parts,
    pub(crate) exchange: &'a mut Exchange,
    pub(crate) request_settings: &'a RequestSettings,
    pub(crate) response_settings: &'a ResponseSettings,
    /// The rule, as it was written.
    pub(crate) rule: &'a str,
    /// The rule's pattern, and what its captures matched.
    pub(crate) captures: Option<(&'a Pattern, &'a [String])>,
    /// The path as a router matches it, where that is not the request's own.
    pub(crate) routed: Option<&'a str>,
    /// The URLs of the filter that is deciding.
    pub(crate) entry: &'a EntryPoint,
    /// The last filter that has passed the request and [renders the app's denials](Check::renders_app_denials).
    pub(crate) answering: Option<&'a Step>,
    pub(crate) rules: &'a dyn RuleLookup,
    /// While the request is being explained, why each role or permission is held.
    pub(crate) reasons: Option<&'a mut Vec<String>>,
}

/// What a filter may ask about other paths than the request's.
pub(crate) trait RuleLookup: Sync {
    /// Whether a GET of `url` would log the user out.
    fn logs_out(&self, url: &SafeRedirect) -> bool;

    /// Whether a rule lets a stranger see `url`, and it is no login page.
    #[cfg_attr(not(feature = "oidc"), allow(dead_code))]
    fn is_open(&self, url: &SafeRedirect) -> bool;

    fn providers(&self) -> &[MountedProvider];

    /// Whether a realm may accept a password. If none does, the login page has only providers.
    fn takes_passwords(&self) -> bool;

    /// The provider that the login URL goes straight to, since there is no other way in.
    fn only_way_in(&self) -> Option<&MountedProvider> {
        match self.providers() {
            [only] if !self.takes_passwords() => Some(only),
            _ => None,
        }
    }
}

impl<'a> FilterContext<'a> {
    pub(crate) fn caller(&self) -> &Caller {
        &self.exchange.context.caller
    }

    pub(crate) fn responder(&self) -> Responder<'_> {
        Responder {
            exchange: self.exchange,
            request_settings: self.request_settings,
            settings: self.response_settings,
            rule: self.rule,
        }
    }

    /// Each capture of the rule's pattern, by name.
    pub(super) fn captures(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        self.captures
            .into_iter()
            .flat_map(|(pattern, values)| pattern.captures().zip(values.iter().map(String::as_str)))
    }

    /// Whether the request is for the login URL of `entry`.
    pub(super) fn is_at_login_of(&self, entry: &EntryPoint) -> bool {
        entry.login_path.as_deref() == Some(self.routed.unwrap_or(self.exchange.request.uri.path()))
    }

    pub(super) fn is_at_login(&self) -> bool {
        self.is_at_login_of(self.entry)
    }

    /// Shows the user to `read`, or stops until the subject has been found.
    pub(super) fn with_user<T>(
        &self,
        read: impl FnOnce(Option<&ResolvedUser>) -> T,
    ) -> Result<T, Stop> {
        self.exchange.context.with_known_user(read).ok_or(Stop::Wait(PendingWork::Subject))
    }

    /// The inner result says whether the user meets `requirement`.
    pub(super) fn test(&mut self, requirement: &Requirement) -> Result<Result<(), Error>, Stop> {
        let mut reasons = self.reasons.take();
        let capture =
            |name: &str| self.captures().find(|(own, _)| *own == name).map(|(_, value)| value);
        let engine = self.exchange.context.engine();
        let outcome =
            self.with_user(|user| requirement.check(engine, user, capture, reasons.as_deref_mut()));
        self.reasons = reasons;
        outcome
    }

    /// Denies with the error, except that a stranger may reach the login page.
    pub(super) fn unless_at_login(&self, outcome: Result<(), Error>) -> Result<(), Stop> {
        match outcome {
            Err(error) if error.kind() != ErrorKind::Unauthenticated || !self.is_at_login() => {
                Err(error.into())
            }
            _ => Ok(()),
        }
    }

    /// Denies whoever is asking. As in Shiro, a stranger is sent to log in first.
    pub(super) fn deny_or_ask_for_login(
        &self,
        reason: impl Into<Cow<'static, str>>,
    ) -> Result<(), Stop> {
        let known = self.with_user(|user| user.is_some())? || self.is_at_login();
        Err(Error::new(
            if known { ErrorKind::Forbidden } else { ErrorKind::Unauthenticated },
            reason,
        )
        .into())
    }
}
