//! Pages of rows in the order of a field, and then of their ids. A page starts after a value and an
//! id, not after a number of rows, so it takes the same time wherever it starts and however rows
//! have moved since the last.
//!
//! The **order index** of a segment is a field index with one value for each row, in which the rows
//! of one value are sorted by id. A row with nothing to compare has null, and comes last.

use super::field::{Entry, FieldIndex};
use super::key::{Key, Kind};
use super::paths::PathTree;
use super::reader::{Item, Reader};
use super::{Filter, Matcher};
use crate::segment::{Id, Segment};
use crate::table::Table;
use crate::{Error, Progress, Result};
use itertools::{Either, Itertools};
use std::cmp::Ordering;

/// The name of an order index starts with this, as no field's does. Alone, it orders by id.
pub(super) const ORDER_MARK: &str = "$order";
/// Listing and sorting a match takes as long as passing over this many rows in order.
const SORTING_COST: usize = 4;

/// Rows in order lie anywhere in memory, so this many are fetched at once for a filter.
const TESTED_TOGETHER: usize = 64;

const NULL: Key = Key::new(Kind::Null, 0);

impl Segment {
    /// The sorted entries of the order index with this name.
    pub(super) fn order_entries(&self, name: &str, progress: &Progress) -> Result<Vec<Entry<'_>>> {
        let field = name[ORDER_MARK.len()..].strip_prefix('.');
        let tree = field.map(|path| PathTree::new(&[path]));
        let mut entries = Vec::with_capacity(self.rows());
        let mut ids = Vec::with_capacity(self.rows());
        for (slot, row) in self.slots.clone().zip(0..) {
            progress.check()?;
            let mut first = NULL;
            if let Some(tree) = &tree {
                let packed = self.metadata(slot)?;
                let mut take = |_, key: Key<'_>| {
                    if first.kind == Kind::Null && key.kind > Kind::Null {
                        first = key.into_owned();
                    }
                };
                let is_sound = packed.is_empty() || tree.follow(packed, &mut take).is_some();
                self.sections().ensure(is_sound)?;
            }
            entries.push((first, row));
            ids.push(self.id(slot)?);
        }
        entries.sort_unstable_by(|a, b| (&a.0, ids[a.1 as usize]).cmp(&(&b.0, ids[b.1 as usize])));
        Ok(entries)
    }
}

/// Where a row stands in the order.
struct Position<'a> {
    key: Key<'a>,
    id: Id<'a>,
}

impl<'a> Position<'a> {
    /// From a MessagePack array of a value and an id.
    fn parse(packed: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(packed);
        matches!(reader.item()?, Item::Array(2)).then_some(())?;
        let key = reader.scalar()?;
        let id = reader.scalar()?;
        let id = match (id.as_number(), id.text) {
            (Some(number), _) => Id::Integer(number as i64),
            (None, std::borrow::Cow::Borrowed(text)) => Id::Text(text),
            _ => return None,
        };
        Some(Self { key, id })
    }
}

/// The order index of one segment.
#[derive(Clone, Copy)]
struct Ordered<'a> {
    segment: &'a Segment,
    index: &'a FieldIndex,
}

impl<'a> Ordered<'a> {
    fn position(self, slot: u32) -> Result<Position<'a>> {
        let rank = self.index.only_rank(slot - self.segment.slots.start);
        Ok(Position {
            key: rank.map_or(NULL, |rank| self.index.key(rank)),
            id: self.segment.id(slot)?,
        })
    }

    /// How many of its rows have a lower value or id, and with `counts_equal` also the same.
    fn rows_below(self, position: &Position, counts_equal: bool) -> Result<usize> {
        let (rank, is_there) = self.index.find(&position.key);
        let same = self.index.postings(rank..rank + u32::from(is_there));
        let mut failure = None;
        let is_below = |&row: &u32| match self.segment.id(self.segment.slots.start + row) {
            Ok(id) => id < position.id || counts_equal && id == position.id,
            Err(error) => failure.replace(error).is_some(),
        };
        let below = self.index.postings(0..rank).len() + same.partition_point(is_below);
        failure.map_or(Ok(below), Err)
    }

    /// Its slots after a position, in order, whether live or dead.
    fn slots_after(
        self,
        after: Option<&Position>,
        is_descending: bool,
    ) -> Result<impl Iterator<Item = u32> + 'a> {
        let rows = self.index.postings(self.index.all_ranks());
        let below = after.map(|after| self.rows_below(after, !is_descending));
        let below = below.transpose()?.map(|count| count.min(rows.len()));
        let ordered = if is_descending {
            Either::Left(rows[..below.unwrap_or(rows.len())].iter().rev())
        } else {
            let nulls = self.index.postings(self.index.ranks_of_kind(Kind::Null));
            let (valued, nulls) = match after.zip(below) {
                None => (&rows[nulls.len().min(rows.len())..], nulls),
                Some((after, below)) if after.key.kind > Kind::Null => (&rows[below..], nulls),
                Some((_, below)) => (&[][..], nulls.get(below..).unwrap_or_default()),
            };
            Either::Right(valued.iter().chain(nulls))
        };
        Ok(ordered.map(move |row| self.segment.slots.start + row))
    }
}

