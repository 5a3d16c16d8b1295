//! The settings of a context factory: servers, TLS and the system account.

use super::reader::Reader;
use crate::{
    ini::{decode, text_realm::locate},
    realm::ldap::servers::{Protection, ServerSettings},
    support::properties::Properties,
};

const URL: &str = "environment[java.naming.provider.url]";
const PROTOCOL: &str = "environment[java.naming.security.protocol]";
const PRINCIPAL: &str = "environment[java.naming.security.principal]";
const CREDENTIALS: &str = "environment[java.naming.security.credentials]";
const MECHANISM: &str = "environment[java.naming.security.authentication]";
pub(super) const SEARCH_BASE: &str = "environment[ldap.searchBase]";

/// `path` leads to the object in the file, as in `realm.contextFactory`.
pub(super) fn servers(mut own: Reader<'_>, path: &str) -> Result<ServerSettings, String> {
    let urls = own
        .text("url")
        .or_else(|| own.text(URL))
        .ok_or_else(|| format!("`{path}.url` is missing; set it"))?;
    let is_simple = |text: &str| text.eq_ignore_ascii_case("simple");
    for property in ["authenticationMechanism", MECHANISM] {
        own.parse(property, "`simple`, over TLS; no other mechanism is supported", |text| {
            is_simple(text).then_some(())
        });
    }
    let mechanism = |text: &str| {
        (is_simple(text) || text.eq_ignore_ascii_case("none")).then(|| is_simple(text))
    };
    let binds =
        own.parse("systemAuthenticationMechanism", "`simple` or `none`", mechanism).unwrap_or(true);
    let is_ssl = own
        .parse(PROTOCOL, "`ssl`", |text| text.eq_ignore_ascii_case("ssl").then_some(()))
        .is_some();
    let protection = match (own.is_on("startTls"), is_ssl) {
        (true, true) => {
            return Err(format!("`{path}` asks for both `ssl` and `startTls`; remove one"));
        }
        (true, false) => Protection::StartTls,
        (false, true) => Protection::Tls,
        (false, false) => Protection::PlainText,
    };
    let authorities = own
        .object
        .text("caFile", own.report)
        .map(|(name, origin)| decode::read(&locate(&name, origin)));
    let system_account = system_account(&mut own, path)?
        .filter(|_| binds)
        .map(|(name, password)| (name, password.into()));
    let authorities =
        authorities.transpose().map_err(|error| format!("`{path}.caFile`: {error}"))?;
    let settings = ServerSettings { urls, protection, authorities, system_account };
    if let Some(address) = settings.unprotected() {
        let property = if own.object.raw("url").is_some() { "url" } else { URL };
        own.warn(
            property,
            format!("passwords go to {address} in plain text"),
            format!("use `ldaps://`, or set `{path}.startTls = true`"),
        );
    }
    report_idle_environment(&mut own);
    Ok(settings)
}

fn system_account(own: &mut Reader<'_>, path: &str) -> Result<Option<(String, String)>, String> {
    let Some(name) = own.text("systemUsername") else {
        own.warn(
            "systemPassword",
            "this has no effect, since there is no system account",
            format!("set `{path}.systemUsername`"),
        );
        return Ok(own.text(PRINCIPAL).zip(own.text(CREDENTIALS)));
    };
    let fix = format!("set `{path}.systemPassword = ${{VARIABLE}}`");
    match own.text("systemPassword") {
        Some(password) if password.starts_with("S{ALIAS=") => {
            Err(format!("Knox's key store is not read; {fix}"))
        }
        Some(password) => Ok(Some((name, password))),
        None => {
            Err(format!("the system account has no password, and no Java key store is read; {fix}"))
        }
    }
}

fn report_idle_environment(own: &mut Reader<'_>) {
    let is_account =
        own.object.raw("systemUsername").is_none() && own.object.raw(PRINCIPAL).is_some();
    for (property, origin) in own.object.keys_of("environment") {
        let why = match property {
            URL | PROTOCOL | MECHANISM | SEARCH_BASE => continue,
            PRINCIPAL | CREDENTIALS if is_account => continue,
            PRINCIPAL | CREDENTIALS => "each bind has its own name and password",
            _ if property.contains("timeout") => "`securityManager.callTimeout` limits each call",
            _ if property.contains("pool") || property.contains("referral") => {
                "connections are pooled, and referrals are not followed"
            }
            _ => {
                own.report
                    .warn(origin, format!("`{property}` has no effect"))
                    .with_help("there is no JNDI here; for a CA of your own, set `caFile`");
                continue;
            }
        };
        own.report.note(origin, format!("`{property}` has no effect: {why}"));
    }
}
