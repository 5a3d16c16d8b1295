//! The only way in which a stored record changes.

use crate::support::clock::Timestamp;
use serde::{Deserialize, Serialize};
use std::fmt;

/// A change to part of a record: some values, a compare-and-set of one value, the idle limit, or
/// a touch. [`Record::apply`](super::Record::apply) carries it out.
#[derive(Clone, Serialize, Deserialize)]
pub struct Patch {
    pub(crate) now: Timestamp,
    /// Moves the last access forward to `now`.
    #[serde(default)]
    pub(crate) touch: bool,
    #[serde(default)]
    pub(crate) idle_millis: Option<u64>,
    /// A name and the value that it must have.
    #[serde(default)]
    pub(crate) expect: Option<(String, Option<String>)>,
    /// `None` removes the value.
    #[serde(default)]
    pub(crate) values: Vec<(String, Option<String>)>,
}

/// What came of a [`Patch`]. Unless it is `Applied`, nothing changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// The record is changed.
    Applied,
    /// There is no such record, or it has expired.
    Missing,
    /// The value to compare has changed meanwhile.
    Conflict,
    /// The record's values would pass 64 KiB.
    TooLarge,
}

impl Patch {
    /// For all names and values of a record together, in bytes.
    pub(crate) const SIZE_LIMIT: usize = 64 * 1024;

    pub(crate) fn at(now: Timestamp) -> Self {
        Self { now, touch: false, idle_millis: None, expect: None, values: Vec::new() }
    }

    pub(crate) fn touching(mut self) -> Self {
        self.touch = true;
        self
    }

    pub(crate) fn set(mut self, name: &str, value: Option<String>) -> Self {
        self.values.push((name.to_owned(), value));
        self
    }

    pub(crate) fn expecting(mut self, name: &str, value: Option<&str>) -> Self {
        self.expect = Some((name.to_owned(), value.map(str::to_owned)));
        self
    }

    /// Whether it changes only the time of the last access. Such a change needs no
    /// [`Notice`](super::Notice).
    pub fn is_touch(&self) -> bool {
        self.values.is_empty() && self.idle_millis.is_none()
    }
}

impl fmt::Debug for Patch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.values.iter().map(|(name, _)| name).collect();
        f.debug_struct("Patch")
            .field("touch", &self.touch)
            .field("names", &names)
            .finish_non_exhaustive()
    }
}
