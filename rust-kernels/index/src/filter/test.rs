//! A filter as it applies to the rows of one segment, with every value turned into a rank.

use super::element::Element;
use super::expression::{Bound, Condition, Node};
use super::field::FieldIndex;
use super::key::{Key, Kind};
use crate::segment::{Id, Segment};
use crate::{Progress, Result};
use nearlist_simd::for_each_wanted;
use std::ops::Range;
use std::sync::Arc;

const FEW_PARTS: usize = 4;
/// Listing a row takes as long as passing over this many in a column.
pub const LISTING_COST: usize = 8;

/// About what it takes to read one row's metadata for `$elemMatch`, in nanoseconds.
const READING_COST: usize = 300;

pub enum Test {
    Always(bool),
    /// The part with the fewest candidates comes first.
    And(Vec<Test>),
    Or(Vec<Test>),
    Not(Box<Test>),
    /// Sorted.
    Rows(Vec<u32>),
    Ranks(Arc<FieldIndex>, Range<u32>),
    /// Sorted.
    AnyRank(Arc<FieldIndex>, Vec<u32>),
}

/// Makes the tests of one segment.
pub struct Resolver<'a> {
    pub segment: &'a Segment,
    pub paths: &'a [Arc<str>],
    /// The index of each of the filter's paths that some row has.
    pub fields: &'a [Option<Arc<FieldIndex>>],
    pub progress: &'a Progress,
}

fn ranks(field: &Arc<FieldIndex>, ranks: Range<u32>) -> Test {
    match ranks.is_empty() {
        true => Test::Always(false),
        false => Test::Ranks(field.clone(), ranks),
    }
}

/// They must ascend.
fn any_rank(field: &Arc<FieldIndex>, found: Vec<u32>) -> Test {
    match found[..] {
        [] => Test::Always(false),
        [rank] => ranks(field, rank..rank + 1),
        _ => Test::AnyRank(field.clone(), found),
    }
}

/// Only values of a bound's own kind compare with it.
fn above(field: &FieldIndex, low: &Bound) -> Range<u32> {
    let (rank, is_there) = field.find(&low.key);
    rank + u32::from(is_there && !low.is_included)..field.ranks_of_kind(low.key.kind).end
}

fn below(field: &FieldIndex, high: &Bound) -> Range<u32> {
    let (rank, is_there) = field.find(&high.key);
    field.ranks_of_kind(high.key.kind).start..rank + u32::from(is_there && high.is_included)
}

