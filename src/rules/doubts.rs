//! Patterns that are valid, but are unlikely to match what their author meant.

use unicode_normalization::UnicodeNormalization;

/// Why a rule may guard less than it seems to, and the fix.
pub(crate) fn about(target: &str) -> Option<(&'static str, &'static str)> {
    let path = &target[target.find('/')?..];
    let is_lookalike =
        |c: char| !c.is_ascii() && std::iter::once(c).nfkc().all(|plain| "*?/{}".contains(plain));
    let has = |marks: &[&str]| marks.iter().any(|mark| path.contains(mark));
    Some(match () {
        () if has(&[",/", ";/", "|/", " /"]) => {
            ("this is one pattern, and not a list", "write a rule for each pattern")
        }
        () if has(&["#"]) => (
            "a browser does not send `#` and what follows it",
            "guard the paths that the page fetches; for a `#` in a name, write `%23`",
        ),
        () if path.contains(is_lookalike) => (
            "this pattern has a character that only looks like a wildcard or a slash",
            "use the plain ASCII character",
        ),
        () if path.split_once('?').is_some_and(|(_, query)| query.contains('=')) => (
            "a rule does not see the query, and `?` stands for one character",
            "remove the query from the pattern",
        ),
        () if has(&["|", "[", "^", "/.*/", ".+"])
            || path.ends_with('$')
            || path.ends_with("/.*") =>
        {
            (
                "a pattern is no regular expression, so these characters match only themselves",
                "use `*`, `**` and `?`, in as many rules as it takes",
            )
        }
        () if path.split('/').any(|segment| segment != "**" && segment.contains("**")) => (
            "`**` beside other text matches within one segment only",
            "write `*` there, and `/**` for what lies below",
        ),
        () => return None,
    })
}
