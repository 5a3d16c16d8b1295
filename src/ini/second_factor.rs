//! `keep.SecondFactor`.

use super::{
    Accounts, Bindings,
    classes::Class,
    graph::{Graph, Object},
};
use crate::{
    config::Config,
    support::diagnostic::{Origin, Report},
};

pub(super) const CLASS: &str = "keep.SecondFactor";
pub(super) const PROPERTIES: &[&str] =
    &["totpSecrets", "issuer", "encryptionKey", "oldEncryptionKey", "requiredOfAdministrators"];

/// Findings that hold only if `[users]` has all the accounts go into `if_sole_realm`.
pub(super) fn apply(
    graph: &Graph,
    accounts: &Accounts,
    bindings: &Bindings,
    config: &mut Config,
    [report, if_sole_realm]: [&mut Report; 2],
) {
    let objects = graph.all_named().filter(|object| object.class == Class::SecondFactor);
    for (number, (object, (_, declared))) in
        objects.filter_map(|object| Some((object, object.declared.as_ref()?))).enumerate()
    {
        object.used.set(true);
        if number > 0 {
            report
                .error(declared, "this is a second `keep.SecondFactor`")
                .with_help("put all settings on one");
        } else if let Err(error) =
            read((object, declared), accounts, bindings, config, [report, if_sole_realm])
        {
            report.error(declared, error);
        }
    }
}

#[cfg(not(feature = "totp"))]
fn read(
    _: (&Object, &Origin),
    _: &Accounts,
    _: &Bindings,
    _: &mut Config,
    _: [&mut Report; 2],
) -> Result<(), String> {
    Err("this class needs the feature `totp` of tower-keep".into())
}

#[cfg(feature = "totp")]
fn read(
    (object, declared): (&Object, &Origin),
    accounts: &Accounts,
    bindings: &Bindings,
    config: &mut Config,
    [report, if_sole_realm]: [&mut Report; 2],
) -> Result<(), String> {
    use crate::{
        login::factor::{SecondFactor, TotpSecret},
        support::{properties::Properties, text::suggest},
    };
    // Shiro's default is of no use to a file that Shiro cannot read.
    config.web.default_login_url = "/login";
    let earlier = config.web.second_factor.take();
    let mut factor = earlier.unwrap_or_else(|| SecondFactor::without_store("Keep".into()));
    if let Some((key, _)) = object.text("encryptionKey", report) {
        let old = object
            .text("oldEncryptionKey", report)
            .map(|(key, _)| key)
            .filter(|key| !key.is_empty());
        factor = factor.with_keys([key].into_iter().chain(old));
        #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
        if let (None, Some(database), super::StandIns::None) =
            (&factor.store, &bindings.database, &bindings.stand_ins)
        {
            factor.store = Some(std::sync::Arc::new(crate::login::factor::sql::SqlFactors::new(
                database.clone()?,
            )));
        }
        if factor.store.is_none() && matches!(bindings.stand_ins, super::StandIns::None) {
            return Err(format!(
                "`{}.encryptionKey` needs a database; add `.database_url(…)`, or give `keep` `--database URL`",
                object.name
            ));
        }
    } else if let Some((_, origin)) = object.raw("oldEncryptionKey") {
        report
            .error(origin, "there is no new key")
            .with_help(format!("set `{}.encryptionKey`", object.name));
    } else if object.raw("totpSecrets").is_none() {
        report.warn(declared, "this gives nobody a second factor").with_help(format!(
            "set `{0}.totpSecrets`, or `{0}.encryptionKey` to let users set one up",
            object.name
        ));
    }
    #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
    if let Some(Ok(database)) =
        bindings.database.as_ref().filter(|_| object.raw("encryptionKey").is_none())
    {
        factor.keyless_table = Some(crate::login::factor::sql::SqlFactors::new(database.clone()));
    }
    crate::support::properties::set(&mut factor.issuer, object.text("issuer", report));
    crate::support::properties::set(
        &mut factor.guards_console,
        object.flag("requiredOfAdministrators", report),
    );
    if let Some((text, origin)) = object.text("totpSecrets", report) {
        for (number, item) in (1..).zip(text.split(',').filter(|item| !item.trim().is_empty())) {
            // A provider's principal has a colon, and a secret has none.
            let pair = item
                .rsplit_once(':')
                .and_then(|(name, secret)| Some((name.trim(), TotpSecret::parse(secret)?)));
            let Some((name, secret)) =
                pair.filter(|(name, _)| !name.is_empty() && !name.contains('"'))
            else {
                let help = "write `name:SECRET`, with 16 or more characters of base32, which are A to Z and 2 to 7";
                report
                    .error(origin, format!("item {number} of `totpSecrets` cannot be read"))
                    .with_help(help);
                continue;
            };
            if factor.fixed.iter().any(|(own, _)| own == name) {
                report
                    .error(
                        origin,
                        format!("item {number} of `totpSecrets` names a user for the second time"),
                    )
                    .with_help("remove one");
            } else if name.contains(':') && name.contains(' ') {
                report
                    .error(origin, format!("item {number} of `totpSecrets` looks like two"))
                    .with_help("put a comma between them");
            } else if !accounts.users.is_empty()
                && accounts.users.iter().all(|user| user.name != name)
            {
                let help = suggest(
                    name,
                    accounts.users.iter().map(|user| user.name.as_str()),
                    "check its spelling, or remove it",
                );
                if_sole_realm
                    .warn(
                        origin,
                        format!("item {number} of `totpSecrets` names nobody under `[users]`"),
                    )
                    .with_help(help);
            }
            factor.fixed.push((name.into(), secret));
        }
    }
    config.web.second_factor = Some(factor);
    Ok(())
}
