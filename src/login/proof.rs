//! Puts credentials to the realms.

use super::{
    Hasher,
    hasher::{HashCache, HashingCost},
};
use crate::{
    credentials::LONGEST_PASSWORD,
    realm::{
        Accepted, Account, Identity, Login, LoginError, LoginFailure, Lookup, NamedRealm, Proof,
        Realms, Strategy,
    },
    support::{log, task::within},
};

/// A login that the realms accepted.
pub(crate) struct Verified {
    pub(crate) identity: Identity,
    /// Each account whose stored password matched, with its realm.
    matched: Vec<(NamedRealm, Account)>,
}

const LONGEST_USERNAME: usize = 320;

pub(super) async fn authenticate(
    realms: &Realms,
    login: &Login,
    hasher: &Hasher,
    hash_cache: HashCache,
) -> Result<Verified, LoginError> {
    let is_name = |name: &str| {
        (1..=LONGEST_USERNAME).contains(&name.len()) && !name.contains(char::is_control)
    };
    let is_secret = |secret: &str| (1..=LONGEST_PASSWORD).contains(&secret.len());
    if !login.username().is_none_or(is_name)
        || !login.password().is_none_or(is_secret)
        || login.bearer() == Some("")
    {
        return Err(LoginFailure::WrongCredentials.into());
    }
    if let Proof::AlreadyProven { principal } = &login.proof {
        let known = realms.look_up(principal).await?;
        let identity = known.unwrap_or_else(|| Identity::without_realm(principal));
        return Ok(Verified { identity, matched: Vec::new() });
    }

    let (mut accepted, mut known, mut spent) = (Vec::new(), Vec::new(), HashingCost::default());
    for realm in &realms.list {
        let wanted = accepted.is_empty() || realms.strategy != Strategy::FirstSuccessful;
        let own_check = within(realms.timeout, "the realm", realm.realm.authenticate(login));
        if wanted && let Some(account) = own_check.await? {
            known.push(account.status);
            accepted.push(Accepted { realm, account, lookup: Lookup::Never });
            continue;
        }
        let Proof::Password { username, password } = &login.proof else { continue };
        let Some(account) = realms.account(realm, username).await? else { continue };
        known.push(account.status);
        if wanted
            && let Some(hash) = &account.password
            && hasher.verify(hash, password, hash_cache, &mut spent).await?
        {
            accepted.push(Accepted::found(realm, account, username));
        }
    }

    let needed = if realms.strategy == Strategy::AllSuccessful { realms.list.len() } else { 1 };
    let Some(identity) = realms.identity(&accepted).filter(|_| accepted.len() >= needed) else {
        if login.password().is_some() {
            hasher.pad(&mut spent).await?;
        }
        let unknown = known.is_empty() && login.username().is_some();
        let failure =
            if unknown { LoginFailure::UnknownAccount } else { LoginFailure::WrongCredentials };
        return Err(failure.into());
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

/// Makes sure that the password has not been changed while it was being checked, and then
/// offers a better hash of it. It runs once the session is stored, so that a change of
/// password which ends the user's sessions either finds this one or is found here.
pub(super) async fn confirm(
    realms: &Realms,
    verified: &Verified,
    login: &Login,
    hasher: &Hasher,
) -> Result<(), LoginError> {
    let Proof::Password { username, password } = &login.proof else { return Ok(()) };
    for (realm, account) in &verified.matched {
        let Some(checked) = &account.password else { continue };
        let better = if realm.stores_passwords && checked.is_weak() {
            Some(hasher.hash(password).await)
        } else {
            None
        };
        let present = realms.account(realm, username).await?.and_then(|account| account.password);
        let present = present.ok_or(LoginFailure::WrongCredentials)?;
        if present.fingerprint() != checked.fingerprint() {
            // A parallel login may have upgraded it.
            if !hasher
                .verify(&present, password, HashCache::Bypass, &mut HashingCost::default())
                .await?
            {
                return Err(LoginFailure::WrongCredentials.into());
            }
        } else if let Some(better) = better {
            let store = async {
                within(
                    realms.timeout,
                    "the realm",
                    realm.realm.upgrade_password(&account.principal, &better?),
                )
                .await
            };
            if let Err(error) = store.await {
                tracing::warn!(target: log::AUTHENTICATION, realm = %realm.name, %error, "a weak password hash was not upgraded");
            }
        }
    }
    Ok(())
}