pub struct PageRequest<'a> {
    /// Without one, rows are in the order of their ids.
    pub field: Option<&'a str>,
    pub is_descending: bool,
    /// The last row of the page before: a MessagePack array of its value and its id.
    pub after: Option<&'a [u8]>,
    pub limit: usize,
    pub filter: Option<&'a Filter>,
}

impl PageRequest<'_> {
    fn compare(&self, a: &Position, b: &Position) -> Ordering {
        let by_value = (&a.key, a.id).cmp(&(&b.key, b.id));
        let is_null = |position: &Position| position.key.kind == Kind::Null;
        is_null(a).cmp(&is_null(b)).then(match self.is_descending {
            true => by_value.reverse(),
            false => by_value,
        })
    }
}

/// The slots of the next live rows that pass the filter.
pub fn page(table: &Table, request: &PageRequest, progress: &Progress) -> Result<Vec<u32>> {
    let segments = &table.segments;
    let malformed = || Error::Corrupt("a position does not decode".into());
    let after = request.after.map(Position::parse);
    let after = after.map(|own| own.ok_or_else(malformed)).transpose()?;
    let name = match request.field {
        Some(field) => [format!("{ORDER_MARK}.{field}").into()],
        None => [ORDER_MARK.into()],
    };
    let mut indexes = Vec::new();
    for segment in segments.all() {
        indexes.extend(segment.field_indexes(&name, progress)?.remove(0));
    }
    let pairs = segments.all().iter().zip(&indexes);
    let parts = Vec::from_iter(pairs.map(|(segment, index)| Ordered { segment, index }));
    let matcher = request.filter.map(|own| own.matcher(segments, progress));
    let matcher = matcher.transpose()?;

    // Going through the rows in order passes over about rows ÷ matches of them for each match.
    let walked = request.limit * segments.slots() as usize;
    let is_tight =
        |candidates: usize| (SORTING_COST * candidates).saturating_mul(candidates) < walked;
    if let Some(matcher) = matcher.as_ref().filter(|own| is_tight(own.candidates())) {
        let mut slots = Vec::new();
        matcher.for_each_match(&table.live, progress, |slot| slots.push(slot))?;
        let mut rows = Vec::with_capacity(slots.len());
        for slot in slots {
            rows.push((parts[segments.position(slot)].position(slot)?, slot));
        }
        let is_later = |row: &(Position, u32)| {
            (after.as_ref()).is_none_or(|after| request.compare(&row.0, after).is_gt())
        };
        let later = rows.into_iter().filter(is_later);
        let first = later.k_smallest_by(request.limit, |a, b| request.compare(&a.0, &b.0));
        return Ok(first.map(|(_, slot)| slot).collect());
    }

    let mut streams = Vec::with_capacity(parts.len());
    for part in parts {
        let slots = part.slots_after(after.as_ref(), request.is_descending)?;
        let rows = passing(slots, matcher.as_deref()).filter(|&slot| table.live.contains(slot));
        streams.push(rows.map(move |slot| Ok((part.position(slot)?, slot))));
    }
    // A failure comes first, so that it is met.
    let comes_first = |a: &Result<(Position, u32)>, b: &Result<(Position, u32)>| match (a, b) {
        (Ok(a), Ok(b)) => request.compare(&a.0, &b.0).is_lt(),
        _ => a.is_err(),
    };
    let merged = streams.into_iter().kmerge_by(comes_first);
    merged.take(request.limit).map_ok(|row| row.1).collect()
}

/// Those of some slots that pass a filter, in their order.
fn passing<'a>(
    mut slots: impl Iterator<Item = u32> + 'a,
    matcher: Option<&'a Matcher>,
) -> impl Iterator<Item = u32> + 'a {
    let Some(matcher) = matcher else {
        return Either::Left(slots);
    };
    let mut tested = Vec::with_capacity(TESTED_TOGETHER);
    let rounds = std::iter::from_fn(move || {
        tested.clear();
        tested.extend(slots.by_ref().take(TESTED_TOGETHER));
        let mut passed = Vec::new();
        matcher.for_each_passing(&tested, |at| passed.push(tested[at]));
        (!tested.is_empty()).then_some(passed)
    });
    Either::Right(rounds.flatten())
}
