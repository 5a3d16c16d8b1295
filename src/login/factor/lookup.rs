//! Finds a user's factor. Where it is unclear whether one is theirs, it is: the other mistake would let them skip it.

use super::{
    SecondFactor, TotpSecret,
    record::{Entry, Place},
};
use crate::{
    login::Authenticator,
    realm::{Identity, NamedRealm, Realms},
    support::{
        error::{BoxError, Error},
        secret::Key,
        task::catch_panic,
        text::fold_name,
    },
};

pub(super) struct Factor<'a> {
    pub(super) place: Place<'a>,
    /// As it was read. For a secret in a file, it is blank.
    pub(super) entry: Entry,
    pub(super) fixed: Option<&'a TotpSecret>,
}

/// Whether the user owes a code after a first proof.
pub(crate) async fn has_factor(
    authenticator: &Authenticator,
    identity: &Identity,
) -> Result<bool, Error> {
    let Some(settings) = authenticator.engine.second_factor.load_full() else { return Ok(false) };
    Ok(find(authenticator, &settings, identity).await?.is_some())
}

pub(super) async fn find<'a>(
    Authenticator { engine, realms }: &'a Authenticator,
    settings: &'a SecondFactor,
    identity: &Identity,
) -> Result<Option<Factor<'a>>, Error> {
    let mut principals = vec![identity.principal().to_owned()];
    principals.extend(identity.principals().map(|(_, own)| own.to_owned()));
    principals.dedup();
    if !settings.fixed.is_empty() {
        let also = realms.login_name_of(identity).await?;
        for own in principals.iter().chain(&also) {
            let folded = fold_name(own);
            let mut near: Vec<_> =
                settings.fixed.iter().filter(|(name, _)| fold_name(name) == folded).collect();
            near.sort_by_key(|(name, _)| name != own);
            for (name, secret) in near {
                if name == own || !realms.are_other_accounts(name, own).await? {
                    let place = Place::Marker(engine, Key::derive("factor", name));
                    return Ok(Some(Factor {
                        place,
                        entry: Entry::default(),
                        fixed: Some(secret),
                    }));
                }
            }
        }
    }
    let Some(store) = settings.store.as_deref() else { return Ok(None) };
    for own in &principals {
        let place = Place::Store(store, Identity::owner_key(own));
        let mut entries = place.entries(engine.policy.timeout).await?;
        entries
            .sort_by_key(|entry| (entry.principal != *own, realms.named(&entry.realm).is_none()));
        for entry in entries {
            if is_theirs(realms, identity, own, &entry).await? {
                return Ok(Some(Factor { place, entry, fixed: None }));
            }
        }
    }
    Ok(None)
}

async fn is_theirs(
    realms: &Realms,
    identity: &Identity,
    principal: &str,
    entry: &Entry,
) -> Result<bool, Error> {
    let home = realms.home(identity).map(|home| &home.name);
    // A realm that is not there may be this one under an earlier name.
    let fits_realm =
        realms.named(&entry.realm).is_none_or(|realm| realm.has_ids.then_some(&realm.name) == home);
    Ok(fits_realm
        && (entry.principal == principal
            || (home.is_none() && !realms.are_other_accounts(&entry.principal, principal).await?)))
}

/// A secret that a file has under a login name would never be found if the realm knows that user by something else.
///
/// It gives the positions, from 1, of the secrets whose user no realm has. The user who was meant would owe no code.
pub(crate) async fn check_names(
    settings: &SecondFactor,
    realms: &[NamedRealm],
) -> Result<Vec<usize>, BoxError> {
    let mut unknown = Vec::new();
    for (number, (name, _)) in (1..).zip(&settings.fixed) {
        let mut may_exist = false;
        for realm in realms {
            may_exist |= may_have(realm, name).await?;
        }
        unknown.extend((!may_exist).then_some(number));
    }
    Ok(unknown)
}

async fn may_have(realm: &NamedRealm, name: &str) -> Result<bool, BoxError> {
    // The build does not connect to a directory.
    if realm.directory.is_some() {
        return Ok(true);
    }
    let account = match catch_panic(realm.realm.account(name)).await.flatten() {
        Ok(Some(account)) => account,
        Ok(None) if realm.stands_in => return Ok(true),
        Ok(None) if realm.has_ids => {
            return Ok(!matches!(
                catch_panic(realm.realm.account_of(name)).await.flatten(),
                Ok(None)
            ));
        }
        found => return Ok(found.is_err()),
    };
    let also = account.login_name.as_ref().filter(|_| realm.has_ids);
    if [&account.principal].into_iter().chain(also).all(|own| fold_name(own) != fold_name(name)) {
        let (realm, principal) = (&realm.name, account.principal);
        return Err(format!("`{name}` of `totpSecrets` would owe no code, since `{realm}` knows them by another principal; write `{principal}`").into());
    }
    Ok(true)
}
