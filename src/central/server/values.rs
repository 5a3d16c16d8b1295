//! Keeps the session values of apps apart.
//!
//! An app's value is stored under the app's key, or under `shared` if the app asks to share that name.
//! A value from version 0.1 has no such prefix. Every app reads it, until it sets or removes its own.

use crate::session::{Patch, Record};
use std::{collections::BTreeMap, sync::Arc};

/// It is no JSON, so no value can be taken for it.
const REMOVED: &str = "";

/// One app's view of a session's values.
pub(super) struct View {
    own_prefix: String,
    shared_names: Vec<String>,
}

impl View {
    /// `query` is that of the app's call.
    pub(super) fn new(app: &str, query: Option<&str>) -> Self {
        let pairs = form_urlencoded::parse(query.unwrap_or_default().as_bytes());
        Self {
            own_prefix: format!("{}{app}:", Record::OF_APP),
            shared_names: pairs
                .filter(|(name, _)| name == "share")
                .map(|(_, value)| value.into())
                .collect(),
        }
    }

    pub(super) fn stored_name(&self, name: &str) -> String {
        if self.shared_names.iter().any(|shared| shared == name) {
            format!("{}shared:{name}", Record::OF_APP)
        } else {
            format!("{}{name}", self.own_prefix)
        }
    }

    fn value<'a>(&self, record: &'a Record, name: &str) -> Option<&'a str> {
        record
            .value(&self.stored_name(name))
            .or_else(|| unprefixed(record, name))
            .filter(|value| *value != REMOVED)
    }

    /// Leaves a record with only the values that this app may see, under the names that it knows.
    pub(super) fn narrow(&self, record: &mut Record) {
        let names = record.values().map(|(stored, _)| {
            stored
                .strip_prefix(Record::OF_APP)
                .and_then(|rest| rest.split_once(':'))
                .map_or(stored.as_str(), |(_, name)| name)
        });
        let visible: BTreeMap<_, _> = names
            .filter_map(|name| Some((name.to_owned(), self.value(record, name)?.to_owned())))
            .collect();
        record.values = (!visible.is_empty()).then(|| Arc::new(visible));
    }

    /// The patch under the stored names. `None` if what it expects is known not to hold.
    pub(super) fn translate(&self, mut patch: Patch, record: &Record) -> Option<Patch> {
        if let Some((name, value)) = &mut patch.expect {
            let stored = self.stored_name(name);
            if unprefixed(record, name).is_some() {
                if self.value(record, name) != value.as_deref() {
                    return None;
                }
                *value = record.value(&stored).map(Into::into);
            }
            *name = stored;
        }
        for (name, value) in &mut patch.values {
            *value = value.take().or_else(|| unprefixed(record, name).map(|_| REMOVED.into()));
            *name = self.stored_name(name);
        }
        Some(patch)
    }
}

fn unprefixed<'a>(record: &'a Record, name: &str) -> Option<&'a str> {
    record
        .value(name)
        .filter(|_| name != Record::ADOPTED_STAMP && !name.starts_with(Record::OF_APP))
}
