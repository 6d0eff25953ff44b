//! Reads MessagePack in place, one item at a time, without allocating.

use super::key::{Key, Kind};
use rmp::Marker;

const TIMESTAMP_EXTENSION: u8 = 0xff;

pub enum Item<'a> {
    Scalar(Key<'a>),
    /// So many values follow.
    Array(usize),
    /// So many pairs of a name and a value follow.
    Map(usize),
}

/// Every method gives nothing if the bytes are malformed, or hold a type that metadata cannot have.
pub struct Reader<'a>(pub &'a [u8]);

fn big_endian(bytes: &[u8]) -> u64 {
    let bytes = bytes.iter();
    bytes.fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

impl<'a> Reader<'a> {
    #[inline]
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    #[inline]
    fn unsigned(&mut self, bytes: usize) -> Option<u64> {
        self.take(bytes).map(big_endian)
    }

    fn signed(&mut self, bytes: usize) -> Option<i64> {
        let unused = 64 - 8 * bytes;
        Some((self.unsigned(bytes)? << unused) as i64 >> unused)
    }

    #[inline]
    fn text(&mut self, length_bytes: usize) -> Option<Key<'a>> {
        let length = self.unsigned(length_bytes)?;
        self.take(length as usize).map(Key::text)
    }

    /// Reads any of the three forms of timestamp.
    fn date(&mut self, length: usize) -> Option<Key<'a>> {
        let (&TIMESTAMP_EXTENSION, bytes) = self.take(1 + length)?.split_first()? else {
            return None;
        };
        let (seconds, nanoseconds) = match length {
            4 => (big_endian(bytes), 0),
            8 => (big_endian(bytes) & ((1 << 34) - 1), big_endian(bytes) >> 34),
            12 => (big_endian(&bytes[4..]), big_endian(&bytes[..4])),
            _ => return None,
        };
        let whole = (seconds as i64).saturating_mul(1000);
        let fraction = (nanoseconds / 1_000_000) as i64;
        Some(Key::date(whole.saturating_add(fraction)))
    }

    #[inline]
    pub fn item(&mut self) -> Option<Item<'a>> {
        let key = match Marker::from_u8(self.take(1)?[0]) {
            Marker::FixArray(count) => return Some(Item::Array(count.into())),
            Marker::Array16 => return Some(Item::Array(self.unsigned(2)? as usize)),
            Marker::Array32 => return Some(Item::Array(self.unsigned(4)? as usize)),
            Marker::FixMap(count) => return Some(Item::Map(count.into())),
            Marker::Map16 => return Some(Item::Map(self.unsigned(2)? as usize)),
            Marker::Map32 => return Some(Item::Map(self.unsigned(4)? as usize)),
            Marker::Null => Key::new(Kind::Null, 0),
            Marker::False => Key::new(Kind::Boolean, 0),
            Marker::True => Key::new(Kind::Boolean, 1),
            Marker::FixPos(value) => Key::number(value.into()),
            Marker::FixNeg(value) => Key::number(value.into()),
            Marker::U8 => Key::number(self.unsigned(1)? as f64),
            Marker::U16 => Key::number(self.unsigned(2)? as f64),
            Marker::U32 => Key::number(self.unsigned(4)? as f64),
            Marker::U64 => Key::number(self.unsigned(8)? as f64),
            Marker::I8 => Key::number(self.signed(1)? as f64),
            Marker::I16 => Key::number(self.signed(2)? as f64),
            Marker::I32 => Key::number(self.signed(4)? as f64),
            Marker::I64 => Key::number(self.signed(8)? as f64),
            Marker::F32 => Key::number(f32::from_bits(self.unsigned(4)? as u32).into()),
            Marker::F64 => Key::number(f64::from_bits(self.unsigned(8)?)),
            Marker::FixStr(length) => Key::text(self.take(length.into())?),
            Marker::Str8 => self.text(1)?,
            Marker::Str16 => self.text(2)?,
            Marker::Str32 => self.text(4)?,
            Marker::FixExt4 => self.date(4)?,
            Marker::FixExt8 => self.date(8)?,
            Marker::Ext8 => {
                let length = self.unsigned(1)?;
                self.date(length as usize)?
            }
            _ => return None,
        };
        Some(Item::Scalar(key))
    }

    #[inline]
    pub fn scalar(&mut self) -> Option<Key<'a>> {
        match self.item()? {
            Item::Scalar(key) => Some(key),
            _ => None,
        }
    }

    #[inline]
    pub fn name(&mut self) -> Option<Key<'a>> {
        self.scalar().filter(|key| key.kind == Kind::Text)
    }

    /// Passes over one whole value.
    pub fn skip(&mut self) -> Option<()> {
        let mut left = 1usize;
        while left > 0 {
            left = match self.item()? {
                Item::Scalar(_) => left - 1,
                Item::Array(count) => left - 1 + count,
                Item::Map(count) => left - 1 + 2 * count,
            };
        }
        Some(())
    }
}
