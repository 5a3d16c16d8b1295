//! The one place at which a login is stopped for its second factor.

use super::{
    Caller, LoginLifetime,
    sequence::{LoginMethod, Proven, TokenUse},
};
use crate::{
    realm::{Identity, LoginError, LoginFailure},
    support::{error::Error, task::Interest},
};

/// Whether a proof leaves the user's second factor to be given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FactorDue {
    IfTheyHaveOne,
    /// The proof is a code, a remember-me token that followed one, or a key that needs none.
    No,
}

#[cfg_attr(not(feature = "totp"), allow(unused_variables))]
pub(super) async fn is_closed_to(
    caller: &Caller,
    identity: &Identity,
    due: FactorDue,
) -> Result<bool, Error> {
    #[cfg(feature = "totp")]
    if due == FactorDue::IfTheyHaveOne && caller.engine().second_factor.load().is_some() {
        return Box::pin(super::factor::lookup::has_factor(&caller.authenticator(), identity))
            .await;
    }
    Ok(false)
}

/// Fails if a code is owed. Where the login can wait for one, it is left half done.
#[cfg_attr(not(feature = "totp"), allow(unused_variables))]
pub(super) async fn pass<M: LoginMethod>(
    caller: &Caller,
    method: &M,
    proven: &Proven<M::Proof>,
    interest: &Interest,
) -> Result<(), LoginError> {
    if !is_closed_to(caller, &proven.identity, proven.factor).await? {
        return Ok(());
    }
    if proven.lifetime == LoginLifetime::Request || matches!(proven.token, TokenUse::Existing(_)) {
        return Err(LoginFailure::CodeNotPossible.into());
    }
    #[cfg(feature = "totp")]
    Box::pin(super::factor::pending::hold(caller, method, proven, interest)).await?;
    Err(LoginError::asking_for_code(LoginFailure::CodeNeeded, None))
}
