//! The session manager, remember-me and cookies of `[main]`.

use super::graph::{Graph, Object, Value};
use crate::{
    config::Config,
    support::{
        diagnostic::{Origin, Report},
        properties::{MILLISECONDS, Properties, SECONDS, set},
    },
    web::{
        chain::Located,
        response::{CookieSettings, SameSite},
    },
};
use std::time::Duration;

pub(super) fn apply(graph: &Graph, manager: &Object, config: &mut Config, report: &mut Report) {
    let Config { web, policy, idle_origin, .. } = config;
    if let Some(sessions) = graph.child(manager, "sessionManager") {
        if let Some((millis, origin)) = sessions.span(
            "globalSessionTimeout",
            MILLISECONDS,
            Duration::from_mins(1)..=Duration::MAX,
            report,
        ) {
            policy.idle = u64::try_from(millis).map_or(Duration::MAX, Duration::from_millis);
            *idle_origin = origin.clone();
        }
        if let Some((millis, _)) = sessions.span(
            "sessionValidationInterval",
            MILLISECONDS,
            Duration::from_secs(1)..=Duration::MAX,
            report,
        ) {
            policy.sweep_every = Duration::from_millis(millis.max(1000).cast_unsigned());
        }
        set(&mut web.request.id_cookie, sessions.flag("sessionIdCookieEnabled", report));
        set(&mut web.request.ids_in_urls, sessions.flag("sessionIdUrlRewritingEnabled", report));
        if let Some(own) = graph.child(sessions, "sessionIdCookie") {
            cookie(own, &mut web.response.session_cookie, report);
        }
    }

    if matches!(manager.get("rememberMeManager"), Some((Value::Null, _))) {
        policy.remember_for = Duration::ZERO;
    }
    if let Some(own) = graph
        .child(manager, "rememberMeManager")
        .and_then(|remember| graph.child(remember, "cookie"))
    {
        cookie(own, &mut web.response.remember_cookie, report);
        if let Some((..0, origin)) = max_age(own, report) {
            report
                .warn(origin, "remember-me outlasts the browser all the same")
                .with_help("give it a number of seconds");
        }
        policy.remember_for = web.response.remember_cookie.max_age.unwrap_or(policy.remember_for);
    }

    let evaluator = graph
        .child(manager, "subjectDAO")
        .and_then(|dao| graph.child(dao, "sessionStorageEvaluator"));
    if let Some((false, origin)) =
        evaluator.and_then(|evaluator| evaluator.flag("sessionStorageEnabled", report))
    {
        web.global_filters.push(Located("noSessionCreation".into(), origin.clone()));
    }
}

fn cookie(object: &Object, cookie: &mut CookieSettings, report: &mut Report) {
    set(&mut cookie.name, object.text("name", report));
    for (name, slot) in [("path", &mut cookie.path), ("domain", &mut cookie.domain)] {
        if let Some((text, _)) = object.text(name, report) {
            *slot = Some(text).filter(|text| !text.is_empty());
        }
    }
    if let Some((seconds, _)) = max_age(object, report) {
        cookie.max_age = u64::try_from(seconds).ok().map(Duration::from_secs);
    }
    let same_site = |text: &str| match text.to_ascii_uppercase().as_str() {
        "STRICT" => Some(SameSite::Strict),
        "LAX" => Some(SameSite::Lax),
        "NONE" => Some(SameSite::None),
        _ => None,
    };
    set(
        &mut cookie.same_site,
        object.parse("sameSite", "`STRICT`, `LAX` or `NONE`", report, same_site),
    );
    if let Some((false, origin)) = object.flag("httpOnly", report) {
        report
            .warn(origin, "the cookie stays `HttpOnly`")
            .with_help("a script can get a token from a JSON login");
    }
    if let Some((false, origin)) = object.flag("secure", report) {
        report
            .warn(origin, "the cookie stays `Secure`")
            .with_help("for development, call `Builder::insecure_cookies`");
    }
}

/// Browsers keep a cookie for at most 400 days, so a number past that was meant as milliseconds.
fn max_age<'a>(cookie: &'a Object, report: &mut Report) -> Option<(i64, &'a Origin)> {
    cookie.span("maxAge", SECONDS, Duration::from_secs(61)..=Duration::from_hours(400 * 24), report)
}
