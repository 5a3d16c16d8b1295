//! Checks the password of a user who is known already.

use super::{
    Caller, EventKind,
    hasher::HashCache,
    proof,
    throttle::{Attempt, Guess},
};
use crate::{
    credentials::LONGEST_PASSWORD,
    realm::{Account, Identity, Login, LoginError},
    support::{
        error::{Error, ErrorKind},
        task::Interest,
    },
};
use std::sync::Arc;

/// It is counted with the logins under the same name, and changes no session.
pub(crate) async fn check(
    caller: &Caller,
    password: &str,
    interest: &Interest,
) -> Result<(), LoginError> {
    let user = caller.user().ok_or_else(Error::login_needed)?;
    user.require_unlimited()?;
    caller
        .engine()
        .require_own_logins("checks passwords; ask for a recent login with `check_recent_login`")?;
    if user.previous.is_some() {
        return Err(Error::new(
            ErrorKind::Forbidden,
            "no password is checked during run-as; release it first",
        )
        .into());
    }
    let identity = user.real();
    let name = identity.first_login_name();
    // After a login by id no name is known to clear the count by, so a new stamp starts another.
    let by_id = user
        .account
        .stamp()
        .filter(|_| name == identity.principal() && caller.realms().home(identity).is_some());
    let counted_as =
        by_id.map_or_else(|| name.to_owned(), |stamp| format!("{name} {}", stamp.value));
    let guess = Guess { username: Some(&counted_as), secret: Some(password) };
    let mut attempt =
        Attempt::new(&caller.initial.engine, Some(guess), caller.presented.address, interest);
    let outcome = async {
        attempt.wait_for_turn().await?;
        let verdict = judge(caller, identity, Login::with_password(name, password), &attempt).await;
        attempt.settle(verdict).await
    };
    outcome.await.inspect_err(|error| {
        let mut event = caller.event(EventKind::LoginFailure(error.failure()));
        (event.principal, event.repeated) = (Some(identity.principal()), error.repeated);
        event.rechecks = true;
        caller.engine().emit(event);
    })
}

async fn judge(
    caller: &Caller,
    identity: &Identity,
    login: Login,
    attempt: &Attempt,
) -> Result<(), LoginError> {
    let (realms, login) = (caller.realms(), Arc::new(login));
    let could_match =
        login.password().is_some_and(|text| (1..=LONGEST_PASSWORD).contains(&text.len()));
    let mut check = caller.engine().hasher.check(&login, HashCache::Bypass, attempt.interest());
    for (name, principal) in identity.principals().filter(|_| could_match).collect::<Vec<_>>() {
        let Some(realm) = realms.named(name) else { continue };
        let is_own = |account: &Account| account.principal == principal && account.limit.is_none();
        let account = realms.account_again(realm, identity).await?.filter(is_own);
        // An entry may have been renamed since the login.
        let renamed = account
            .as_ref()
            .filter(|_| realm.directory.is_some())
            .and_then(Account::name_in_directory)
            .zip(login.password())
            .map(|(name, password)| Login::with_password(name, password).into());
        if proof::own_check(realm, realms.timeout, renamed.as_ref().unwrap_or(&login), attempt)
            .await?
            .is_some_and(|account| is_own(&account))
        {
            return Ok(());
        }
        if let Some(hash) = account.and_then(|account| account.password)
            && check.matches(&hash).await.inspect_err(|_| attempt.count_in_any_case())?
        {
            return Ok(());
        }
    }
    Err(LoginError::wrong_current_password())
}
