//! A half-done login, and the code that finishes it.
//!
//! The caller gets a session that belongs to nobody. What they have proven is in a marker under that
//! session's key, where no handler, no app of a central server and no earlier version looks.

use super::{
    check::{self, Verdict},
    codes::Code,
    lookup,
};
use crate::{
    login::{
        ActiveSession, Caller, CookieUpdate, EventKind, FactorChange, LoginLifetime,
        cleanup::{self, Chore},
        commit,
        gate::FactorDue,
        limit,
        previous::PreviousLogin,
        provider,
        revocation::half_logins_key,
        sequence::{LoginMethod, Proven, TokenUse},
        throttle::{Attempt, Guess},
    },
    realm::{AccountCheck, Identity, LoginError, LoginFailure, Validity},
    session::{AuthenticationMethod, Kind, Outcome, Patch, ProviderHandover, Record, SessionId},
    support::{
        error::{Error, ErrorKind},
        secret::{Key, keyed_token, token},
        task::Interest,
    },
};
use serde::{Deserialize, Serialize};
use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

const LIFE: Duration = Duration::from_mins(5);
const VALUE: &str = "login";
/// The random value in the marker that all of a user's half-done logins depend on.
const ROUND: &str = "round";

#[derive(Serialize, Deserialize)]
pub(crate) struct Pending {
    identity: Identity,
    method: AuthenticationMethod,
    remember: bool,
    /// A hash of the user's round, passwords and stamps, under the session's id.
    credentials: String,
    /// Its secret is masked by the session's id.
    provider: Option<ProviderHandover>,
}

fn key_of(session: Key) -> Key {
    Key::derive("half-login", &session.to_string())
}

/// Stores a first proof, and makes the caller a guest. Whoever calls it holds [`Caller::changing`].
pub(in crate::login) async fn hold<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    proven: &Proven<M::Proof>,
    interest: &Interest,
) -> Result<(), LoginError> {
    let (engine, identity) = (&caller.initial.engine, &proven.identity);
    caller.check_can_set_id()?;
    // The password is at hand only now. A better hash of it must be stored before it is noted.
    method.finish(caller, &proven.proof, interest).await;
    let mut session = commit::new_session(caller, None)?;
    let handover = method.provider(&proven.proof);
    if let Some(handover) = &handover {
        provider::note_user(engine, handover, identity.principal()).await?;
    }
    join_round(caller, identity).await?;
    let pending = Pending {
        identity: identity.clone(),
        method: proven.method,
        remember: matches!(proven.token, TokenUse::New),
        credentials: credentials(caller, identity, &session.id)
            .await?
            .ok_or(LoginFailure::NoPendingLogin)?,
        provider: handover.map(|own| own.masked_by(&session.id)),
    };
    method.confirm(caller, &proven.proof, &session).await?;
    let mut marker = Record::new(Kind::Marker, engine.now(), LIFE, LIFE);
    if marker.apply(&Patch::at(engine.now()).set(VALUE, serde_json::to_string(&pending).ok()))
        != Outcome::Applied
    {
        return Err(Error::new(
            ErrorKind::TooLarge,
            "the login's tokens and roles are too long to keep; ask the provider for fewer",
        )
        .into());
    }
    let previous = PreviousLogin::everything(caller, identity).await?;
    interest.require()?;
    engine.store.create(key_of(session.key), &marker).await?;
    take_over(caller, identity, &previous, &mut session).await?;

    let ended = previous
        .records
        .into_iter()
        .map(|(key, record)| Chore::EndDevice(key, record, "the device began another login"));
    cleanup::run(engine, ended.collect(), engine.policy.timeout).await;
    commit::hand_over(caller, &session);
    {
        let mut state = caller.state.lock();
        (state.user, state.lifetime) = (None, LoginLifetime::Session);
        let had_token = !caller.presented.remember.is_empty();
        state.cookies().remember = had_token.then_some(CookieUpdate::Clear);
    }
    let mut event = caller.event(EventKind::CodeAsked);
    (event.principal, event.session) = (Some(identity.principal()), Some(session.key));
    engine.emit(event);
    Ok(())
}

