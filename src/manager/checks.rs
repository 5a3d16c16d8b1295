//! Mistakes that show only in a whole configuration, and need no server to find.

use crate::{
    config::Config,
    ini::LoadedFile,
    realm::NamedRealm,
    rules::chain::{self, Call},
    support::diagnostic::{Origin, Report},
};

pub(super) fn settings(config: &Config, report: &mut Report) {
    let (policy, nowhere) = (&config.policy, &Origin::default());
    for (index, realm) in config.realms.iter().enumerate() {
        if config.realms[..index].iter().any(|earlier| earlier.name == realm.name) {
            report
                .error(nowhere, format!("two realms are named `{}`", realm.name))
                .with_help("give one another `Realm::name`");
        }
    }
    for (role, permissions) in &config.roles.in_every_realm {
        for error in permissions.iter().filter_map(|text| policy.resolver.parse(text).err()) {
            report.error(&Origin::code(format!(".role({role:?}, …)")), error);
        }
    }
    if [policy.idle, policy.absolute, policy.timeout].iter().any(|limit| limit.as_millis() == 0) {
        report
            .error(&config.idle_origin, "a timeout is zero, so nothing would last")
            .with_help("give it a millisecond or more");
    } else if policy.idle > policy.absolute {
        let message =
            format!("sessions end after {} even so", humantime::format_duration(policy.absolute));
        report
            .warn(&config.idle_origin, message)
            .with_help("raise `Builder::absolute_timeout`, or `absoluteTimeout` beside it, to the idle limit or more");
    }
    if !(config.web.has_second_factor()
        || policy.logs_in_remotely
        || config.realms.iter().any(|realm| realm.believes_factor_claims))
    {
        let asks_for_one = |call: &Call| {
            call.name == "authc" && call.args.iter().any(|word| word.eq_ignore_ascii_case("mfa"))
        };
        for rule in config.web.rules.iter().filter(|rule| {
            chain::parse(&rule.chain).is_ok_and(|calls| calls.iter().any(asks_for_one))
        }) {
            report
                .warn(&rule.origin, "nobody can pass `mfa`, since nobody has a second factor")
                .with_help("add `Builder::second_factor`, or `mfa = keep.SecondFactor` in the file, or believe a provider with `second_factor_claim`; under a central server, that is the server's part");
        }
    }
    if policy.session_limit.is_some_and(|(limit, _)| limit == 0) || policy.max_devices == 0 {
        report
            .error(nowhere, "a limit on sessions or devices is 0, so nobody could log in")
            .with_help("allow 1 or more");
    }
}

/// As in Shiro, `[roles]` gives nothing to a role that the app's own realm has given.
pub(super) fn roles(config: &Config, files: &[LoadedFile], report: &mut Report) {
    let takes_them = |realm: &NamedRealm| realm.goes_by_claims || realm.directory.is_some();
    if config.policy.logs_in_remotely
        || config.realms.iter().any(takes_them)
        || config.realms.iter().all(|realm| realm.name == "iniRealm")
    {
        return;
    }
    for file in files.iter().filter(|file| file.accounts.users.is_empty()) {
        if let Some(role) = file.accounts.roles.first() {
            report
                .warn(&role.origin, "`[roles]` has no effect, since it serves only the users of `[users]`, of a directory or of a provider")
                .with_help("give your realm's roles their permissions in that realm, or with `Builder::role`");
        }
    }
}
