//! The id of each slot, and the latest slot of each id, in about ten bytes a row.

use crate::page::read_u16;
use crate::{Error, Result};
use std::hash::BuildHasher;

#[derive(Clone, Copy, Debug, Hash, PartialEq)]
pub enum Id<'a> {
    Integer(i64),
    /// UTF-8.
    Text(&'a [u8]),
}

/// In place of a text's length, this says that an integer follows, as a float64.
const INTEGER_MARK: u16 = u16::MAX;

impl<'a> Id<'a> {
    /// Decodes ids laid end to end, each a u16 length and that many bytes.
    pub fn read_all(mut bytes: &'a [u8]) -> Result<Vec<Self>> {
        let mut ids = Vec::new();
        while !bytes.is_empty() {
            Error::unless(bytes.len() >= 2, "an id has no length")?;
            let mark = read_u16(bytes, 0);
            let end = 2 + if mark == INTEGER_MARK {
                8
            } else {
                usize::from(mark)
            };
            Error::unless(end <= bytes.len(), "an id is cut short")?;
            let body = &bytes[2..end];
            ids.push(if mark == INTEGER_MARK {
                let number: f64 = bytemuck::pod_read_unaligned(body);
                Error::unless(number.abs() < (1u64 << 53) as f64, "an id is out of range")?;
                Self::Integer(number as i64)
            } else {
                Self::Text(body)
            });
            bytes = &bytes[end..];
        }
        Ok(ids)
    }

    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Integer(number) => {
                out.extend(INTEGER_MARK.to_le_bytes());
                out.extend((number as f64).to_le_bytes());
            }
            Self::Text(text) => {
                out.extend((text.len() as u16).to_le_bytes());
                out.extend_from_slice(text);
            }
        }
    }
}

/// A key at or above this is the offset of a text; any other is an integer id.
const TEXT_KEYS: i64 = 1 << 62;
const VACANT: u32 = u32::MAX;

#[derive(Default)]
pub struct IdTable {
    low_keys: Vec<u32>,
    /// Ends at the last key that does not fit in 32 bits.
    high_keys: Vec<u32>,
    /// Each text after its u16 length.
    texts: Vec<u8>,
    /// Open addressing, holding slots. A general hash map would round its size up to a power of
    /// two and keep a copy of each key, which takes three times the memory.
    buckets: Vec<u32>,
    hasher: foldhash::quality::RandomState,
}

impl IdTable {
    /// How many slots have been given out.
    pub fn slots(&self) -> usize {
        self.low_keys.len()
    }

    pub fn memory_bytes(&self) -> usize {
        (self.low_keys.len() + self.high_keys.len() + self.buckets.len()) * 4 + self.texts.len()
    }

    #[inline]
    pub fn prefetch(&self, slot: u32) {
        nearlist_simd::prefetch(&self.low_keys[slot as usize..][..1]);
    }

    #[inline]
    pub fn id(&self, slot: u32) -> Id<'_> {
        let high = self.high_keys.get(slot as usize).copied().unwrap_or(0);
        let key = (u64::from(high) << 32 | u64::from(self.low_keys[slot as usize])) as i64;
        if key < TEXT_KEYS {
            return Id::Integer(key);
        }
        let at = (key - TEXT_KEYS) as usize;
        Id::Text(&self.texts[at + 2..][..usize::from(read_u16(&self.texts, at))])
    }

    /// A bucket's low bits hold a slot. The rest hold part of its id's hash, which settles nearly
    /// every collision without reading the other id.
    fn slot_mask(&self) -> u32 {
        (self.buckets.len() as u64 + 1)
            .next_power_of_two()
            .min(1 << 32)
            .wrapping_sub(1) as u32
    }

    fn home(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.buckets.len() as u128) >> 64) as usize
    }

    /// The bucket that holds an id, or the vacant one where it would go, and the id's tag.
    fn bucket(&self, id: Id) -> (usize, u32) {
        let (hash, mask) = (self.hasher.hash_one(id), self.slot_mask());
        let (mut at, tag) = (self.home(hash), hash as u32 & !mask);
        let is_other = |bucket: u32| bucket & !mask != tag || self.id(bucket & mask) != id;
        while self.buckets[at] != VACANT && is_other(self.buckets[at]) {
            at = if at + 1 == self.buckets.len() {
                0
            } else {
                at + 1
            };
        }
        (at, tag)
    }

    /// Points an id's bucket at a slot, and gives the slot that it held.
    fn assign(&mut self, (at, tag): (usize, u32), slot: u32) -> Option<u32> {
        let previous = std::mem::replace(&mut self.buckets[at], tag | slot);
        (previous != VACANT).then_some(previous & self.slot_mask())
    }

    /// Starts loading the bucket of an id that is about to be looked up.
    pub fn expect(&self, id: Id) {
        if let Some(bucket) = self.buckets.get(self.home(self.hasher.hash_one(id))) {
            nearlist_simd::prefetch(std::slice::from_ref(bucket));
        }
    }

    /// The last slot that was given to an id.
    pub fn slot(&self, id: Id) -> Option<u32> {
        let bucket = (!self.buckets.is_empty()).then(|| self.buckets[self.bucket(id).0]);
        bucket
            .filter(|&bucket| bucket != VACANT)
            .map(|bucket| bucket & self.slot_mask())
    }

    /// Makes room for this many slots in all, with a third of the buckets left vacant.
    pub fn reserve(&mut self, slots: usize) {
        self.low_keys.reserve(slots.saturating_sub(self.slots()));
        self.buckets = vec![VACANT; slots.max(self.slots()) * 3 / 2 + 16];
        for slot in 0..self.slots() as u32 {
            self.expect(self.id((slot + 8).min(self.slots() as u32 - 1)));
            self.assign(self.bucket(self.id(slot)), slot);
        }
    }

    /// Gives an id the next slot, and returns the slot that it had before.
    pub fn push(&mut self, id: Id) -> Option<u32> {
        let slot = self.slots();
        if (slot + 1) * 5 > self.buckets.len() * 4 {
            self.reserve(slot * 3 / 2);
        }
        let key = match id {
            Id::Integer(number) => number,
            Id::Text(_) => {
                let at = self.texts.len() as i64;
                id.write(&mut self.texts);
                TEXT_KEYS + at
            }
        };
        self.low_keys.push(key as u32);
        if key >> 32 != 0 {
            self.high_keys.resize(slot, 0);
            self.high_keys.push((key >> 32) as u32);
        }
        self.assign(self.bucket(id), slot as u32)
    }
}
