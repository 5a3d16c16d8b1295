//! Puts credentials to the realms.

use super::{Authenticator, Hasher, hasher::HashCache, stamp, throttle::Attempt};
use crate::{
    credentials::{LONGEST_PASSWORD, PasswordHash},
    realm::{
        Accepted, Account, AccountStatus, AppUser, Grants, Identity, KnownBearer, Login,
        LoginError, LoginFailure, Lookup, NamedRealm, PasswordUpgrade, Proof, Realms, Stamp,
        Strategy,
    },
    support::{
        error::Error,
        log,
        task::{Interest, deadline, within},
    },
};
use std::{sync::Arc, time::Duration};

/// A login that the realms accepted.
pub(crate) struct Verified {
    pub(crate) identity: Identity,
    pub(super) limit: Option<Grants>,
    pub(super) user: Option<AppUser>,
    /// Whether the account has a stamp, or may have one.
    pub(super) has_stamp: bool,
    /// Whether a realm cannot look at the account again, so that it must not be remembered.
    pub(super) is_checked_only_once: bool,
    pub(super) has_second_factor: bool,
    /// Each account whose stored password matched, with its realm.
    matched: Vec<(NamedRealm, Account)>,
    pub(super) bearer: Option<Arc<KnownBearer>>,
}

impl Verified {
    fn of(identity: Identity) -> Self {
        Self {
            identity,
            limit: None,
            user: None,
            has_stamp: false,
            is_checked_only_once: false,
            has_second_factor: false,
            matched: Vec::new(),
            bearer: None,
        }
    }

    pub(super) fn of_bearer(known: Arc<KnownBearer>) -> Self {
        Self {
            user: known.user.clone(),
            has_second_factor: known.has_second_factor,
            bearer: Some(known.clone()),
            ..Self::of(known.identity.clone())
        }
    }
}

const LONGEST_USERNAME: usize = 320;

/// How long a realm's own check may go on after the client has been told of an outage.
const LATEST_ANSWER: Duration = Duration::from_secs(30);

