//! Puts credentials to the realms.

use super::{Hasher, hasher::HashCache, throttle::Attempt};
use crate::{
    credentials::{LONGEST_PASSWORD, PasswordHash},
    realm::{
        Accepted, Account, Identity, Login, LoginError, LoginFailure, Lookup, NamedRealm,
        PasswordUpgrade, Proof, Realms, Strategy,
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
    /// Each account whose stored password matched, with its realm.
    matched: Vec<(NamedRealm, Account)>,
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
    if let Proof::AlreadyProven { principal } = &login.proof {
        let known = realms.look_up(principal).await?;
        let identity = known.unwrap_or_else(|| Identity::without_realm(principal));
        return Ok(Verified { identity, matched: Vec::new() });
    }
    // No realm sees a secret that cannot be right, but each is asked whether it knows the name.
    let is_secret = |secret: &str| (1..=LONGEST_PASSWORD).contains(&secret.len());
    let could_match = login.password().is_none_or(is_secret) && login.bearer() != Some("");

    let (mut accepted, mut known) = (Vec::new(), Vec::new());
    let mut check = hasher.check(login, cache, attempt.interest());
    for realm in &realms.list {
        let wanted =
            could_match && (accepted.is_empty() || realms.strategy != Strategy::FirstSuccessful);
        if wanted && let Some(account) = own_check(realm, realms.timeout, login, attempt).await? {
            known.push(account.status);
            accepted.push(Accepted { realm, account, lookup: Lookup::Never });
            continue;
        }
        let Proof::Password { username, .. } = &login.proof else { continue };
        let Some(account) = realms.account(realm, username).await? else { continue };
        known.push(account.status);
        // A client that hangs up on a slow answer has learnt that its guess was wrong.
        if wanted
            && let Some(hash) = &account.password
            && check.matches(hash).await.inspect_err(|_| attempt.count_in_any_case())?
        {
            accepted.push(Accepted::found(realm, account, username));
        }
    }

    let needed = if realms.strategy == Strategy::AllSuccessful { realms.list.len() } else { 1 };
    let Some(identity) = realms.identity(&accepted).filter(|_| accepted.len() >= needed) else {
        if could_match && login.password().is_some() {
            check.pad().await;
        }
        let unknown = known.is_empty() && login.username().is_some();
        return Err(if unknown {
            LoginFailure::UnknownAccount
        } else {
            LoginFailure::WrongCredentials
        }
        .into());
    };
    if let Some(veto) = known.into_iter().find_map(LoginFailure::of) {
        return Err(veto.into());
    }
    accepted.retain(|own| own.lookup != Lookup::Never);
    Ok(Verified {
        identity,
        matched: accepted.into_iter().map(|own| (own.realm.clone(), own.account)).collect(),
    })
}

/// Asks a realm to judge the login itself.
///
/// A directory may answer wrong passwords slowly on purpose, so its silence would tell a guesser as
/// much as a no. A check that runs late therefore goes on, and counts if it ends in a no.
async fn own_check(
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
        let present = realms.account(realm, username).await?.and_then(|account| account.password);
        let present = present.ok_or(LoginFailure::WrongCredentials)?;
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
    realms: &Realms,
    verified: &Verified,
    login: &Login,
    hasher: &Hasher,
    interest: &Interest,
) {
    let Proof::Password { username, password } = &login.proof else { return };
    for (realm, Account { principal, password: old, .. }) in &verified.matched {
        let needs_it = |old: &&PasswordHash| {
            realm.stores_passwords && old.is_weak() && old.proves_all_of(password)
        };
        let Some(old) = old.as_ref().filter(needs_it) else { continue };
        let upgrade = async {
            let new_hash = &hasher.hash(password, interest).await?;
            // For a realm that does not compare, this keeps the time for a mishap short.
            let present =
                realms.account(realm, username).await?.and_then(|account| account.password);
            if present.is_none_or(|present| present.fingerprint() != old.fingerprint()) {
                return Ok(());
            }
            let upgrade = PasswordUpgrade { username, principal, old_hash: old.stored(), new_hash };
            within(realms.timeout, "the realm", realm.realm.replace_password(&upgrade)).await
        };
        if let Err(error) = upgrade.await {
            tracing::warn!(target: log::AUTHENTICATION, realm = %realm.name, %error, "a weak password hash was not upgraded");
        }
    }
}
