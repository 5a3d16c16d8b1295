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
    if let Some(before) = engine.second_factor.load().as_ref() {
        compare_factors(new, before);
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
    if new.rules.response.session_cookie.name != old.rules.response.session_cookie.name {
        new.report.warn(nowhere, "the session cookie has another name, so everyone logs in again");
    }
    for what in changed_limits(&new.policy, &engine.policy) {
        new.report
            .warn(nowhere, format!("{what} has changed, which takes effect only after a restart"));
    }
}

#[cfg(feature = "totp")]
fn compare_factors(new: &mut CheckedConfig, before: &crate::login::factor::SecondFactor) {
    let keeps_store = |factor: &&crate::login::factor::SecondFactor| {
        factor.store.is_some() || before.store.is_none()
    };
    let Some(factor) = new.second_factor.as_ref().filter(keeps_store) else {
        new.report
            .error(&Origin::default(), "users who have a second factor would log in without a code")
            .with_help("keep `keep.SecondFactor`, and its `encryptionKey` if it had one; to mean that, restart");
        return;
    };
    for (name, _) in
        before.fixed.iter().filter(|(name, _)| factor.fixed.iter().all(|(own, _)| own != name))
    {
        new.report.warn(
            &Origin::default(),
            format!("`{name}` is no longer in `totpSecrets`, and so may log in without a code"),
        );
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

fn changed_limits(new: &Policy, old: &Policy) -> impl Iterator<Item = &'static str> + use<> {
    let limits = [
        ("the idle timeout", new.idle != old.idle),
        ("the absolute timeout", new.absolute != old.absolute),
        ("the time between sweeps", new.sweep_every != old.sweep_every),
        ("the timeout of calls", new.timeout != old.timeout),
        ("the session limit", new.session_limit != old.session_limit),
        ("the limit on devices", new.max_devices != old.max_devices),
        ("the throttle", new.throttle != old.throttle),
    ];
    limits.into_iter().filter_map(|(what, has_changed)| has_changed.then_some(what))
}
