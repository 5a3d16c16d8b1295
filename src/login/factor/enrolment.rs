//! What users do with their own factor: set it up, renew its recovery codes, and remove it.

use super::{
    SecondFactor, TotpSecret,
    codes::{self, Code},
    lookup::{self, Factor},
    not_offered,
    record::{Entry, Place, Secrets},
};
use crate::{
    login::{
        Caller, EventKind, FactorChange, LoginLifetime, ResolvedUser,
        cleanup::{self, Chore},
        renewal, require_login, stamp,
    },
    realm::{AccountCheck, Identity},
    session::{Kind, Patch, Record},
    support::{
        error::{Error, ErrorKind},
        secret::Key,
        text::shorten,
    },
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use qrcode::{EcLevel, QrCode, render::svg};
use serde::{Deserialize, Serialize};
use std::{fmt, sync::Arc, time::Duration};

/// For a change, and for a secret that waits for its first code.
const FRESH_FOR: Duration = Duration::from_mins(15);
const VALUE: &str = "secret";
const IN_URI: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'@');

/// Whether a user has a second factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FactorStatus {
    /// They have none.
    None,
    /// They have set one up.
    #[non_exhaustive]
    Enrolled {
        /// How many of their recovery codes are left.
        recovery_codes: usize,
    },
    /// A file gives them one, which they cannot change.
    Fixed,
}

/// A new secret, in the forms that an authenticator app takes, with its recovery codes.
#[derive(Clone)]
pub struct Enrolment {
    key: String,
    uri: String,
    qr: String,
    recovery_codes: Vec<String>,
}

/// What waits for a first code.
#[derive(Serialize, Deserialize)]
struct Draft {
    secrets: Secrets,
    recovery_codes: Vec<String>,
}

impl Enrolment {
    fn new(
        issuer: &str,
        name: &str,
        Draft { secrets, recovery_codes }: Draft,
    ) -> Result<Self, Error> {
        let encode = |text: &str| utf8_percent_encode(text, IN_URI).to_string();
        let (issuer, name, secret) = (
            encode(issuer.trim()),
            encode(&shorten(name, 100).replace(':', " ")),
            secrets.secret.base32(),
        );
        let uri = format!("otpauth://totp/{issuer}:{name}?secret={secret}&issuer={issuer}");
        let code = QrCode::with_error_correction_level(&uri, EcLevel::M)
            .map_err(|error| Error::unavailable("the QR code", error.to_string()))?;
        let image = code.render::<svg::Color<'_>>().min_dimensions(200, 200).build();
        let qr = image[image.find("<svg").unwrap_or(0)..].replacen(
            "<svg",
            "<svg role=\"img\" aria-label=\"QR code\"",
            1,
        );
        Ok(Self { key: codes::in_fours(&secret, " "), uri, qr, recovery_codes })
    }

    /// The key to type in, in groups of four.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The `otpauth://` link, for a page that is open on the phone itself.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// The QR code, as an `<svg>` element that can go into a page as it is.
    pub fn qr_svg(&self) -> &str {
        &self.qr
    }

    /// Have the user save these before they confirm, since the answer to that can be lost. They count from the
    /// confirmation on, and cannot be shown after it.
    pub fn recovery_codes(&self) -> &[String] {
        &self.recovery_codes
    }
}

impl fmt::Debug for Enrolment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Enrolment").finish_non_exhaustive()
    }
}

/// A caller who may change their factor.
struct Owner {
    settings: Arc<SecondFactor>,
    user: ResolvedUser,
    session: Key,
}

fn forbidden(reason: &'static str) -> Error {
    Error::new(ErrorKind::Forbidden, reason)
}

fn has_none() -> Error {
    Error::new(ErrorKind::BadRequest, "You have no second factor.")
}