impl Resolver<'_> {
    pub fn test(&self, node: &Node) -> Result<Test> {
        let each = |parts: &[Node]| {
            parts
                .iter()
                .map(|part| self.test(part))
                .collect::<Result<_>>()
        };
        Ok(match node {
            Node::And(parts) => self.all_of(each(parts)?),
            Node::Or(parts) => Test::joined(each(parts)?, false, Test::Or),
            Node::Not(part) => match self.test(part)? {
                Test::Always(passes) => Test::Always(!passes),
                test => Test::Not(Box::new(test)),
            },
            Node::Ids(ids) => self.rows_with(ids)?,
            Node::Field(path, condition) => match &self.fields[*path] {
                Some(field) => self.meeting(field, condition)?,
                None => Test::Always(false),
            },
            Node::Element(path, inner) => self.rows_with_element(*path, inner, node)?,
        })
    }

    /// A test that the field indexes can answer, and that every row passes which has an element that meets `node`.
    fn looser_than(&self, node: &Node) -> Result<Test> {
        let each = |parts: &[Node]| -> Result<Vec<Test>> {
            parts.iter().map(|part| self.looser_than(part)).collect()
        };
        Ok(match node {
            Node::And(parts) => self.all_of(each(parts)?),
            Node::Or(parts) => Test::joined(each(parts)?, false, Test::Or),
            Node::Not(_) => Test::Always(true),
            Node::Element(path, inner) => {
                let has_path = self.test(&Node::Field(*path, Condition::Exists))?;
                self.all_of(vec![has_path, self.looser_than(inner)?])
            }
            Node::Ids(_) | Node::Field(..) => self.test(node)?,
        })
    }

    fn rows_with_element(&self, path: usize, inner: &Node, whole: &Node) -> Result<Test> {
        let segment = self.segment;
        let mut candidates = Vec::new();
        self.looser_than(whole)?
            .for_each_passing(segment.rows(), |row| candidates.push(row));
        self.progress.afford(READING_COST * candidates.len())?;
        candidates.sort_unstable();
        let mut rows = Vec::new();
        for row in candidates {
            self.progress.check()?;
            let metadata = Element {
                packed: segment.metadata(segment.slots.start + row)?,
                depth: 0,
                paths: self.paths,
            };
            rows.extend(metadata.has_element(path, inner).then_some(row));
        }
        Ok(Test::Rows(rows))
    }

    fn all_of(&self, mut parts: Vec<Test>) -> Test {
        parts.sort_by_key(|part| part.candidates(self.segment.rows()));
        Test::joined(parts, true, Test::And)
    }

    fn rows_with(&self, ids: &[Key]) -> Result<Test> {
        let mut rows = Vec::new();
        for key in ids {
            self.progress.check()?;
            let integer = key.as_number().map(|number| Id::Integer(number as i64));
            let slot = self.segment.slot(integer.unwrap_or(Id::Text(&key.text)))?;
            rows.extend(slot.map(|slot| slot - self.segment.slots.start));
        }
        rows.sort_unstable();
        Ok(Test::Rows(rows))
    }

    fn meeting(&self, field: &Arc<FieldIndex>, condition: &Condition) -> Result<Test> {
        Ok(match condition {
            Condition::Exists | Condition::Between(None, None) => ranks(field, field.all_ranks()),
            Condition::AnyOf(keys) => self.any_of(field, keys)?,
            Condition::Prefix(start) => {
                // No text has the byte 255, so this sorts just after all that start so.
                let end = [start, &[u8::MAX][..]].concat();
                let rank_of = |text| field.find(&Key::text(text)).0;
                ranks(field, rank_of(start)..rank_of(&end))
            }
            Condition::Contains(part) => {
                let texts = field.ranks_of_kind(Kind::Text);
                self.progress
                    .afford(20 * texts.len() + field.text_bytes() / 4)?;
                let found = texts.filter(|&rank| part.find(field.text(rank as usize)).is_some());
                any_rank(field, found.collect())
            }
            Condition::Between(Some(low), None) => ranks(field, above(field, low)),
            Condition::Between(None, Some(high)) => ranks(field, below(field, high)),
            Condition::Between(Some(low), Some(high)) => {
                let above = above(field, low);
                let below = below(field, high);
                match field.has_arrays() {
                    // Each bound may be met by a different element.
                    true => self.all_of(vec![ranks(field, above), ranks(field, below)]),
                    false => ranks(
                        field,
                        above.start.max(below.start)..above.end.min(below.end),
                    ),
                }
            }
        })
    }

    fn any_of(&self, field: &Arc<FieldIndex>, keys: &[Key]) -> Result<Test> {
        let mut found = Vec::new();
        for key in keys {
            self.progress.check()?;
            let (rank, is_there) = field.find(key);
            found.extend(is_there.then_some(rank));
        }
        Ok(any_rank(field, found))
    }
}

impl Test {
    /// `neutral` is the outcome of a part that changes nothing.
    fn joined(mut parts: Vec<Self>, neutral: bool, join: fn(Vec<Self>) -> Self) -> Self {
        parts.retain(|part| !matches!(part, Self::Always(outcome) if *outcome == neutral));
        if parts.iter().any(|part| matches!(part, Self::Always(_))) {
            return Self::Always(!neutral);
        }
        match parts.len() {
            0 | 1 => parts.pop().unwrap_or(Self::Always(neutral)),
            _ => join(parts),
        }
    }

    #[inline(always)]
    pub fn passes(&self, row: u32) -> bool {
        match self {
            Self::Ranks(field, ranks) => field.has_rank(row, |rank| {
                rank.wrapping_sub(ranks.start) < ranks.end - ranks.start
            }),
            _ => self.passes_otherwise(row),
        }
    }

    /// Starts loading what `passes` is sure to read.
    #[inline(always)]
    pub fn prefetch(&self, row: u32) {
        let parts = match self {
            Self::And(parts) | Self::Or(parts) => &parts[..parts.len().min(FEW_PARTS)],
            _ => std::slice::from_ref(self),
        };
        for part in parts {
            if let Self::Ranks(field, _) | Self::AnyRank(field, _) = part {
                field.prefetch_rank(row);
            }
        }
    }

    #[inline]
    fn all_pass(parts: &[Self], row: u32) -> bool {
        // Without a branch between them, the columns of a few conditions are waited for together.
        match parts.len() <= FEW_PARTS {
            true => parts.iter().filter(|part| part.passes(row)).count() == parts.len(),
            false => parts.iter().all(|part| part.passes(row)),
        }
    }

