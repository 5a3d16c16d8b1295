//! Tokens for links that work once: resets, confirmations and invitations.

use super::{
    Authenticator,
    stamp::{self, StampMatch},
};
use crate::{
    realm::{AccountCheck, Identity, LoginFailure, Validity},
    session::{Kind, Patch, Record, SessionId},
    support::{
        error::{Error, ErrorKind},
        secret::{self, Key},
        task::Interest,
    },
};
use serde::{Deserialize, Serialize};
use std::{fmt, time::Duration};

/// What a link in a mail stands for. It is kept in the session store, under a hash of its token.
///
/// ```
/// use std::time::Duration;
/// use tower_keep::{Error, OneTimeToken, SecurityManager};
///
/// async fn reset_link(security: &SecurityManager, id: &str) -> Result<String, Error> {
///     let link = OneTimeToken::new("reset", Duration::from_hours(1)).for_user(id);
///     Ok(format!("https://example.com/reset?token={}", security.issue_token(link).await?))
/// }
///
/// async fn whose(security: &SecurityManager, token: &str) -> Result<Option<String>, Error> {
///     let link = security.redeem_token("reset", token).await?;
///     Ok(link.and_then(|link| link.user().map(str::to_owned)))
/// }
/// ```
#[derive(Clone)]
#[must_use]
pub struct OneTimeToken {
    purpose: String,
    life: Duration,
    user: Option<String>,
    realm: Option<String>,
    payload: String,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    user: Option<Identity>,
    stamp: Option<Key>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    revision: Option<Key>,
    payload: String,
}

/// It lets logs, and scanners for secrets, tell a token from other text.
const PREFIX: &str = "keep_";
const ELSEWHERE: &str =
    "has a store for one-time tokens; give those of this app a manager of their own";
const LONGEST_LIFE: Duration = Duration::from_hours(366 * 24);
const LONGEST_PAYLOAD: usize = 8 * 1024;

impl OneTimeToken {
    /// A token that works only for `purpose`, and for at most 366 days. Without a user it is an invitation.
    pub fn new(purpose: impl Into<String>, life: Duration) -> Self {
        Self { purpose: purpose.into(), life, user: None, realm: None, payload: String::new() }
    }

    /// Ties it to the account with this principal. It is void once that is gone or has a new
    /// [stamp](crate::Account::stamp).
    pub fn for_user(self, principal: impl Into<String>) -> Self {
        Self { user: Some(principal.into()), ..self }
    }

    /// Adds up to 8 KiB of text, such as a new address. The store holds it as it is.
    pub fn payload(self, text: impl Into<String>) -> Self {
        Self { payload: text.into(), ..self }
    }

    /// The principal of its user.
    pub fn user(&self) -> Option<&str> {
        self.user.as_deref()
    }

    /// The name of its user's realm, once it has been issued.
    pub fn realm(&self) -> Option<&str> {
        self.realm.as_deref()
    }

    /// The text that [`Self::payload`] added, or an empty one.
    pub fn payload_text(&self) -> &str {
        &self.payload
    }
}

impl fmt::Debug for OneTimeToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OneTimeToken")
            .field("purpose", &self.purpose)
            .field("user", &self.user)
            .finish_non_exhaustive()
    }
}

pub(crate) async fn issue(
    Authenticator { engine, realms }: &Authenticator,
    link: OneTimeToken,
    realm: Option<&str>,
) -> Result<String, Error> {
    let misuse = |reason| Error::new(ErrorKind::Misuse, reason);
    engine.require_own_logins(ELSEWHERE)?;
    if link.life.as_millis() == 0 || link.life > LONGEST_LIFE {
        return Err(misuse("a one-time token lasts between a millisecond and 366 days"));
    }
    if link.payload.len() > LONGEST_PAYLOAD {
        return Err(Error::new(
            ErrorKind::TooLarge,
            "a one-time token carries at most 8 KiB; keep more in a table",
        ));
    }
    let mut stored = Stored { user: None, stamp: None, revision: None, payload: link.payload };
    if let Some(principal) = &link.user {
        let found = realms.find_vouched(principal, realm).await?;
        stored.user = Some(realms.identity(&found).ok_or_else(|| misuse("no realm has the user of this one-time token; pass the account's principal to `for_user`, and give a directory a system account"))?);
        stored.stamp = found.iter().find_map(|own| own.account.stamp);
        stored.revision = found.iter().find_map(|own| own.account.revision);
    }
    let (token, now) = (format!("{PREFIX}{}", secret::token()?), engine.now());
    let mut record = Record::new(Kind::Marker, now, link.life, link.life);
    record.apply(&Patch::at(now).set(Record::ONE_TIME, serde_json::to_string(&stored).ok()));
    engine.store.create(key_of(&link.purpose, &token), &record).await?;
    Ok(token)
}

pub(crate) async fn peek(
    Authenticator { engine, realms }: &Authenticator,
    purpose: &str,
    token: &str,
    realm: Option<&str>,
) -> Result<Option<OneTimeToken>, Error> {
    engine.require_own_logins(ELSEWHERE)?;
    if SessionId::parse(token.as_bytes()).is_none() {
        return Ok(None);
    }
    let Some(record) = engine.store.read(key_of(purpose, token), Kind::Marker).await? else {
        return Ok(None);
    };
    let Some(Stored { user, stamp, revision, payload }) =
        record.value(Record::ONE_TIME).and_then(|text| serde_json::from_str(text).ok())
    else {
        return Ok(None);
    };
    let mut link =
        OneTimeToken::new(purpose, record.expires_at().since(engine.now())).payload(payload);
    if let Some(identity) = user {
        if let Some(name) = realm
            && realms.require(name).map(|_| identity.principals().all(|(own, _)| own != name))?
        {
            return Ok(None);
        }
        // An account that is disabled until its address is confirmed must be able to use its link.
        let check = AccountCheck::of(realms, &identity).await?;
        let is_gone = matches!(
            check.validity,
            Validity::UnknownRealm | Validity::Revoked(LoginFailure::UnknownAccount)
        );
        let has_its_first_stamp = stamp.is_none() && check.stamp.is_some();
        if is_gone
            || has_its_first_stamp
            || revision != check.revision
            || stamp::compare(engine, stamp, check.stamp).await? == StampMatch::Changed
        {
            return Ok(None);
        }
        link.realm = identity.principals().next().map(|(realm, _)| realm.into());
        link.user = Some(identity.principal().into());
    }
    Ok(Some(link))
}

/// Of parallel calls, only the one whose delete finds the record gets it.
pub(crate) async fn redeem(
    authenticator: &Authenticator,
    purpose: &str,
    token: &str,
    realm: Option<&str>,
    interest: &Interest,
) -> Result<Option<OneTimeToken>, Error> {
    let Some(link) = peek(authenticator, purpose, token, realm).await? else { return Ok(None) };
    interest.require()?;
    Ok(authenticator.engine.store.delete(key_of(purpose, token)).await?.then_some(link))
}

/// A path for a log, without the tokens in it.
pub(crate) fn masked(path: &str) -> String {
    let mut pieces = path.split(PREFIX);
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(start, |shown, piece| {
        let token = piece.get(..32).and_then(|text| SessionId::parse(text.as_bytes()));
        token.map_or_else(
            || format!("{shown}{PREFIX}{piece}"),
            |_| format!("{shown}{PREFIX}…{}", &piece[32..]),
        )
    })
}

fn key_of(purpose: &str, token: &str) -> Key {
    Key::derive("one-time", &format!("{token}\0{purpose}"))
}
