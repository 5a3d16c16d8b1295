//! A record as a Redis hash.

use crate::{
    session::{DamagedRecord, Kind, Record},
    support::{error::BoxError, secret::Key},
};
use std::{collections::BTreeMap, sync::Arc};

pub(super) type Fields = BTreeMap<Vec<u8>, Vec<u8>>;

/// The present time, then the hash's fields and values.
pub(super) fn encode(key: Key, record: &Record) -> Result<Vec<String>, BoxError> {
    let mut fields = vec![
        ("head".to_owned(), serde_json::to_string(&record.head)?),
        ("access".into(), record.last_access.get().as_millis().to_string()),
        ("idle".into(), record.idle_millis.to_string()),
        ("deadline".into(), record.head.deadline.as_millis().to_string()),
    ];
    // Markers are many, and are never listed or reported, so Redis alone expires them.
    if record.kind() != Kind::Marker {
        let owner = record.owner().map(String::from).unwrap_or_default();
        fields.push(("entry".into(), format!("{}:{owner}:{key}", record.kind().as_str())));
    }
    fields.extend(record.values().map(|(name, value)| (format!(".{name}"), value.clone())));
    let flat = fields.into_iter().flat_map(|(name, value)| [name, value]);
    Ok([record.created_at().as_millis().to_string()].into_iter().chain(flat).collect())
}

pub(super) fn decode(fields: Fields) -> Result<Option<Record>, DamagedRecord> {
    if fields.is_empty() {
        return Ok(None);
    }
    let field = |name: &str| fields.get(name.as_bytes()).map_or(&[][..], Vec::as_slice);
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let values: BTreeMap<_, _> = fields
        .iter()
        .filter_map(|(name, value)| Some((text(name.strip_prefix(b".")?), text(value))))
        .collect();
    Ok(Some(Record {
        head: serde_json::from_slice(field("head"))?,
        last_access: serde_json::from_slice(field("access"))?,
        idle_millis: serde_json::from_slice(field("idle"))?,
        values: (!values.is_empty()).then(|| Arc::new(values)),
    }))
}