impl Owner {
    async fn of(caller: &Caller) -> Result<Self, Error> {
        let settings = super::settings_of(caller.engine())?.ok_or_else(not_offered)?;
        let user = caller.user().ok_or_else(Error::login_needed)?;
        if user.previous.is_some() {
            return Err(forbidden("no second factor is changed during run-as; release it first"));
        }
        require_login(caller.engine(), Some(&user), Some(FRESH_FOR))?;
        let session =
            caller.session().filter(|_| caller.state.lock().lifetime == LoginLifetime::Session);
        let session = session.ok_or_else(|| {
            forbidden("a second factor is changed only in a session that a login has begun")
        })?;
        // The renewal after a change adopts the present stamp, so a cached one will not do.
        let present = AccountCheck::of(&caller.realms(), user.real()).await?.stamp;
        if !stamp::holds(caller.engine(), session.key, &session.record, present).await? {
            return Err(Error::session_ended());
        }
        let owner = Self { settings, user, session: session.key };
        match lookup::find(&caller.authenticator(), &owner.settings, owner.user.real()).await? {
            Some(Factor { fixed: Some(_), .. }) => {
                return Err(forbidden("your second factor is set by this site's administrators"));
            }
            Some(_) => owner.require_code()?,
            None => _ = owner.settings.storage()?,
        }
        Ok(owner)
    }

    /// A session from before the factor must not be able to take it away.
    fn require_code(&self) -> Result<(), Error> {
        if self.user.has_second_factor {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Unauthenticated, "a login with your second factor is needed"))
        }
    }

    fn draft_key(&self) -> Key {
        Key::derive("enrolment", &self.session.to_string())
    }

    async fn draft(&self, caller: &Caller) -> Result<Option<Draft>, Error> {
        let marker = caller.engine().store.read(self.draft_key(), Kind::Marker).await?;
        let sealed = marker
            .as_ref()
            .and_then(|marker| marker.value(VALUE))
            .unwrap_or_default()
            .trim_matches('"');
        Ok(self.settings.keys.iter().find_map(|key| key.open(sealed, &self.session.to_string())))
    }

    /// It is read back, since a request beside this one may have stored its own first.
    async fn new_draft(&self, caller: &Caller) -> Result<Draft, Error> {
        let engine = caller.engine();
        let (recovery_codes, recovery) = codes::recovery_codes()?;
        let draft =
            Draft { secrets: Secrets { secret: TotpSecret::new()?, recovery }, recovery_codes };
        let sealed = self.settings.storage()?.1.seal(&draft, &self.session.to_string())?;
        let mut marker = Record::new(Kind::Marker, engine.now(), FRESH_FOR, FRESH_FOR);
        marker.apply(&Patch::at(engine.now()).set(VALUE, Some(format!("\"{sealed}\""))));
        engine.store.create(self.draft_key(), &marker).await?;
        self.draft(caller)
            .await?
            .ok_or_else(|| Error::unavailable("the session store", "it has lost a new secret"))
    }

    /// Changes the user's entry, which is `None` if they have none.
    async fn change(
        &self,
        caller: &Caller,
        change: impl Fn(Option<Entry>, Entry) -> Result<Option<Entry>, Error>,
    ) -> Result<(), Error> {
        let (authenticator, identity) = (caller.authenticator(), self.user.real());
        let realm = identity.principals().next().map_or("", |(realm, _)| realm).into();
        let blank = Entry { realm, principal: identity.principal().into(), ..Entry::default() };
        let (place, blank) = match lookup::find(&authenticator, &self.settings, identity).await? {
            Some(Factor { place, entry, .. }) => {
                (place, Entry { realm: entry.realm, principal: entry.principal, ..blank })
            }
            None => (
                Place::Store(self.settings.storage()?.0, Identity::owner_key(identity.principal())),
                blank,
            ),
        };
        let write = |entries: &mut Vec<Entry>| {
            let old = entries.extract_if(.., |entry| entry.is_of_same_user(&blank)).last();
            old.as_ref().map_or(Ok(()), |_| self.require_code())?;
            entries.extend(change(old, blank.clone())?);
            Ok(())
        };
        place.change(caller.engine().policy.timeout, write).await
    }

    fn announce(&self, caller: &Caller, change: FactorChange) {
        let mut event = caller.event(EventKind::FactorChange(change));
        (event.principal, event.session) = (Some(self.user.real().principal()), Some(self.session));
        caller.engine().emit(event);
    }
}

