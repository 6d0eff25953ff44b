//! The index of one metadata field.

use super::key::Key;
use crate::{Error, Result};
use rmpv::ValueRef;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Bound;

/// The slots that hold one value. Many fields are unique, and a bitmap for each row would take
/// several times the memory.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
enum Postings {
    One(u32),
    Many(Box<RoaringBitmap>),
}

/// A slot's metadata never changes, so an index only grows. Dead slots are masked when it is read.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FieldIndex {
    pub path: String,
    /// The slots before this have been indexed.
    pub slots: u32,
    present: RoaringBitmap,
    values: BTreeMap<Key, Postings>,
    /// Whether some row has several values, so that two bounds can be met by different ones.
    has_arrays: bool,
}

/// Metadata records laid end to end: a slot (u32), a length (u32) and that much MessagePack.
pub fn read_records(bytes: &[u8]) -> impl Iterator<Item = Result<(u32, ValueRef<'_>)>> {
    let (records, damage) = match crate::chunk::read_runs(bytes, 1) {
        Ok(records) => (records, None),
        Err(damage) => (Vec::new(), Some(Err(damage))),
    };
    damage
        .into_iter()
        .chain(records.into_iter().map(|(slot, mut packed)| {
            let value = rmpv::decode::read_value_ref_with_max_depth(&mut packed, 200);
            let damage = |cause| {
                Error::Corrupt(format!(
                    "the metadata of slot {slot} does not decode: {cause}"
                ))
            };
            Ok((slot, value.map_err(damage)?))
        }))
}

impl FieldIndex {
    pub fn new(path: String) -> Self {
        Self {
            path,
            slots: 0,
            present: RoaringBitmap::new(),
            values: BTreeMap::new(),
            has_arrays: false,
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        rmp_serde::to_vec_named(self).expect("plain data always serializes")
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        rmp_serde::from_slice(bytes)
            .map_err(|cause| Error::Corrupt(format!("a field index does not decode: {cause}")))
    }

    pub fn memory_bytes(&self) -> usize {
        // Near enough: a B-tree's nodes are about two thirds full.
        self.values.len() * 60 + self.present.serialized_size() + self.present.len() as usize * 2
    }

    pub fn add(&mut self, slot: u32, metadata: &ValueRef) {
        let path = std::mem::take(&mut self.path);
        self.descend(slot, metadata, Some(&path));
        self.path = path;
    }

    /// Follows what is left of the path. An array stands for each of its elements.
    fn descend(&mut self, slot: u32, value: &ValueRef, path: Option<&str>) {
        if path.is_none() {
            self.present.insert(slot);
        }
        match (value, path) {
            (ValueRef::Array(elements), _) => {
                self.has_arrays = true;
                elements
                    .iter()
                    .for_each(|element| self.descend(slot, element, path));
            }
            (ValueRef::Map(entries), Some(path)) => {
                let (name, rest) = path
                    .split_once('.')
                    .map_or((path, None), |(name, rest)| (name, Some(rest)));
                let is_named = |key: &ValueRef| matches!(key, ValueRef::String(text) if text.as_str() == Some(name));
                if let Some((_, inner)) = entries.iter().find(|(key, _)| is_named(key)) {
                    self.descend(slot, inner, rest);
                }
            }
            (_, None) => Key::of(value)
                .into_iter()
                .for_each(|key| self.post(key, slot)),
            _ => {}
        }
    }

    fn post(&mut self, key: Key, slot: u32) {
        let postings = self.values.entry(key).or_insert(Postings::One(slot));
        match postings {
            Postings::One(only) if *only == slot => {}
            Postings::One(only) => *postings = Postings::Many(Box::new([*only, slot].into())),
            Postings::Many(slots) => drop(slots.insert(slot)),
        }
    }

    pub fn mark_present(&self, words: &mut [u64]) {
        self.present.iter().for_each(|slot| mark(words, slot));
    }

    pub fn mark_equal(&self, key: &Key, words: &mut [u64]) {
        self.values
            .get(key)
            .into_iter()
            .for_each(|postings| postings.mark(words));
    }

    /// Marks the rows with a value within the bounds, of which at least one is given. Only values
    /// of a bound's own type compare with it.
    pub fn mark_between(&self, low: Bound<&Key>, high: Bound<&Key>, words: &mut [u64]) {
        use Bound::{Excluded, Included, Unbounded};
        let (Included(typed) | Excluded(typed)) = (if low == Unbounded { high } else { low })
        else {
            return;
        };
        let lowest = typed.lowest_of_type();
        let from = self.values.range((
            if low == Unbounded {
                Included(&lowest)
            } else {
                low
            },
            Unbounded,
        ));
        let within = from.take_while(|(key, _)| match high {
            Included(high) => key.has_type_of(typed) && key.has_type_of(high) && *key <= high,
            Excluded(high) => key.has_type_of(typed) && key.has_type_of(high) && *key < high,
            Unbounded => key.has_type_of(typed),
        });
        within.for_each(|(_, postings)| postings.mark(words));
    }

    pub fn has_arrays(&self) -> bool {
        self.has_arrays
    }
}

pub fn mark(words: &mut [u64], slot: u32) {
    if let Some(word) = words.get_mut(slot as usize / 64) {
        *word |= 1 << (slot % 64);
    }
}

impl Postings {
    fn mark(&self, words: &mut [u64]) {
        match self {
            Self::One(slot) => mark(words, *slot),
            Self::Many(slots) => slots.iter().for_each(|slot| mark(words, slot)),
        }
    }
}
