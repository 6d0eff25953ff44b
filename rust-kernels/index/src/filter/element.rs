//! Tests one element of an array against a filter, by reading it. The field indexes cannot do that:
//! they know which values a row has, but not which of them lie together.

use super::expression::{Bound, Condition, Node};
use super::key::{Key, Kind};
use super::paths::DEEPEST;
use super::reader::{Item, Reader};
use std::cmp::Ordering;
use std::str::Split;
use std::sync::Arc;

/// Calls `found` with a reader at each value that some names lead to. An array stands for each of
/// its elements, or for itself if it has none.
fn follow<'a>(
    reader: &mut Reader<'a>,
    names: Split<char>,
    depth: usize,
    found: &mut dyn FnMut(Reader<'a>),
) -> Option<()> {
    let depth = depth.checked_sub(1)?;
    let start = reader.0;
    let mut rest = names.clone();
    match (reader.item()?, rest.next()) {
        (Item::Array(count @ 1..), _) => {
            for _ in 0..count {
                follow(reader, names.clone(), depth, found)?;
            }
        }
        (Item::Map(count), Some(wanted)) => {
            for _ in 0..count {
                match *reader.name()?.text == *wanted.as_bytes() {
                    true => follow(reader, rest.clone(), depth, found)?,
                    false => reader.skip()?,
                }
            }
        }
        (_, Some(_)) => {}
        (_, None) => {
            found(Reader(start));
            reader.0 = start;
            reader.skip()?;
        }
    }
    Some(())
}

impl Bound {
    /// `side` is how a value that is strictly within the bound compares with it.
    fn admits(&self, value: &Key, side: Ordering) -> bool {
        let order = value.cmp(&self.key);
        value.kind == self.key.kind && (order == side || self.is_included && order.is_eq())
    }
}

impl Condition {
    fn is_met_by(&self, values: &[Key]) -> bool {
        let mut texts = values.iter().filter(|value| value.kind == Kind::Text);
        let is_within = |bound: &Option<Bound>, side| {
            let admits = |value| bound.as_ref().is_none_or(|own| own.admits(value, side));
            values.iter().any(admits)
        };
        match self {
            Self::Exists => !values.is_empty(),
            Self::AnyOf(keys) => values.iter().any(|value| keys.binary_search(value).is_ok()),
            Self::Between(low, high) => {
                is_within(low, Ordering::Greater) && is_within(high, Ordering::Less)
            }
            Self::Prefix(start) => texts.any(|value| value.text.starts_with(start)),
            Self::Contains(part) => texts.any(|value| part.find(&value.text).is_some()),
        }
    }
}

/// A packed value in a row's metadata.
#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub packed: &'a [u8],
    /// How many names of a path lead to it. It is 0 for the metadata itself.
    pub depth: usize,
    /// Those of the filter.
    pub paths: &'a [Arc<str>],
}

impl<'a> Element<'a> {
    /// Malformed bytes lead nowhere, but a segment's metadata has been checked.
    fn for_each_at(self, path: usize, found: &mut dyn FnMut(Reader<'a>)) {
        let mut names = self.paths[path].split('.');
        names.by_ref().take(self.depth).for_each(drop);
        follow(&mut Reader(self.packed), names, DEEPEST, found);
    }

    pub fn has_element(self, path: usize, inner: &Node) -> bool {
        let depth = self.paths[path].split('.').count();
        let mut is_found = false;
        self.for_each_at(path, &mut |Reader(packed)| {
            let is_empty_array = matches!(Reader(packed).item(), Some(Item::Array(_)));
            let element = Self {
                packed,
                depth,
                ..self
            };
            is_found = is_found || !is_empty_array && element.meets(inner);
        });
        is_found
    }

    fn meets(self, node: &Node) -> bool {
        match node {
            Node::And(parts) => parts.iter().all(|part| self.meets(part)),
            Node::Or(parts) => parts.iter().any(|part| self.meets(part)),
            Node::Not(part) => !self.meets(part),
            Node::Ids(_) => false,
            Node::Element(path, inner) => self.has_element(*path, inner),
            Node::Field(path, condition) => {
                let mut values = Vec::new();
                self.for_each_at(*path, &mut |mut reader| {
                    values.push(reader.scalar().unwrap_or(Key::new(Kind::Container, 0)));
                });
                condition.is_met_by(&values)
            }
        }
    }
}
