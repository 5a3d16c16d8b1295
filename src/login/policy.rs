//! The settings of logins and sessions.

use super::{Authorizer, Event, Throttle, WhenFull};
use crate::{
    permission::Resolver,
    session::SessionCache,
    support::{clock::Clock, text::fold_name},
};
use std::{sync::Arc, time::Duration};

type Listener = dyn Fn(&Event<'_>) + Send + Sync;

/// A reload leaves these as they were at the start.
#[derive(Clone)]
pub(crate) struct Policy {
    pub(crate) idle: Duration,
    pub(crate) absolute: Duration,
    pub(crate) remember_for: Duration,
    pub(crate) session_limit: Option<(usize, WhenFull)>,
    pub(crate) max_devices: usize,
    pub(crate) session_cache: SessionCache,
    pub(crate) grants_life: Duration,
    pub(crate) sweep_every: Duration,
    pub(crate) timeout: Duration,
    pub(crate) throttle: Throttle,
    /// Whether a central server logs this app's users in. It then reads remember-me cookies, and
    /// revokes a session's token when this app ends the session.
    pub(crate) logs_in_remotely: bool,
    /// What a name is reduced to before its failed logins are counted.
    pub(crate) fold_for_throttle: fn(&str) -> String,
    pub(crate) clock: Clock,
    pub(crate) resolver: Resolver,
    pub(crate) authorizer: Option<Arc<dyn Authorizer>>,
    /// The setting that leaves checks to a Java class, which the `keep` command stands in for.
    pub(crate) unknown_authorizer: Option<String>,
    pub(crate) id_generator: Option<Arc<dyn Fn() -> String + Send + Sync>>,

    pub(crate) listeners: Vec<Arc<Listener>>,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            idle: Duration::from_mins(30),
            absolute: Duration::from_hours(12),
            remember_for: Duration::from_hours(30 * 24),
            session_limit: None,
            max_devices: 1000,
            session_cache: SessionCache::Auto,
            grants_life: Duration::from_mins(1),
            sweep_every: Duration::from_mins(1),
            timeout: Duration::from_secs(2),
            throttle: Throttle::default(),
            logs_in_remotely: false,
            fold_for_throttle: fold_name,
            clock: Clock::default(),
            resolver: Resolver::default(),
            authorizer: None,
            unknown_authorizer: None,
            id_generator: None,

            listeners: Vec::new(),
        }
    }
}
