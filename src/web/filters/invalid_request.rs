//! `invalidRequest`: its properties relax or tighten the checks that every path goes through.
//!
//! Those checks come before any rule is picked, so in a rule it only passes.

use super::{FilterClass, FilterProperty};
use crate::{
    support::{
        diagnostic::Report,
        properties::{Properties, set},
    },
    web::request::PathPolicy,
};

pub(crate) static INVALID_REQUEST: FilterClass = FilterClass {
    name: Some("invalidRequest"),
    shiro_class: Some("web.filter.InvalidRequestFilter"),
    properties: &[
        ("blockSemicolon", FilterProperty::Read),
        ("blockNonAscii", FilterProperty::Read),
        ("blockPathTraversal", FilterProperty::Read),
        ("blockEncodedPeriod", FilterProperty::Read),
        ("blockEncodedForwardSlash", FilterProperty::Read),
        ("blockBackslash", FilterProperty::Warning(ALWAYS)),
        ("blockTraversal", FilterProperty::Warning(ALWAYS)),
        ("blockRewriteTraversal", FilterProperty::Warning(ALWAYS)),
    ],
    ..FilterClass::PLAIN
};

const ALWAYS: &str = "backslashes and dot segments are always refused";

pub(crate) fn configure(object: &impl Properties, paths: &mut PathPolicy, report: &mut Report) {
    let negated = |(blocked, origin): (bool, _)| (!blocked, origin);
    set(&mut paths.allow_semicolon, object.flag("blockSemicolon", report).map(negated));
    set(
        &mut paths.allow_escaped_slash,
        object.flag("blockEncodedForwardSlash", report).map(negated),
    );
    set(&mut paths.block_non_ascii, object.flag("blockNonAscii", report));
    set(&mut paths.block_escaped_dot, object.flag("blockEncodedPeriod", report));
    let level = |text: &str| {
        ["NORMAL", "STRICT", "NO_BLOCK"].into_iter().find(|own| own.eq_ignore_ascii_case(text))
    };
    match object.parse("blockPathTraversal", "`NORMAL` or `STRICT`", report, level) {
        Some(("STRICT", _)) => (paths.block_escaped_dot, paths.allow_escaped_slash) = (true, false),
        Some(("NO_BLOCK", origin)) => {
            _ = report.warn(origin, "dot segments are refused all the same")
        }
        _ => {}
    }
    if let Some((false, origin)) = object.flag("enabled", report) {
        report
            .warn(origin, "paths are checked all the same")
            .with_help("relax single checks, such as `blockSemicolon`");
    }
}
