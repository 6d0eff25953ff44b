//! The values that a filter can compare.

use rmp::encode;
use std::borrow::Cow;

/// Keys of one kind sort together, in this order.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Kind {
    /// Stands for an object or an array that holds nothing to compare. It only exists.
    Container,
    Null,
    Boolean,
    Number,
    Date,
    Text,
}

impl Kind {
    pub const ALL: [Self; KINDS] = [
        Self::Container,
        Self::Null,
        Self::Boolean,
        Self::Number,
        Self::Date,
        Self::Text,
    ];
}

pub const KINDS: usize = Kind::Text as usize + 1;

#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Key<'a> {
    pub kind: Kind,
    /// Sorts as the value does. Of a text, it is the first eight bytes.
    pub word: u64,
    /// UTF-8, which sorts by code point.
    pub text: Cow<'a, [u8]>,
}

const SIGN: u64 = 1 << 63;

impl<'a> Key<'a> {
    pub const fn new(kind: Kind, word: u64) -> Self {
        Self {
            kind,
            word,
            text: Cow::Borrowed(&[]),
        }
    }

    pub fn number(value: f64) -> Self {
        let bits = (value + 0.0).to_bits();
        Self::new(Kind::Number, bits ^ (((bits as i64) >> 63) as u64 | SIGN))
    }

    pub fn date(milliseconds: i64) -> Self {
        Self::new(Kind::Date, milliseconds as u64 ^ SIGN)
    }

    pub fn text(text: &'a [u8]) -> Self {
        let mut start = [0; 8];
        let length = text.len().min(8);
        start[..length].copy_from_slice(&text[..length]);
        Self {
            kind: Kind::Text,
            word: u64::from_be_bytes(start),
            text: text.into(),
        }
    }

    pub fn as_number(&self) -> Option<f64> {
        let bits = self.word ^ (((!self.word as i64) >> 63) as u64 | SIGN);
        (self.kind == Kind::Number).then(|| f64::from_bits(bits))
    }

    /// Appends it as MessagePack. A container becomes nil.
    pub fn write(&self, out: &mut Vec<u8>) -> std::io::Result<()> {
        match (self.kind, self.as_number()) {
            (_, Some(number)) => encode::write_f64(out, number)?,
            (Kind::Boolean, _) => encode::write_bool(out, self.word == 1)?,
            (Kind::Text, _) => {
                encode::write_str_len(out, self.text.len() as u32)?;
                out.extend_from_slice(&self.text);
            }
            (Kind::Date, _) => {
                let milliseconds = (self.word ^ SIGN) as i64;
                encode::write_ext_meta(out, 12, -1)?;
                out.extend((milliseconds.rem_euclid(1000) as u32 * 1_000_000).to_be_bytes());
                out.extend(milliseconds.div_euclid(1000).to_be_bytes());
            }
            _ => encode::write_nil(out)?,
        }
        Ok(())
    }

    pub fn into_owned(self) -> Key<'static> {
        Key {
            text: self.text.into_owned().into(),
            ..self
        }
    }
}
