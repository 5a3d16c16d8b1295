//! What administrators do with factors: reset one, and change the key of all.

use super::{
    SecondFactor,
    lookup::{self, Factor},
    not_offered,
    record::{Entry, Place},
};
use crate::{
    login::{Authenticator, Engine, EventKind, FactorChange, NameMatch, revocation},
    realm::Identity,
    support::{
        error::{Error, ErrorKind},
        task::within,
    },
};
use std::time::Duration;

pub(crate) async fn reset(
    authenticator: &Authenticator,
    principal: &str,
    realm: Option<&str>,
) -> Result<bool, Error> {
    let Authenticator { engine, realms } = authenticator;
    let settings = super::settings_of(engine)?.ok_or_else(not_offered)?;
    let Some(identity) = realms.identity(&realms.find(principal, realm).await?) else {
        // The account has been deleted already.
        let (place, is_meant) = (
            Place::Store(settings.storage()?.0, Identity::owner_key(principal)),
            |entry: &Entry| {
                entry.principal == principal && realm.is_none_or(|realm| realm == entry.realm)
            },
        );
        return remove_from(place, engine.policy.timeout, is_meant).await;
    };
    let Some(Factor { place, entry, fixed }) =
        lookup::find(authenticator, &settings, &identity).await?
    else {
        return Ok(false);
    };
    if fixed.is_some() {
        return Err(Error::new(
            ErrorKind::BadRequest,
            "this user's second factor is in `totpSecrets`; change it there",
        ));
    }
    remove_from(place, engine.policy.timeout, |own| own.is_of_same_user(&entry)).await?;
    let mut event = engine.event(EventKind::FactorChange(FactorChange::Reset));
    event.principal = Some(identity.principal());
    engine.emit(event);
    // The phone that is lost may be logged in.
    revocation::end_all(
        engine,
        identity.principal(),
        &NameMatch::same_user(realms.clone(), &identity),
        &[],
    )
    .await?;
    Ok(true)
}

async fn remove_from(
    place: Place<'_>,
    timeout: Duration,
    is_meant: impl Fn(&Entry) -> bool,
) -> Result<bool, Error> {
    place
        .change(timeout, |entries| Ok(entries.extract_if(.., |entry| is_meant(entry)).count() > 0))
        .await
}

/// Removes a central user's factor. It needs no key and no manager.
#[cfg(feature = "central-server")]
pub(crate) async fn remove_exactly(
    store: &super::sql::SqlFactors,
    principal: &str,
) -> Result<bool, Error> {
    remove_from(
        Place::Store(store, Identity::owner_key(principal)),
        Duration::from_secs(30),
        |entry| entry.principal == principal,
    )
    .await
}

pub(crate) async fn reencrypt(engine: &Engine) -> Result<usize, Error> {
    let settings = super::settings_of(engine)?.ok_or_else(not_offered)?;
    let (store, timeout) = (settings.storage()?.0, engine.policy.timeout);
    let (mut after, mut changed, mut failure) = (None, 0, None::<(usize, Error)>);
    loop {
        let keys = within(timeout, "the store of second factors", store.keys(after)).await?;
        if keys.last().copied() <= after {
            return failure.map_or(Ok(changed), |(count, last)| {
                Err(Error::unavailable(&format!("the change of {count} records"), last))
            });
        }
        after = keys.last().copied();
        for key in keys {
            // One that no key opens must not hold up the others.
            match Place::Store(store, key)
                .change(timeout, |entries| reseal(entries, &settings))
                .await
            {
                Ok(count) => changed += count,
                Err(error) => failure = Some((failure.map_or(1, |(count, _)| count + 1), error)),
            }
        }
    }
}

/// Tries the keys on a few factors, and says so if they fail. It is no error, since a reset needs a running manager.
pub(crate) async fn doubt_about_keys(settings: &SecondFactor, timeout: Duration) -> Option<String> {
    const SAMPLE: usize = 10;
    let (store, mut entries) = (settings.store.as_deref()?, Vec::new());
    for key in within(timeout, "the store", store.keys(None)).await.ok()?.into_iter().take(SAMPLE) {
        entries.extend(Place::Store(store, key).entries(timeout).await.ok()?);
    }
    let closed = entries
        .iter()
        .filter(|entry| entry.totp.is_some() && entry.secrets(settings).is_err())
        .count();
    (closed > 0).then(|| {
        format!(
            "no key opens {closed} of the first {} second factors, so their users cannot log in",
            entries.len()
        )
    })
}

fn reseal(entries: &mut [Entry], settings: &SecondFactor) -> Result<usize, Error> {
    let key = settings.storage()?.1;
    let outdated =
        entries.iter_mut().filter(|entry| entry.totp.is_some() && entry.opens_with(key).is_none());
    outdated.map(|entry| entry.set_secrets(&entry.secrets(settings)?, key).map(|()| 1)).sum()
}