pub(super) async fn authenticate(
    realms: &Realms,
    login: &Arc<Login>,
    hasher: &Hasher,
    cache: HashCache,
    attempt: &Attempt,
) -> Result<Verified, LoginError> {
    let is_name = |name: &str| {
        name.len() <= LONGEST_USERNAME
            && !name.trim().is_empty()
            && !name.contains(char::is_control)
    };
    if !login.username().is_none_or(is_name) {
        return Err(LoginFailure::UnknownAccount.into());
    }
    let only = login.realm.as_deref();
    if let Some(principal) = login.vouched_for() {
        let needs_none = only.is_none() && matches!(login.proof, Proof::AlreadyProven { .. });
        let known = realms.identity_if_usable(realms.find_vouched(principal, only).await?)?;
        let identity = known
            .or_else(|| needs_none.then(|| Identity::without_realm(principal)))
            .ok_or(LoginFailure::UnknownAccount)?;
        return Ok(Verified {
            has_stamp: realms.home(&identity).is_some(),
            ..Verified::of(identity)
        });
    }
    // A central server has its providers behind its own realm.
    let provider = login
        .provider()
        .map(|proof| proof.handover.session.provider.as_str())
        .filter(|name| realms.named(name).is_some());
    let mut asked = realms.for_logins(only.or(provider))?;
    asked.retain(|realm| !realm.goes_by_claims || login.password().is_none());
    // No realm sees a secret that cannot be right, but each is asked whether it knows the name.
    let is_secret = |secret: &str| (1..=LONGEST_PASSWORD).contains(&secret.len());
    let could_match = login.password().is_none_or(is_secret) && login.bearer() != Some("");

    let (mut accepted, mut known, mut outage) = (Vec::new(), Vec::new(), None);
    let mut check = hasher.check(login, cache, attempt.interest());
    let mut missed_a_stored_password = false;
    for &realm in &asked {
        let wanted =
            could_match && (accepted.is_empty() || realms.strategy != Strategy::FirstSuccessful);
        if realm.directory.is_some() {
            // Only its own users need it, and it is not shown the password of one who stands apart.
            let is_settled = realms.strategy != Strategy::AllSuccessful
                && accepted
                    .first()
                    .is_some_and(|first: &Accepted<'_>| first.realm.has_ids || realm.has_ids);
            if let Some(username) = login.username().filter(|_| wanted && !is_settled) {
                match ask_directory(realms, realm, login, attempt).await {
                    Ok(Answer::Accepts(account)) => {
                        known.push((realm, account.status));
                        accepted.push(Accepted::found(realm, *account, username.trim()));
                    }
                    Ok(Answer::KnowsTheName) => known.push((realm, AccountStatus::Active)),
                    Ok(Answer::Nothing) => {}
                    Err(error) => outage = Some(error),
                }
            }
            continue;
        }
        if wanted && let Some(account) = own_check(realm, realms.timeout, login, attempt).await? {
            known.push((realm, account.status));
            accepted.push(Accepted { realm, account, lookup: Lookup::Never });
            continue;
        }
        let Proof::Password { username, .. } = &login.proof else { continue };
        let Some(account) = realms.account(realm, username).await? else { continue };
        known.push((realm, account.status));
        let Some(hash) = account.password.as_ref().filter(|_| wanted) else { continue };
        // A client that hangs up on a slow answer has learnt that its guess was wrong.
        if check.matches(hash).await.inspect_err(|_| attempt.count_in_any_case())? {
            accepted.push(Accepted::found(realm, account, username));
        } else {
            missed_a_stored_password = true;
        }
    }

    let needed = if realms.strategy == Strategy::AllSuccessful { asked.len() } else { 1 };
    let Some(identity) = realms.identity(&accepted).filter(|_| accepted.len() >= needed) else {
        if could_match && login.password().is_some() {
            check.pad().await;
        }
        if let Some(error) = outage {
            // Or the other realms' passwords could be guessed for as long as a directory is down.
            if missed_a_stored_password {
                attempt.count_in_any_case();
            }
            return Err(error.into());
        }
        if let Some((_, reason)) = login.rejection.lock().take() {
            return Err(LoginError::rejected(reason));
        }
        if login.bearer().is_some() {
            return Err(LoginError::rejected("the key or token is wrong".into()));
        }
        let unknown = known.is_empty() && login.username().is_some();
        return Err(if unknown {
            LoginFailure::UnknownAccount
        } else {
            LoginFailure::WrongCredentials
        }
        .into());
    };
    let has_a_say = |name: &str| {
        realms.strategy == Strategy::AllSuccessful
            || realms.concerned_with(&identity).any(|realm| realm.name == name)
    };
    known.retain(|(realm, _)| has_a_say(&realm.name));
    if let Some(veto) = known.into_iter().find_map(|(_, status)| LoginFailure::of(status)) {
        return Err(veto.into());
    }
    let limit = accepted.iter().find_map(|own| own.account.limit.clone());
    let user = accepted.first().and_then(|own| own.account.user.clone());
    let has_stamp = accepted.iter().any(|own| own.account.stamp.is_some());
    let has_second_factor = accepted.first().is_some_and(|own| own.account.has_second_factor);
    let lasting = login
        .bearer()
        .zip(accepted.first().and_then(|own| own.account.good_until))
        .filter(|_| limit.is_none());
    let bearer = lasting.map(|(token, until)| {
        realms.bearers.insert(
            token.as_bytes(),
            identity.clone(),
            user.clone(),
            has_second_factor,
            until,
        )
    });
    let is_checked_only_once = accepted.iter().any(|own| own.account.is_checked_only_once);
    accepted.retain(|own| own.lookup != Lookup::Never);
    Ok(Verified {
        is_checked_only_once,
        has_second_factor,
        identity,
        limit,
        user,
        has_stamp,
        bearer,
        matched: accepted.into_iter().map(|own| (own.realm.clone(), own.account)).collect(),
    })
}

enum Answer {
    Accepts(Box<Account>),
    KnowsTheName,
    Nothing,
}

async fn ask_directory(
    realms: &Realms,
    realm: &NamedRealm,
    login: &Arc<Login>,
    attempt: &Attempt,
) -> Result<Answer, Error> {
    if let Some(account) = own_check(realm, realms.timeout, login, attempt).await? {
        return Ok(Answer::Accepts(Box::new(account)));
    }
    // The password is wrong whatever comes of this, which only tells the events which way.
    let found = realms.account(realm, login.username().unwrap_or_default()).await;
    Ok(if matches!(found, Ok(Some(_))) { Answer::KnowsTheName } else { Answer::Nothing })
}

/// Asks a realm to judge the login itself.
///
/// A directory may answer wrong passwords slowly on purpose, so its silence would tell a guesser as
/// much as a no. A check that runs late therefore goes on, and counts if it ends in a no.
pub(super) async fn own_check(
    realm: &NamedRealm,
    timeout: Duration,
    login: &Arc<Login>,
    attempt: &Attempt,
) -> Result<Option<Account>, Error> {
    let (realm, login) = (realm.clone(), login.clone());
    let limit = timeout.max(LATEST_ANSWER);
    let mut check = Box::pin(async move {
        Ok(realm
            .unless_nameless(within(limit, "the realm", realm.realm.authenticate(&login)).await?))
    });
    let in_time =
        deadline(timeout, "the realm", async { Ok::<_, Error>((&mut check).await) }).await;
    in_time.inspect_err(|_| attempt.count_later(async { matches!(check.await, Ok(None)) }))?
}

/// Makes sure that the password has not been changed while it was being checked.
pub(super) async fn confirm(
    realms: &Realms,
    verified: &Verified,
    login: &Login,
    hasher: &Hasher,
) -> Result<(), LoginError> {
    let Proof::Password { username, .. } = &login.proof else { return Ok(()) };
    for (realm, account) in &verified.matched {
        let Some(checked) = &account.password else { continue };
        let present = realms
            .account(realm, username)
            .await?
            .filter(|present| present.principal == account.principal);
        let present =
            present.and_then(|account| account.password).ok_or(LoginFailure::WrongCredentials)?;
        // A parallel login may have upgraded it.
        if present.fingerprint() != checked.fingerprint()
            && !hasher
                .check(login, HashCache::Bypass, &Interest::default())
                .matches(&present)
                .await?
        {
            return Err(LoginFailure::WrongCredentials.into());
        }
    }
    Ok(())
}

/// Offers each realm whose hash is weak a better one.
pub(super) async fn upgrade_hashes(
    Authenticator { engine, realms }: &Authenticator,
    verified: &Verified,
    login: &Login,
    interest: &Interest,
) {
    let Proof::Password { username, password } = &login.proof else { return };
    for (realm, Account { principal, password: old, .. }) in &verified.matched {
        let needs_it = |old: &&PasswordHash| {
            realm.stores_passwords && old.is_weak() && old.proves_all_of(password)
        };
        let Some(old) = old.as_ref().filter(needs_it) else { continue };
        let upgrade = async {
            let new_hash = &engine.hasher.hash(password, interest).await?;
            // For a realm that does not compare, this keeps the time for a mishap short.
            let is_unchanged = |present: &Account| {
                present
                    .password
                    .as_ref()
                    .is_some_and(|hash| hash.fingerprint() == old.fingerprint())
            };
            let Some(present) = realms.account(realm, username).await?.filter(is_unchanged) else {
                return Ok(());
            };
            // The app's stamp may be the hash, and the user's sessions must outlive this change of it.
            let stamped = present.stamp.zip(new_hash.parse().ok().as_ref().map(Stamp::of_password));
            if let Some((before, password)) = stamped {
                stamp::begin_upgrade(engine, password, before).await?;
            }
            let upgrade = PasswordUpgrade { username, principal, old_hash: old.stored(), new_hash };
            let outcome =
                within(realms.timeout, "the realm", realm.realm.replace_password(&upgrade)).await;
            if let Some((before, password)) = stamped {
                let after = realms.account(realm, username).await?.as_ref().and_then(Stamp::of);
                stamp::end_upgrade(engine, password, before, after).await?;
            }
            outcome
        };
        if let Err(error) = upgrade.await {
            tracing::warn!(target: log::AUTHENTICATION, realm = %realm.name, %error, "a weak password hash was not upgraded");
        }
    }
}
