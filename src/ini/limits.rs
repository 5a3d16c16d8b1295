//! The limits of `[main]` that Shiro does not have.

use super::graph::{Graph, Object};
use crate::{
    login::{Policy, WhenFull},
    support::{
        diagnostic::Report,
        properties::{MILLISECONDS, Properties, set},
    },
};
use std::{num::NonZeroUsize, ops::RangeInclusive, time::Duration};

pub(super) fn apply(graph: &Graph, manager: &Object, policy: &mut Policy, report: &mut Report) {
    let likely = Duration::from_millis(100)..=Duration::from_mins(1);
    policy.timeout = span(manager, "callTimeout", likely, report).unwrap_or(policy.timeout);
    if let Some(sessions) = graph.child(manager, "sessionManager") {
        policy.absolute = duration(sessions, "absoluteTimeout", report).unwrap_or(policy.absolute);
        let count = |text: &str| text.parse().ok().map(NonZeroUsize::get);
        set(
            &mut policy.max_devices,
            sessions.parse("maxDevices", "a number from 1", report, count),
        );
        let when_full = sessions.parse(
            "whenFull",
            "`END_OLDEST` or `REFUSE_NEWEST`",
            report,
            |text| match text.to_ascii_uppercase().as_str() {
                "END_OLDEST" => Some(WhenFull::EndOldest),
                "REFUSE_NEWEST" => Some(WhenFull::RefuseNewest),
                _ => None,
            },
        );
        match (sessions.parse("sessionLimit", "a number from 1", report, count), when_full) {
            (Some((limit, _)), when_full) => {
                policy.session_limit =
                    Some((limit, when_full.map_or(WhenFull::EndOldest, |(own, _)| own)));
            }
            (None, Some((_, origin))) => {
                report
                    .warn(origin, "there is no limit for this to apply to")
                    .with_help("set `sessionLimit` beside it");
            }
            (None, None) => {}
        }
    }
    if let Some(logins) = graph.child(manager, "authenticator") {
        let mut failures = |property| {
            let count = |text: &str| text.parse().ok().filter(|count| (1..=1000).contains(count));
            logins.parse(property, "a number from 1 to 1000", report, count).map(|(count, _)| count)
        };
        let throttle = &mut policy.throttle;
        *throttle =
            failures("failuresPerAccount").map_or(*throttle, |count| throttle.per_account(count));
        *throttle =
            failures("failuresPerAddress").map_or(*throttle, |count| throttle.per_address(count));
        *throttle = duration(logins, "failureWindow", report)
            .map_or(*throttle, |span| throttle.window(span));
    }
}

fn duration(object: &Object, property: &str, report: &mut Report) -> Option<Duration> {
    span(object, property, Duration::from_mins(1)..=Duration::MAX, report)
}

fn span(
    object: &Object,
    property: &str,
    likely: RangeInclusive<Duration>,
    report: &mut Report,
) -> Option<Duration> {
    let (millis, origin) = object.span(property, MILLISECONDS, likely, report)?;
    if millis <= 0 {
        report
            .error(origin, format!("`{property}` must be more than 0"))
            .with_help("an hour is 3600000");
    }
    u64::try_from(millis).ok().map(Duration::from_millis)
}