/// Stores `session` with the values of the one before it.
async fn take_over(
    caller: &Caller,
    identity: &Identity,
    previous: &PreviousLogin,
    session: &mut ActiveSession,
) -> Result<(), Error> {
    let (engine, old) = (caller.engine(), previous.session.as_ref());
    // A stranger's cart is kept as long as ever. A user's values must not stay with a guest.
    if old.is_none_or(|(_, old)| old.principal().is_some() || old.value(Record::WRITER).is_some()) {
        Arc::make_mut(&mut session.record).head.deadline = engine.now() + LIFE;
    }
    match old {
        Some(old) if commit::replace(caller, old, session).await? => {
            if old.1.principal().is_some() {
                let name = serde_json::to_string(&caller.realms().full_name(identity)).ok();
                if engine
                    .store
                    .patch(session.key, &Patch::at(engine.now()).set(Record::WRITER, name))
                    .await?
                    != Outcome::Applied
                {
                    return Err(Error::session_ended());
                }
            }
            Ok(())
        }
        _ => commit::create(caller, session).await,
    }
}

/// Begins a round of half-done logins for the user, or keeps the present one alive.
async fn join_round(caller: &Caller, identity: &Identity) -> Result<(), Error> {
    let (engine, now) = (caller.engine(), caller.engine().now());
    // It must outlast a login whose own marker is written a moment later.
    let mut marker = Record::new(Kind::Marker, now, 2 * LIFE, Duration::from_hours(24 * 3650));
    marker.apply(&Patch::at(now).set(ROUND, serde_json::to_string(&token()?).ok()));
    let key = half_logins_key(identity.principal());
    engine.store.create_or_patch(key, marker, &Patch::at(now).touching()).await
}

/// It changes with a password or a stamp, and is `None` once the user's round has been ended. A reader of the
/// store lacks the id, and so learns nothing from it.
async fn credentials(
    caller: &Caller,
    identity: &Identity,
    id: &SessionId,
) -> Result<Option<String>, Error> {
    let marker =
        caller.engine().store.read(half_logins_key(identity.principal()), Kind::Marker).await?;
    let Some(round) = marker.as_ref().and_then(|marker| marker.value(ROUND)) else {
        return Ok(None);
    };
    let (realms, mut parts) = (caller.realms(), vec![round.as_bytes().to_vec()]);
    for realm in
        identity.principals().filter_map(|(name, _)| realms.named(name)).collect::<Vec<_>>()
    {
        let Some(account) = realms.account_again(realm, identity).await? else { continue };
        parts.extend(account.stamp.map(|stamp| stamp.to_string().into_bytes()));
        parts.extend(account.password.map(|hash| hash.fingerprint().concat()));
    }
    let parts: Vec<_> = parts.iter().map(Vec::as_slice).collect();
    Ok(Some(keyed_token(id.expose().as_bytes(), &parts)))
}

impl Pending {
    /// That of the session with this key.
    pub(crate) async fn read(caller: &Caller, session: Key) -> Result<Option<Self>, Error> {
        let marker = caller.engine().store.read(key_of(session), Kind::Marker).await?;
        Ok(marker.and_then(|marker| serde_json::from_str(marker.value(VALUE)?).ok()))
    }

    /// The name of the provider that gave the first proof.
    pub(crate) fn provider(&self) -> Option<&str> {
        Some(&self.provider.as_ref()?.session.provider)
    }

    /// Whether nothing has taken the first proof back.
    async fn stands(&self, caller: &Caller, id: &SessionId) -> Result<bool, Error> {
        Ok(credentials(caller, &self.identity, id).await?.as_ref() == Some(&self.credentials))
    }
}

/// The caller's half-done login, once their session has been looked for.
pub(crate) async fn of(caller: &Caller) -> Result<Option<(ActiveSession, Pending)>, Error> {
    let Some(session) = caller.session().filter(|session| session.record.principal().is_none())
    else {
        return Ok(None);
    };
    Ok(Pending::read(caller, session.key).await?.map(|pending| (session, pending)))
}

/// Logging in with the code that a half-done login waits for.
pub(crate) struct CodeLogin {
    code: Code,
    principal: OnceLock<String>,
}

/// The session that waited, and its login.
pub(crate) struct Finished(ActiveSession, Pending);

impl CodeLogin {
    pub(crate) fn new(typed: &str) -> Self {
        Self { code: Code::of(typed), principal: OnceLock::new() }
    }

