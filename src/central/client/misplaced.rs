//! Settings of an app that have no effect there, because the central server logs its users in.

use crate::{
    config::Config,
    login::Policy,
    realm::NamedRealm,
    rules::chain,
    support::diagnostic::{Origin, Report},
    web::filters::authc_header::BASIC,
};

/// The realms that may know API keys. None of those that are built in does.
pub(super) fn realms_for_keys(mut realms: Vec<NamedRealm>, report: &mut Report) -> Vec<NamedRealm> {
    for realm in realms.extract_if(.., |realm| !realm.stores_passwords) {
        report
            .warn(&Origin::default(), format!("the realm `{}` has no effect, since users and rights come from the central server", realm.name))
            .with_help("move its users there with `keep import`, or declare it in the file that `keep serve --config` is given");
    }
    realms
}

/// `servers_cookies` are the names of the server's two cookies, if it has answered.
pub(super) fn report(config: &Config, servers_cookies: Option<[String; 2]>, report: &mut Report) {
    let (own, usual, nowhere) = (&config.policy, Policy::default(), &Origin::default());
    for (is_set, origin, what, property) in [
        (
            own.idle != usual.idle,
            &config.idle_origin,
            "the session timeout",
            "sessionManager.globalSessionTimeout",
        ),
        (
            own.absolute != usual.absolute,
            nowhere,
            "`absolute_timeout`",
            "sessionManager.absoluteTimeout",
        ),
        (own.session_limit.is_some(), nowhere, "`session_limit`", "sessionManager.sessionLimit"),
        (
            own.max_devices != usual.max_devices,
            nowhere,
            "`max_devices`",
            "sessionManager.maxDevices",
        ),
        (
            own.remember_for != usual.remember_for,
            nowhere,
            "`remember_for`",
            "rememberMeManager.cookie.maxAge",
        ),
        (own.throttle != usual.throttle, nowhere, "`throttle`", "authenticator.failuresPerAccount"),
    ] {
        if is_set {
            report.warn(origin, format!("{what} belongs on the central server, and has no effect here")).with_help(format!(
                "set `securityManager.{property}` in the file that `keep serve --config` is given"
            ));
        }
    }
    for provider in &config.web.providers {
        report
            .error(
                nowhere,
                format!("the provider `{}` belongs on the central server", provider.name()),
            )
            .with_help("declare it in the file that `keep serve --config` is given");
    }
    #[cfg(feature = "totp")]
    if config.web.second_factor.is_some() {
        report
            .error(nowhere, "the second factor belongs on the central server")
            .with_help("declare it in the file that `keep serve --config` is given; `authc[mfa]` needs nothing here");
    }
    if !config.hooks.is_empty() {
        report
            .warn(nowhere, "`before_login` belongs on the central server, and never runs here")
            .with_help("run the server in a program of your own, and give the hook to `central::Server::start` in its settings");
    }
    let is_basic = |name: &str| {
        config
            .web
            .filters
            .get(name)
            .and_then(|filter| filter.class())
            .is_some_and(|class| std::ptr::eq(class, &BASIC))
    };
    for rule in &config.web.rules {
        if chain::parse(&rule.chain)
            .is_ok_and(|calls| calls.iter().any(|call| is_basic(&call.name)))
        {
            report
                .warn(&rule.origin, "passwords are checked only on the central server, so `authcBasic` accepts none here")
                .with_help("use `authc`, and have a program post its password to the server's `/login` and send the cookie that it gets");
        }
    }
    let cookies = [
        (&config.web.response.session_cookie, "session_cookie"),
        (&config.web.response.remember_cookie, "remember_cookie"),
    ];
    for (name, (cookie, method)) in servers_cookies
        .iter()
        .flatten()
        .zip(cookies)
        .filter(|(name, (cookie, _))| **name != cookie.name)
    {
        report
            .warn(
                nowhere,
                format!(
                    "the central server's cookie is named `{name}`, and this app looks for `{}`",
                    cookie.name
                ),
            )
            .with_help(format!("add `.{method}(CookieSettings::named({name:?}))`"));
    }
}
