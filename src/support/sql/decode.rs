//! Reads each column by its declared type.
//!
//! Trying types in turn would misread: MySQL's driver takes any small number for a boolean.

use super::{Row, Value};
use sqlx::{Column, Row as _, TypeInfo, ValueRef};
use std::sync::Arc;

/// A row of one of sqlx's drivers.
pub(super) trait Decode: sqlx::Row {
    /// `None` for a value that cannot be given as text. It is not NULL.
    fn decode(&self, at: usize, kind: &str) -> Option<Value>;
}

pub(super) fn rows<R: Decode>(rows: &[R]) -> sqlx::Result<Vec<Row>>
where
    usize: sqlx::ColumnIndex<R>,
{
    let columns = rows.iter().take(1).flat_map(|row| row.columns());
    let names: Arc<[String]> = columns.map(|column| column.name().to_ascii_lowercase()).collect();
    let value = |row: &R, at| {
        let raw = row.try_get_raw(at)?;
        let kind = raw.type_info();
        let unreadable = || Value::Unreadable(kind.name().into());
        Ok(if raw.is_null() {
            Value::Null
        } else {
            row.decode(at, kind.name()).unwrap_or_else(unreadable)
        })
    };
    let row = |row| {
        let values = (0..names.len()).map(|at| value(row, at)).collect::<sqlx::Result<_>>()?;
        Ok(Row { names: names.clone(), values })
    };
    rows.iter().map(row).collect()
}

#[cfg(feature = "sqlite")]
impl Decode for sqlx::sqlite::SqliteRow {
    fn decode(&self, at: usize, kind: &str) -> Option<Value> {
        // The kind is that of the value, whatever the column's is.
        match kind {
            "INTEGER" => self.try_get_unchecked(at).ok().map(Value::Int),
            "REAL" => self.try_get_unchecked::<String, _>(at).ok().map(Into::into),
            _ => self.try_get_unchecked(at).ok().map(Value::Bytes),
        }
    }
}

#[cfg(feature = "mysql")]
impl Decode for sqlx::mysql::MySqlRow {
    fn decode(&self, at: usize, kind: &str) -> Option<Value> {
        let unsigned = |number: u64| {
            i64::try_from(number).map_or_else(|_| number.to_string().into(), Value::Int)
        };
        match kind {
            "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "BIGINT" => {
                self.try_get_unchecked(at).ok().map(Value::Int)
            }
            // This is `TINYINT(1)`, and only the driver's own check knows whether it is unsigned.
            "BOOLEAN" => {
                self.try_get(at).map(unsigned).or_else(|_| self.try_get(at).map(Value::Int)).ok()
            }
            "BIT" | "YEAR" => self.try_get_unchecked(at).ok().map(unsigned),
            _ if kind.ends_with(" UNSIGNED") => self.try_get_unchecked(at).ok().map(unsigned),
            "FLOAT" => Some(self.try_get_unchecked::<f32, _>(at).ok()?.to_string().into()),
            "DOUBLE" => Some(self.try_get_unchecked::<f64, _>(at).ok()?.to_string().into()),
            "DECIMAL" | "ENUM" | "SET" | "JSON" => {
                self.try_get_unchecked(at).ok().map(Value::Bytes)
            }
            _ if ["CHAR", "BINARY", "TEXT", "BLOB"].iter().any(|end| kind.ends_with(end)) => {
                self.try_get_unchecked(at).ok().map(Value::Bytes)
            }
            _ => None,
        }
    }
}

#[cfg(feature = "postgres")]
impl Decode for sqlx::postgres::PgRow {
    fn decode(&self, at: usize, kind: &str) -> Option<Value> {
        use sqlx::postgres::{PgTypeKind, PgValueFormat};
        let raw = self.try_get_raw(at).ok()?;
        let bytes = raw.as_bytes().ok()?;
        if raw.format() == PgValueFormat::Text {
            return Some(Value::Bytes(bytes.into()));
        }
        Some(match kind {
            "BOOL" | "INT2" | "INT4" | "INT8" => Value::Int(self.try_get_unchecked(at).ok()?),
            "OID" => Value::Int(u32::from_be_bytes(bytes.try_into().ok()?).into()),
            "FLOAT4" => f32::from_be_bytes(bytes.try_into().ok()?).to_string().into(),
            "FLOAT8" => f64::from_be_bytes(bytes.try_into().ok()?).to_string().into(),
            "NUMERIC" => postgres::numeric(bytes)?.into(),
            "UUID" => postgres::uuid(bytes)?.into(),
            "BIT" | "VARBIT" => postgres::bits(bytes)?.into(),
            "TEXT" | "VARCHAR" | "CHAR" | "\"CHAR\"" | "NAME" | "BYTEA" | "JSON" | "XML"
            | "UNKNOWN" | "VOID" | "citext" => Value::Bytes(bytes.into()),
            _ if matches!(raw.type_info().kind(), PgTypeKind::Enum(_)) => {
                Value::Bytes(bytes.into())
            }
            _ => return None,
        })
    }
}

/// The binary forms of PostgreSQL's types that sqlx reads only with further crates.
#[cfg(feature = "postgres")]
mod postgres {
    use std::fmt::Write;

    /// Its words are the count of digits, the weight of the first, the sign, the scale, and then
    /// digits in base 10,000.
    pub(super) fn numeric(bytes: &[u8]) -> Option<String> {
        let words: Vec<u16> = bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        let [_, weight, sign @ (0 | 0x4000), scale, digits @ ..] = &words[..] else { return None };
        let weight = i32::from(weight.cast_signed());
        let digit = |power: i32| {
            usize::try_from(weight - power).ok().and_then(|at| digits.get(at)).copied().unwrap_or(0)
        };
        let mut text = format!("{}{}", if *sign == 0 { "" } else { "-" }, digit(weight.max(0)));
        (0..weight).rev().try_for_each(|power| write!(text, "{:04}", digit(power))).ok()?;
        if *scale > 0 {
            let fraction: String =
                (1..=scale.div_ceil(4)).map(|n| format!("{:04}", digit(-i32::from(n)))).collect();
            write!(text, ".{}", &fraction[..usize::from(*scale)]).ok()?;
        }
        Some(text)
    }

    pub(super) fn uuid(bytes: &[u8]) -> Option<String> {
        let groups =
            [0..4, 4..6, 6..8, 8..10, 10..16].map(|range| bytes.get(range).map(hex::encode));
        Some(groups.into_iter().collect::<Option<Vec<_>>>()?.join("-"))
    }

    pub(super) fn bits(bytes: &[u8]) -> Option<String> {
        let (length, bits) = bytes.split_first_chunk()?;
        let digits: String = bits.iter().map(|byte| format!("{byte:08b}")).collect();
        digits.get(..usize::try_from(u32::from_be_bytes(*length)).ok()?).map(Into::into)
    }
}