    fn passes_otherwise(&self, row: u32) -> bool {
        match self {
            Self::Always(passes) => *passes,
            Self::And(parts) => Self::all_pass(parts, row),
            Self::Or(parts) => parts.iter().any(|part| part.passes(row)),
            Self::Not(part) => !part.passes(row),
            Self::Rows(rows) => rows.binary_search(&row).is_ok(),
            Self::Ranks(..) => self.passes(row),
            Self::AnyRank(field, ranks) => {
                field.has_rank(row, |rank| ranks.binary_search(&rank).is_ok())
            }
        }
    }

    /// Gives `take` lists of rows that between them hold every one that passes. Gives false if there
    /// are no such lists, so that every row is a candidate.
    pub fn list_candidates<'a>(&'a self, take: &mut impl FnMut(&'a [u32])) -> bool {
        match self {
            Self::Always(false) => {}
            Self::Always(true) | Self::Not(_) => return false,
            Self::And(parts) => return parts[0].list_candidates(take),
            Self::Or(parts) => return parts.iter().all(|part| part.list_candidates(take)),
            Self::Rows(rows) => take(rows),
            Self::Ranks(field, ranks) => take(field.postings(ranks.clone())),
            Self::AnyRank(field, ranks) => {
                for &rank in ranks {
                    take(field.postings(rank..rank + 1));
                }
            }
        }
        true
    }

    /// How many of a segment's `rows` have to be looked at, to find all that pass.
    pub fn candidates(&self, rows: usize) -> usize {
        let mut count = 0;
        match self.list_candidates(&mut |some| count += some.len()) {
            true => count.min(rows),
            false => rows,
        }
    }

    /// Whether going through all of a segment's `rows` in order is quicker than listing its candidates.
    pub fn is_loose(&self, rows: usize) -> bool {
        self.candidates(rows) >= rows / LISTING_COST
    }

    /// Whether its candidates are just the rows that pass, each once.
    pub fn is_exact(&self) -> bool {
        match self {
            Self::Always(_) | Self::Rows(_) => true,
            Self::Ranks(field, ranks) => ranks.len() == 1 || !field.has_arrays(),
            Self::AnyRank(field, _) => !field.has_arrays(),
            Self::And(_) | Self::Or(_) | Self::Not(_) => false,
        }
    }

    /// Calls `take` once with each of a segment's `rows` that passes, in any order.
    #[inline]
    pub fn for_each_passing(&self, rows: usize, mut take: impl FnMut(u32)) {
        // The tightest condition lists, and the others test.
        let (first, others) = match self {
            Self::And(parts) => (&parts[0], &parts[1..]),
            _ => (self, &[][..]),
        };
        let is_listed =
            first.is_exact() && (others.is_empty() || first.candidates(rows) < rows / 4);
        let mut take_listed = |listed: &[u32]| {
            if others.is_empty() {
                return listed.iter().copied().for_each(&mut take);
            }
            let prefetch = |row| others[0].prefetch(row);
            let passes = |row| Self::all_pass(others, row);
            for_each_wanted(listed, prefetch, passes, |at| take(listed[at]));
        };
        if !is_listed || !first.list_candidates(&mut take_listed) {
            crate::table::set_bits(&self.marked(rows)).for_each(take);
        }
    }

    /// A bit for each of a segment's `rows` that passes.
    pub fn marked(&self, rows: usize) -> Vec<u64> {
        let combined = |parts: &[Self], combine: fn(u64, u64) -> u64| {
            let mut words = parts[0].marked(rows);
            for part in &parts[1..] {
                let pairs = words.iter_mut().zip(part.marked(rows));
                pairs.for_each(|(word, other)| *word = combine(*word, other));
            }
            words
        };
        let mut words = match self {
            Self::And(parts) => combined(parts, |a, b| a & b),
            Self::Or(parts) => combined(parts, |a, b| a | b),
            Self::Not(part) => part.marked(rows).iter().map(|word| !word).collect(),
            Self::Ranks(field, ranks) if self.is_loose(rows) && !field.has_arrays() => {
                field.mark(ranks)
            }
            Self::Always(true) => vec![u64::MAX; rows.div_ceil(64)],
            _ => {
                let mut words = vec![0; rows.div_ceil(64)];
                self.list_candidates(&mut |some| {
                    for &row in some {
                        words[row as usize / 64] |= 1 << (row % 64);
                    }
                });
                words
            }
        };
        if let (Some(last), used @ 1..) = (words.last_mut(), rows % 64) {
            *last &= (1 << used) - 1;
        }
        words
    }
}