pub(crate) async fn status(caller: &Caller) -> Result<FactorStatus, Error> {
    let (user, authenticator) =
        (caller.user().ok_or_else(Error::login_needed)?, caller.authenticator());
    user.require_unlimited()?;
    let Some(settings) = super::settings_of(caller.engine())? else {
        return Ok(FactorStatus::None);
    };
    Ok(match lookup::find(&authenticator, &settings, user.real()).await? {
        None => FactorStatus::None,
        Some(Factor { fixed: Some(_), .. }) => FactorStatus::Fixed,
        Some(Factor { entry, .. }) => {
            FactorStatus::Enrolled { recovery_codes: entry.secrets(&settings)?.recovery.len() }
        }
    })
}

pub(crate) async fn check_can_change(caller: &Caller) -> Result<(), Error> {
    Owner::of(caller).await.map(drop)
}

/// It gives the same secret again, so that a reloaded page fits the app that has read it.
pub(crate) async fn begin(caller: &Caller) -> Result<Enrolment, Error> {
    let owner = Owner::of(caller).await?;
    let draft = match owner.draft(caller).await? {
        Some(draft) => draft,
        None => owner.new_draft(caller).await?,
    };
    let identity = owner.user.real();
    let known = caller.realms().login_name_of(identity).await?;
    Enrolment::new(
        &owner.settings.issuer,
        known.as_deref().unwrap_or(identity.first_login_name()),
        draft,
    )
}

pub(crate) async fn confirm(caller: &Caller, typed: &str) -> Result<(), Error> {
    let (owner, wrong) =
        (Owner::of(caller).await?, |reason| Error::new(ErrorKind::BadRequest, reason));
    caller.check_can_set_id()?;
    let done_already = || forbidden("Your second factor is set up already.");
    let Some(Draft { secrets, .. }) = owner.draft(caller).await? else {
        let has_one = lookup::has_factor(&caller.authenticator(), owner.user.real()).await?;
        return Err(if has_one {
            done_already()
        } else {
            wrong("That key has expired. Add the new one to your app, and enter its code.")
        });
    };
    let step = if let Code::Totp(digits) = Code::of(typed) {
        secrets.secret.step_of(&digits, caller.engine().now())
    } else {
        None
    };
    let last_step = step.ok_or_else(|| {
        wrong("The code is wrong. If that happens again, check that your phone's clock is right.")
    })?;
    let key = owner.settings.storage()?.1;
    let enrol = |old: Option<Entry>, blank| {
        let held = old.as_ref().and_then(|old| old.secrets(&owner.settings).ok());
        if held.is_some_and(|held| held.secret.base32() == secrets.secret.base32()) {
            return Err(done_already());
        }
        let mut entry = Entry { last_step, failures: Vec::new(), ..old.unwrap_or(blank) };
        entry.set_secrets(&secrets, key).map(|()| Some(entry))
    };
    owner.change(caller, enrol).await?;
    owner.announce(caller, FactorChange::Enrolled);
    // Sooner, a second request would find neither the draft nor the factor, and show a new key.
    let chores = vec![Chore::Delete(owner.draft_key())];
    cleanup::run(&caller.initial.engine, chores, caller.engine().policy.timeout).await;
    // Other devices have given no code, or one of the old factor.
    renewal::renew(caller, Some(true)).await
}

pub(crate) async fn new_recovery_codes(caller: &Caller) -> Result<Vec<String>, Error> {
    let (owner, (codes, recovery)) = (Owner::of(caller).await?, codes::recovery_codes()?);
    let renew = |old: Option<Entry>, _| {
        let mut entry = old.ok_or_else(has_none)?;
        let secrets = Secrets { recovery: recovery.clone(), ..entry.secrets(&owner.settings)? };
        entry.set_secrets(&secrets, owner.settings.storage()?.1).map(|()| Some(entry))
    };
    owner.change(caller, renew).await?;
    owner.announce(caller, FactorChange::RecoveryCodesReplaced);
    Ok(codes)
}

pub(crate) async fn remove(caller: &Caller) -> Result<(), Error> {
    let owner = Owner::of(caller).await?;
    caller.check_can_set_id()?;
    owner.change(caller, |old, _| old.map(|_| None).ok_or_else(has_none)).await?;
    owner.announce(caller, FactorChange::Removed);
    renewal::renew(caller, Some(false)).await
}
