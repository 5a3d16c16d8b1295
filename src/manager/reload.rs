//! What a reload may not change, and what it carries over.

use super::build::CheckedConfig;
use crate::{login::Policy, support::diagnostic::Origin, web::chain::ActiveConfig};

/// Adds its findings to the report of `new`.
pub(super) fn compare(new: &mut CheckedConfig, old: &ActiveConfig) {
    let (engine, nowhere) = (&old.subjects.authenticator.engine, &Origin::default());
    if new.report.has_errors() {
        return;
    }
    if new.rules.written().is_empty() && !old.rules.written().is_empty() {
        new.report
            .error(nowhere, "no rule is left, which would open every path")
            .with_help("to mean that, write `/** = anon`");
    }
    #[cfg(feature = "totp")]
    if engine.second_factor.load().as_ref().is_some_and(|factor| factor.store.is_some())
        && new.second_factor.as_ref().is_none_or(|factor| factor.store.is_none())
    {
        new.report
            .error(nowhere, "users who have set up a second factor would log in without a code")
            .with_help("keep `keep.SecondFactor` and its `encryptionKey`; to mean that, restart");
    }
    #[cfg(feature = "jwt")]
    for realm in &new.realms {
        let before = old.subjects.authenticator.realms.named(&realm.name);
        match issuer_of(realm).zip(before.and_then(issuer_of)) {
            Some((issuer, before)) if issuer.name == before.name => issuer.inherit(before),
            Some(_) => new
                .report
                .error(nowhere, format!("`{}` has another issuer, whose users would take the places of the old one's", realm.name))
                .with_help("give the new issuer a new name; if it has the same users, restart"),
            None => {}
        }
    }
    if limits(&new.policy) != limits(&engine.policy) {
        new.report.warn(nowhere, "a changed timeout or limit takes effect only after a restart");
    }
}

#[cfg(feature = "jwt")]
fn issuer_of(realm: &crate::realm::NamedRealm) -> Option<&crate::jwt::issuer::Issuer> {
    let realm: &dyn std::any::Any = &*realm.realm;
    #[cfg(feature = "oidc")]
    if let Some(client) = realm.downcast_ref::<crate::oidc::Client>() {
        return client.issuer.as_deref();
    }
    Some(realm.downcast_ref::<crate::jwt::JwtRealm>()?.checked().ok()?)
}

fn limits(policy: &Policy) -> impl PartialEq + use<> {
    let timeouts =
        [policy.idle, policy.absolute, policy.remember_for, policy.sweep_every, policy.timeout];
    (timeouts, policy.session_limit, policy.max_devices, policy.throttle)
}
