//! Evaluates a compiled filter against field indexes.
//!
//! The engine checks a filter and reduces it to MessagePack arrays: `['and', ...]`, `['or', ...]`,
//! `['not', filter]`, `['ids', bytes]`, `['exists', path]`, `['in', path, ...values]` and
//! `['range', path, low, includesLow, high, includesHigh]`, where a bound may be nil.

mod field;
mod key;

pub use field::{read_records, FieldIndex};

use crate::table::{Bitmap, Id, Table};
use key::Key;
use rmpv::ValueRef;
use std::ops::Bound;

/// The live rows that pass, or `None` if the filter is malformed or names a field with no index.
pub fn evaluate(table: &Table, mut compiled: &[u8]) -> Option<Bitmap> {
    let filter = rmpv::decode::read_value_ref(&mut compiled).ok()?;
    let passing = matching(table, &filter)?;
    Some(Bitmap::from_words(intersect(passing, table.live.words())))
}

fn intersect(mut words: Vec<u64>, other: &[u64]) -> Vec<u64> {
    words
        .iter_mut()
        .zip(other)
        .for_each(|(word, other)| *word &= other);
    words
}

fn text<'a>(value: &'a ValueRef) -> Option<&'a str> {
    match value {
        ValueRef::String(text) => text.as_str(),
        _ => None,
    }
}

fn bound(value: &ValueRef, included: &ValueRef) -> Option<Bound<Key>> {
    Some(match (Key::of(value)?, included) {
        (Key::Null, _) => Bound::Unbounded,
        (key, ValueRef::Boolean(true)) => Bound::Included(key),
        (key, _) => Bound::Excluded(key),
    })
}

fn matching(table: &Table, filter: &ValueRef) -> Option<Vec<u64>> {
    let (operator, operands) = filter.as_array()?.split_first()?;
    let field = |path| table.fields.get(text(path)?);
    let mut words = vec![0; table.live.words().len()];
    match (text(operator)?, operands) {
        ("and", parts) => {
            words.fill(u64::MAX);
            for part in parts {
                words = intersect(words, &matching(table, part)?);
            }
        }
        ("or", parts) => {
            for part in parts {
                let other = matching(table, part)?;
                words
                    .iter_mut()
                    .zip(other)
                    .for_each(|(word, other)| *word |= other);
            }
        }
        ("not", [part]) => words = matching(table, part)?.iter().map(|word| !word).collect(),
        ("ids", [ValueRef::Binary(ids)]) => {
            let slots = Id::read_all(ids)
                .ok()?
                .into_iter()
                .filter_map(|id| table.slot(id));
            slots.for_each(|slot| field::mark(&mut words, slot));
        }
        ("exists", [path]) => field(path)?.mark_present(&mut words),
        ("in", [path, values @ ..]) => {
            let field = field(path)?;
            let mut keys = values.iter().map(Key::of).collect::<Option<Vec<Key>>>()?;
            keys.sort_unstable();
            keys.dedup();
            keys.iter()
                .for_each(|key| field.mark_equal(key, &mut words));
        }
        ("range", [path, low, includes_low, high, includes_high]) => {
            let (field, low, high) = (
                field(path)?,
                bound(low, includes_low)?,
                bound(high, includes_high)?,
            );
            if field.has_arrays() && low != Bound::Unbounded && high != Bound::Unbounded {
                let mut below = words.clone();
                field.mark_between(low.as_ref(), Bound::Unbounded, &mut words);
                field.mark_between(Bound::Unbounded, high.as_ref(), &mut below);
                words = intersect(words, &below);
            } else {
                field.mark_between(low.as_ref(), high.as_ref(), &mut words);
            }
        }
        _ => return None,
    }
    Some(words)
}
