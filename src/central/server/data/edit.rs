//! A change to a list that someone else may have changed meanwhile.

use super::Problem;
use std::collections::HashSet;

#[derive(Clone)]
pub(crate) struct Edit {
    /// The list that the change was made from. `None` if the client did not say.
    pub(crate) seen: Option<Vec<String>>,
    pub(crate) wanted: Vec<String>,
}

impl Edit {
    /// Refuses a change that would undo another.
    pub(super) fn check(&self, current: &[String]) -> Result<(), Problem> {
        let Some(seen) =
            self.seen.as_deref().filter(|seen| *seen != current && self.wanted != current)
        else {
            return Ok(());
        };
        let mut text =
            "Nothing is saved, because this has changed since you opened the page.".to_owned();
        for (verb, items) in
            [("Added", without(current, seen)), ("Removed", without(seen, current))]
        {
            if !items.is_empty() {
                text += &format!(" {verb}: {}.", items.join("; "));
            }
        }
        Err(Problem::Stale(text + " The form now has both changes. Check it, and save again."))
    }

    /// The list with this change and with all that have been made since.
    pub(crate) fn merged_with(&self, current: &[String]) -> Vec<String> {
        let seen = self.seen.as_deref().unwrap_or(current);
        let mut merged = without(&self.wanted, &without(seen, current));
        merged.extend(without(&without(current, seen), &self.wanted));
        merged
    }
}

pub(super) fn without(items: &[String], others: &[String]) -> Vec<String> {
    let others: HashSet<_> = others.iter().collect();
    items.iter().filter(|item| !others.contains(item)).cloned().collect()
}
