//! The values that a filter can compare.

use rmpv::ValueRef;
use serde::{Deserialize, Serialize};

/// Keys of one type sort together, in that type's own order.
#[derive(Clone, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Key {
    Null,
    Boolean(bool),
    /// The bits of a float64, arranged to sort as the number does.
    Number(u64),
    /// Milliseconds since 1970.
    Date(i64),
    /// In code point order.
    Text(Box<str>),
}

const TIMESTAMP_EXTENSION: i8 = -1;

fn number(value: f64) -> Key {
    let bits = (value + 0.0).to_bits();
    Key::Number(bits ^ (((bits as i64) >> 63) as u64 | 1 << 63))
}

/// Reads any of MessagePack's three forms of timestamp.
fn date(bytes: &[u8]) -> Option<Key> {
    let whole = |bytes: &[u8]| {
        bytes
            .iter()
            .fold(0u64, |sum, &byte| sum << 8 | u64::from(byte))
    };
    let (seconds, nanoseconds) = match bytes.len() {
        4 => (whole(bytes), 0),
        8 => (whole(bytes) & ((1 << 34) - 1), whole(bytes) >> 34),
        12 => (whole(&bytes[4..]), whole(&bytes[..4])),
        _ => return None,
    };
    let milliseconds = (seconds as i64).saturating_mul(1000);
    Some(Key::Date(
        milliseconds.saturating_add((nanoseconds / 1_000_000) as i64),
    ))
}

impl Key {
    /// The key of a value that is neither an array nor an object.
    pub fn of(value: &ValueRef) -> Option<Self> {
        match value {
            ValueRef::Nil => Some(Self::Null),
            ValueRef::Boolean(flag) => Some(Self::Boolean(*flag)),
            ValueRef::Integer(integer) => integer.as_f64().map(number),
            ValueRef::F32(float) => Some(number(f64::from(*float))),
            ValueRef::F64(float) => Some(number(*float)),
            ValueRef::String(text) => text.as_str().map(|text| Self::Text(text.into())),
            ValueRef::Ext(TIMESTAMP_EXTENSION, bytes) => date(bytes),
            _ => None,
        }
    }

    /// The first key of this key's type.
    pub fn lowest_of_type(&self) -> Self {
        match self {
            Self::Null => Self::Null,
            Self::Boolean(_) => Self::Boolean(false),
            Self::Number(_) => Self::Number(0),
            Self::Date(_) => Self::Date(i64::MIN),
            Self::Text(_) => Self::Text("".into()),
        }
    }

    pub fn has_type_of(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
    }
}
