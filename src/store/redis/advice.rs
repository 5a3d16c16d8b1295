//! What to do about a Redis that cannot serve.

use crate::support::error::BoxError;

/// The error of the check at start-up, with its fix.
pub(super) fn explain(error: &BoxError, prefix: &str) -> String {
    let text = error.to_string();
    let says = |words: &[&str]| words.iter().any(|word| text.to_ascii_lowercase().contains(word));
    let fix = match () {
        () if says(&["noperm", "no permissions", "acl", "can't publish", "can't access", "can't run"]) => format!(
            "the user lacks a right; grant `~{{{prefix}}}:* &{{{prefix}}}:* +@all -@dangerous`, and for a sharded \
             cluster also `~{{{prefix}:* &{{{prefix}:*`"
        ),
        () if says(&["readonly", "read only"]) => "this is a replica; connect to the primary, or use `redis+sentinel://`".into(),
        () if says(&["moved", "crossslot"]) => "this is one node of a cluster; use `redis+cluster://`".into(),
        () if says(&["cluster support disabled"]) => "this is no cluster; use `redis://`".into(),
        () if says(&["unknown command"]) => {
            "the server must run Lua scripts, with no command renamed; if it is a sentinel, use `redis+sentinel://`".into()
        }
        () if says(&["noreplicas"]) => "bring a replica back, or lower `min-replicas-to-write`".into(),
        () if says(&["noauth", "wrongpass", "authentication"]) => "put the user and the password into the URL, as in `redis://user:password@host`, and a sentinel's own password into `?sentinel_password=`".into(),
        () => return text,
    };
    format!("{}; {fix}", text.trim_end_matches('.'))
}

/// Whether the server only lacks memory. It then still serves those who are logged in.
pub(super) fn is_full(error: &BoxError) -> bool {
    error.to_string().contains("maxmemory")
}

/// Whether the answer to `INFO memory` shows that Redis would drop keys when it is full.
pub(super) fn evicts(info: &str) -> bool {
    let value = |name: &str| {
        info.lines().find_map(|line| line.strip_prefix(name)).unwrap_or_default().trim()
    };
    !matches!(value("maxmemory:"), "" | "0") && value("maxmemory_policy:") != "noeviction"
}
