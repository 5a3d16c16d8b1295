//! The names of users, apps and roles, and the keys that they are filed under.
//!
//! Two names are the same if they differ only in case. The column `folded` is unique, and is also what
//! lists are sorted and searched by, so it has no marks. Where two names differ only by a mark, the
//! later one's has a suffix.

use super::{Problem, refuse};
use crate::{
    Key,
    support::text::{fold_case, fold_name},
};

pub(super) fn check(what: &str, name: &str) -> Result<(), Problem> {
    let folded = fold_name(name);
    if folded.is_empty()
        || name.len() > 200
        || folded.len() > 900
        || name.trim() != name
        || name.contains(char::is_control)
    {
        return refuse(format!(
            "{what} name is 1 to 200 bytes long, with a letter or a digit, no control characters and no spaces at its ends."
        ));
    }
    Ok(())
}

pub(super) fn check_for_user(name: &str) -> Result<(), Problem> {
    check("A user's", name)?;
    let folded = fold_name(name);
    if folded.starts_with('(') && folded.ends_with(')') {
        return refuse("A name in parentheses is kept for the audit log. Leave them out.");
    }
    Ok(())
}

pub(super) fn are_same(first: &str, second: &str) -> bool {
    fold_case(first) == fold_case(second)
}

/// The keys that a name may be filed under. A new one takes the first that is free.
pub(super) fn keys(name: &str) -> [String; 2] {
    let (folded, hash) = (fold_name(name), Key::of(fold_case(name).as_bytes()).to_string());
    [folded.clone(), format!("{folded}\t{}", &hash[..16])]
}

pub(super) fn free_key(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let [plain, suffixed] = keys(name);
    if is_taken(&plain) { suffixed } else { plain }
}
