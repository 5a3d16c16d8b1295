//! Values on their way to and from a database.

use crate::support::{clock::Timestamp, secret::Key};
use std::sync::Arc;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Value {
    Null,
    Int(i64),
    /// Text, what a binary column holds, or the text of another type's value.
    Bytes(Vec<u8>),
    /// A value of this type, which has no text here.
    Unreadable(String),
}

pub(crate) struct Row {
    /// In lower case.
    pub(super) names: Arc<[String]>,
    pub(super) values: Vec<Value>,
}

impl Row {
    /// A column of one of our own tables. It is empty for NULL.
    pub(crate) fn text(&self, at: usize) -> String {
        String::from_utf8_lossy(&self.bytes(at).unwrap_or_default().unwrap_or_default())
            .into_owned()
    }

    /// 0 for anything but a whole number.
    pub(crate) fn int(&self, at: usize) -> i64 {
        if let Some(Value::Int(number)) = self.values.get(at) { *number } else { 0 }
    }

    /// A column of the app's. `None` for NULL, and if there is no such column.
    pub(crate) fn bytes(&self, at: usize) -> Result<Option<Vec<u8>>, String> {
        match self.values.get(at) {
            None | Some(Value::Null) => Ok(None),
            Some(Value::Int(number)) => Ok(Some(number.to_string().into_bytes())),
            Some(Value::Bytes(bytes)) => Ok(Some(bytes.clone())),
            Some(Value::Unreadable(kind)) => {
                let name = &self.names[at];
                Err(format!(
                    "the column `{name}` is of the type {kind}, which is not read as text; select it as \
                     `CAST({name} AS TEXT) AS {name}`, on MySQL with `CHAR` for `TEXT`; from a list or JSON, select one row for each value"
                ))
            }
        }
    }

    /// As [`Self::bytes`], for a name. Bytes that are not text would make different names alike.
    pub(crate) fn name(&self, at: usize) -> Result<Option<String>, String> {
        self.bytes(at)?.map(String::from_utf8).transpose().map_err(|_| {
            let name = &self.names[at];
            format!("the column `{name}` holds bytes that are not text; select it as `HEX({name}) AS {name}`, on PostgreSQL with `encode({name}, 'hex')`")
        })
    }

    /// Whether a column says yes, which is anything but NULL, zero, false, `N` or `no`.
    pub(crate) fn is_set(&self, at: usize) -> bool {
        let text = self.text(at).trim().to_ascii_lowercase();
        let says_no = matches!(text.as_str(), "" | "\0" | "f" | "false" | "n" | "no")
            || text.parse() == Ok(0.0);
        matches!(self.values.get(at), Some(Value::Unreadable(_))) || !says_no
    }

    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|own| own == name)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Bytes(text.into_bytes())
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bytes(text.into())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Int(number)
    }
}

impl From<Key> for Value {
    fn from(key: Key) -> Self {
        key.to_string().into()
    }
}

impl From<Timestamp> for Value {
    fn from(at: Timestamp) -> Self {
        Self::Int(at.as_millis().cast_signed())
    }
}
