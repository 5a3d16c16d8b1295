//! One caller: what they presented, and what logins and logouts have made of it.

use super::{Authenticator, Engine, Event, EventKind, ResolvedUser, SharedAuthenticator};
use crate::{
    realm::Realms,
    session::{Client, Device, ProviderSession, Record, SessionId, Touch},
    support::{
        error::{Error, ErrorKind},
        secret::Key,
    },
};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::{net::IpAddr, sync::Arc};

pub(crate) struct Caller {
    /// That of the configuration which the request began with.
    pub(crate) initial: Arc<SharedAuthenticator>,
    pub(crate) presented: Presented,
    pub(crate) state: Mutex<CallerState>,
    /// Held while the session or the user is being changed, so that changes take turns.
    pub(crate) changing: tokio::sync::Mutex<()>,
}

/// What came with the request. None of it has been checked.
#[derive(Default)]
pub(crate) struct Presented {
    /// In the order of their sources.
    pub(crate) ids: SmallVec<[(IdSource, SessionId); 1]>,
    /// A browser sends several if the cookie's domain or path has been changed.
    pub(crate) remember: SmallVec<[SessionId; 1]>,
    /// Names a browser that has no session yet, so that two of its logins count as one device.
    pub(crate) browser: Option<Key>,
    pub(crate) address: Option<IpAddr>,
    /// It is parsed only when a session starts, which few requests do.
    pub(crate) user_agent: Option<http::HeaderValue>,
    pub(crate) touch: Touch,
    pub(crate) creation: SessionCreation,
    /// Why the request counts as started by another site, if it does. It may then not log anyone
    /// in or out.
    pub(crate) cross_site: Option<Error>,
}

/// Where a session id came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IdSource {
    Cookie,
    Path,
    Header,
    Query,
    /// It was made during this request, or handed in by the app.
    Server,
}

/// Whether a request may start a session. The stricter choice is the greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SessionCreation {
    #[default]
    Allowed,
    Forbidden,
}

#[derive(Default)]
pub(crate) struct CallerState {
    /// Whether the session and the user have been looked for.
    pub(crate) resolved: bool,
    pub(crate) session: Option<ActiveSession>,
    pub(crate) user: Option<ResolvedUser>,
    /// How long `user` stays logged in.
    pub(crate) lifetime: LoginLifetime,
    /// This request ended the session itself, so it may start another.
    pub(super) logged_out: bool,
    /// The response has left, and no cookie can follow it.
    pub(crate) answered: bool,
    /// The caller is no request that is under way, and so goes by the configuration in force.
    pub(crate) follows_reloads: bool,
    pub(crate) cookies: Option<Box<CookieUpdates>>,
}

/// How long a login holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LoginLifetime {
    #[default]
    Session,
    /// Nothing is stored, as for Basic and bearer calls, which bring their credentials each time.
    Request,
}

/// The cookies that the response must set or clear.
#[derive(Default)]
pub(crate) struct CookieUpdates {
    pub(crate) session: Option<CookieUpdate>,
    pub(crate) remember: Option<CookieUpdate>,
}

#[derive(Clone, Copy)]
pub(crate) enum CookieUpdate {
    Set(SessionId),
    Clear,
}

/// The caller's session, with the copy of its record that this request reads.
#[derive(Clone)]
pub(crate) struct ActiveSession {
    pub(crate) id: SessionId,
    pub(crate) key: Key,
    pub(crate) source: IdSource,
    pub(crate) record: Arc<Record>,
}

impl Caller {
    #[inline]
    pub(crate) fn new(
        authenticator: Arc<SharedAuthenticator>,
        presented: Presented,
        state: CallerState,
    ) -> Self {
        Self {
            initial: authenticator,
            presented,
            state: Mutex::new(state),
            changing: tokio::sync::Mutex::new(()),
        }
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.initial.engine
    }

    /// A request keeps the realms that it began with, so that they fit its rules.
    pub(crate) fn authenticator(&self) -> Authenticator {
        let Authenticator { engine, realms } = &**self.initial;
        let in_force =
            self.state.lock().follows_reloads.then(|| engine.realms.load_full()).flatten();
        Authenticator { engine: engine.clone(), realms: in_force.unwrap_or_else(|| realms.clone()) }
    }

    pub(crate) fn realms(&self) -> Arc<Realms> {
        self.authenticator().realms
    }

    pub(crate) fn user(&self) -> Option<ResolvedUser> {
        self.state.lock().user.clone()
    }

    pub(crate) fn session(&self) -> Option<ActiveSession> {
        self.state.lock().session.clone()
    }

    /// What a new record keeps about the device.
    pub(super) fn client(&self) -> Client {
        let agent = self.presented.user_agent.as_ref().and_then(|agent| agent.to_str().ok());
        Client {
            address: self.presented.address,
            device: agent.map(Device::from_user_agent).unwrap_or_default(),
        }
    }

    pub(crate) fn event(&self, kind: EventKind) -> Event<'static> {
        let mut event = self.engine().event(kind);
        event.address = self.presented.address;
        event
    }

    pub(crate) fn require_same_site(&self) -> Result<(), Error> {
        self.presented.cross_site.clone().map_or(Ok(()), Err)
    }

    pub(crate) fn require_unlimited(&self) -> Result<(), Error> {
        self.state.lock().user.as_ref().map_or(Ok(()), ResolvedUser::require_unlimited)
    }

    /// An error if a new session id could not reach the client.
    pub(crate) fn check_can_set_id(&self) -> Result<(), Error> {
        let reason = if self.presented.creation == SessionCreation::Forbidden {
            "this path's rule has `noSessionCreation`; remove it, or write no session here"
        } else if self.state.lock().answered {
            "the response has left, so no session can start; start it before the handler returns"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Misuse, reason))
    }
}

impl ActiveSession {
    /// Its login at a provider, with the secret unmasked.
    pub(crate) fn provider(&self) -> Option<ProviderSession> {
        let own = self.record.provider()?;
        Some(ProviderSession { secret: own.secret.masked_by(self.id.expose()), ..own.clone() })
    }
}

impl Presented {
    pub(crate) fn has_url_id(&self) -> bool {
        self.ids.iter().any(|(source, _)| source.is_url())
    }
}

impl IdSource {
    pub(crate) fn is_url(self) -> bool {
        matches!(self, Self::Path | Self::Query)
    }
}

impl CallerState {
    /// The state of a caller who is known to be `user`, and has no session.
    pub(crate) fn of(user: Option<ResolvedUser>) -> Self {
        let lifetime = if user.is_some() { LoginLifetime::Request } else { LoginLifetime::Session };
        Self { resolved: true, lifetime, user, ..Self::default() }
    }

    pub(super) fn cookies(&mut self) -> &mut CookieUpdates {
        self.cookies.get_or_insert_default()
    }
}