    async fn judge(
        &self,
        caller: &Caller,
        session: &ActiveSession,
        pending: &Pending,
    ) -> Result<Verdict, LoginError> {
        let (authenticator, settings) =
            (caller.authenticator(), caller.engine().second_factor.load_full());
        let stands = pending.stands(caller, &session.id).await?;
        let Some(settings) = settings.filter(|_| stands) else { return Ok(Verdict::Gone) };
        // A recovery code must not be spent on a login that is refused whatever the code is.
        match AccountCheck::of(&authenticator.realms, &pending.identity).await?.validity {
            Validity::UnknownRealm => return Ok(Verdict::Gone),
            validity => validity.require_good()?,
        }
        if caller.engine().policy.session_limit.is_some() {
            let previous = PreviousLogin::everything(caller, &pending.identity).await?;
            limit::make_room(caller, &pending.identity, &Vec::from_iter(previous.devices()))
                .await?;
        }
        let Some(factor) = lookup::find(&authenticator, &settings, &pending.identity).await? else {
            return Ok(Verdict::Gone);
        };
        let login = u32::from_le_bytes(session.key.prefix());
        Ok(check::spend(caller.engine(), &settings, &factor, &self.code, login).await?)
    }
}

impl LoginMethod for CodeLogin {
    type Proof = Finished;

    const EVENT: EventKind = EventKind::Login;

    fn username(&self) -> Option<&str> {
        self.principal.get().map(String::as_str)
    }

    /// Codes have a count of their own, which no right password clears.
    fn guess(&self) -> Option<Guess<'_>> {
        None
    }

    fn provider(&self, Finished(session, pending): &Finished) -> Option<ProviderHandover> {
        Some(pending.provider.clone()?.masked_by(&session.id))
    }

    async fn prove(
        &self,
        caller: &Caller,
        attempt: &Attempt,
    ) -> Result<Proven<Finished>, LoginError> {
        caller.check_can_set_id()?;
        let (session, pending) = of(caller).await?.ok_or(LoginFailure::NoPendingLogin)?;
        self.principal.get_or_init(|| pending.identity.principal().into());
        attempt.interest().require()?;
        let verdict = self.judge(caller, &session, &pending).await?;
        let event = match verdict {
            Verdict::Recovered => {
                Some(caller.event(EventKind::FactorChange(FactorChange::RecoveryCodeUsed)))
            }
            Verdict::LastWrong(_) => Some(
                caller
                    .event(EventKind::LoginFailure(LoginFailure::WrongCode))
                    .because("and reached the limit"),
            ),
            _ => None,
        };
        if let Some(mut event) = event {
            event.principal = self.username();
            caller.engine().emit(event);
        }
        let error = match verdict {
            Verdict::Right | Verdict::Recovered => {
                return Ok(Proven {
                    identity: pending.identity.clone(),
                    method: pending.method,
                    lifetime: LoginLifetime::Session,
                    token: if pending.remember { TokenUse::New } else { TokenUse::None },
                    limit: None,
                    user: None,
                    factor: FactorDue::No,
                    has_second_factor: true,
                    proof: Finished(session, pending),
                });
            }
            Verdict::Wrong => {
                return Err(LoginError::asking_for_code(LoginFailure::WrongCode, None));
            }
            Verdict::Used => {
                return Err(LoginError::asking_for_code(
                    LoginFailure::WrongCode,
                    Some("That code has been used. Wait for the next one."),
                ));
            }
            Verdict::Gone => LoginFailure::NoPendingLogin.into(),
            Verdict::LastWrong(wait) | Verdict::Throttled(wait) => {
                let span = humantime::format_duration(Duration::from_mins(
                    wait.as_secs().div_ceil(60).max(1),
                ));
                Error::throttled(format!("Too many codes were wrong. Log in again in {span}, or now with a recovery code."), wait).into()
            }
        };
        caller.engine().store.delete(key_of(session.key)).await?;
        Err(error)
    }

    /// Of two codes for one login, only one finds the marker.
    async fn confirm(
        &self,
        caller: &Caller,
        Finished(waited, pending): &Finished,
        _: &ActiveSession,
    ) -> Result<(), LoginError> {
        let stands = pending.stands(caller, &waited.id).await?;
        if caller.engine().store.delete(key_of(waited.key)).await? && stands {
            Ok(())
        } else {
            Err(LoginFailure::NoPendingLogin.into())
        }
    }
}
