//! Ends the sessions and tokens of accounts that are locked or gone, or have a new stamp.
//!
//! Turning away only the devices that call would let the others back in when the lock is lifted,
//! or when the name is given to someone else.

use super::{Authenticator, Engine, principals, revocation, run_as, stamp};
use crate::{
    realm::{AccountCheck, Identity, Validity},
    session::{Kind, Listing, Record, SessionUser},
    support::{error::Error, log, secret::Key, task::detach},
};
use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

/// Lets reviews of all users take turns, with at most one waiting.
#[derive(Default)]
pub(super) struct Reviews {
    running: tokio::sync::Mutex<()>,
    one_is_waiting: AtomicBool,
    /// The last one was stopped by an outage.
    is_owed: AtomicBool,
}

/// Drops a user's cached account on every instance, and reviews the user.
pub(crate) async fn after_change(
    authenticator: &Authenticator,
    principal: &str,
) -> Result<(), Error> {
    let evicted = authenticator.engine.evict_grants(Some(principal)).await;
    user(authenticator, principal).await.and(evicted)
}

/// Reviews one user, under every spelling of the name, and those who act as them.
pub(crate) async fn user(authenticator: &Authenticator, principal: &str) -> Result<(), Error> {
    let engine = &authenticator.engine;
    if engine.policy.logs_in_remotely {
        return Ok(());
    }
    for kind in [Kind::Remember, Kind::Session] {
        owned_by(authenticator, principal, kind).await?;
    }
    for actor in principals::listed(engine, run_as::actors_key(principal)).await? {
        owned_by(authenticator, &actor, Kind::Session).await?;
    }
    Ok(())
}

async fn owned_by(authenticator: &Authenticator, principal: &str, kind: Kind) -> Result<(), Error> {
    // A session that changes its id meanwhile is on the next round's list.
    for _ in 0..8 {
        let records =
            authenticator.engine.store.owned(Identity::owner_key(principal), kind).await?;
        if end_revoked(authenticator, &records).await? == 0 {
            break;
        }
    }
    Ok(())
}

/// Reviews everyone who has a session or a token. It waits for that only as long as one call may
/// take; the rest goes on in the background.
pub(crate) async fn all_users(engine: &Arc<Engine>) {
    let (own, patience) = (engine.clone(), engine.policy.timeout);
    if engine.policy.logs_in_remotely || engine.reviews.one_is_waiting.swap(true, SeqCst) {
        return;
    }
    let review = detach(async move {
        let _turn = own.reviews.running.lock().await;
        own.reviews.one_is_waiting.store(false, SeqCst);
        let outcome = each_page(&own).await;
        own.reviews.is_owed.store(outcome.is_err(), SeqCst);
        outcome.inspect_err(|error| {
            let message = "not all sessions of locked or deleted accounts were ended; the next sweep tries again";
            tracing::warn!(target: log::SUBJECT, %error, "{message}");
        })
    });
    let _ = tokio::time::timeout(patience, review).await;
}

/// Repeats a review of all users that has failed.
pub(super) async fn catch_up(engine: &Arc<Engine>) {
    if engine.reviews.is_owed.swap(false, SeqCst) {
        all_users(engine).await;
    }
}

async fn each_page(engine: &Arc<Engine>) -> Result<(), Error> {
    for kind in [Kind::Remember, Kind::Session] {
        let mut listing = Listing { kind, owner: None, after: None, limit: 500 };
        while let Some(realms) = engine.realms.load_full() {
            let page = engine.store.list(&listing).await?;
            end_revoked(&Authenticator { engine: engine.clone(), realms }, &page.records).await?;
            if page.next <= listing.after {
                break;
            }
            listing.after = page.next;
            tokio::task::yield_now().await;
        }
    }
    Ok(())
}

/// What the realms say just now of a record's user, if the record may still be used.
#[cfg(feature = "central-server")]
pub(crate) async fn good_account_of(
    Authenticator { engine, realms }: &Authenticator,
    key: Key,
    record: &Record,
) -> Result<Option<AccountCheck>, Error> {
    let Some(identity) = record.identity() else { return Ok(None) };
    let check = AccountCheck::of(realms, identity).await?;
    let is_good =
        check.validity == Validity::Good && stamp::holds(engine, key, record, check.stamp).await?;
    Ok(is_good.then_some(check))
}

/// The realms are asked after the records were listed, so a login that came after the lock was
/// lifted is never among those that end. Returns how many did.
async fn end_revoked(
    authenticator: &Authenticator,
    records: &[(Key, Record)],
) -> Result<usize, Error> {
    let Authenticator { engine, realms } = authenticator;
    let (mut verdicts, mut ended) = (HashMap::new(), 0);
    for (key, record) in records {
        let Some(user @ SessionUser { identity, .. }) = &record.head.user else { continue };
        if !verdicts.contains_key(identity) {
            verdicts.insert(identity, AccountCheck::of(realms, identity).await?);
        }
        let reason = match verdicts.get(identity) {
            Some(AccountCheck { validity: Validity::Revoked(_), .. }) => {
                "the account is locked or gone"
            }
            Some(check) if !stamp::holds(engine, *key, record, check.stamp).await? => {
                "the account has a new stamp"
            }
            _ if has_lost_run_as(authenticator, user).await? => {
                ended += 1;
                revocation::end_device(
                    engine,
                    *key,
                    record,
                    "the user may no longer run as another",
                )
                .await?;
                continue;
            }
            _ => continue,
        };
        revocation::end_record(engine, *key, record, reason).await?;
        ended += 1;
    }
    Ok(ended)
}

async fn has_lost_run_as(authenticator: &Authenticator, user: &SessionUser) -> Result<bool, Error> {
    let Some(stack) = &user.acting_as else { return Ok(false) };
    for identity in stack.iter() {
        authenticator.fresh_account(identity).await?;
    }
    let real = authenticator.fresh_account(&user.identity).await?;
    Ok(matches!(authenticator.resolve(user, real).await?, Err(Validity::Revoked(_))))
}
