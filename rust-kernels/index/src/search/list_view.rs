//! The lists as one search sees them, through its filter.

use super::plan::ProbePlan;
use super::routing::{Ranking, Visit};
use super::selection::SelectionByList;
use super::unusual::Unusual;
use crate::filter::Matcher;
use crate::index::Index;
use crate::learned::Learned;
use crate::table::Bitmap;
use crate::{Progress, Result};
use nearlist_simd::{key_id, Blocks, Scan};

/// A sample of the lists near a query is large enough to be expected to hold this many matches.
const EXPECTED_MATCHES: f64 = 24.0;
/// With fewer than this share of those, the matches lie elsewhere. Chance does that once in fifty.
const LEAST_FOUND: f64 = 0.6;
/// Bytes of codes, when they are in a cache.
const SCANNED_PER_NANOSECOND: usize = 40;

#[derive(Clone, Copy)]
pub(super) enum Filtering<'a> {
    None,
    /// The admitted rows are the filter's matches.
    Marked {
        by_list: Option<&'a SelectionByList>,
        /// Whether to scan copies that hold those alone.
        is_packed: bool,
    },
    /// This share of the rows is taken to pass the test, in every list alike.
    Tested {
        test: &'a Matcher,
        share: f64,
    },
}

#[derive(Clone, Copy)]
pub(super) struct ListView<'a> {
    pub index: &'a Index,
    /// The index's own, unless others are on trial.
    pub learned: &'a Learned,
    /// Absent when every row in the lists counts.
    pub admitted: Option<&'a Bitmap>,
    pub filtering: Filtering<'a>,
    /// The queries that get more work than the plan gives.
    pub unusual: Option<&'a Unusual>,
    /// Absent if the search may take any time.
    pub progress: Option<&'a Progress>,
}

impl<'a> ListView<'a> {
    pub fn unfiltered(
        index: &'a Index,
        learned: &'a Learned,
        admitted: Option<&'a Bitmap>,
    ) -> Self {
        Self {
            index,
            learned,
            admitted,
            filtering: Filtering::None,
            unusual: None,
            progress: None,
        }
    }

    /// The plan for the prepared query that `queries` starts with.
    pub fn plan_for(&self, plan: &ProbePlan, queries: &[f32], ranking: &Ranking) -> ProbePlan {
        let space = &self.index.model.space;
        let query = &queries[..space.dimension];
        match self.unusual {
            Some(unusual) if unusual.includes(space, query, ranking) => plan.raised(unusual.raise),
            _ => *plan,
        }
    }

    /// Fails if scanning these lists would take longer than the search may.
    pub fn afford(&self, visits: &[Visit]) -> Result<()> {
        let Some(progress) = self.progress else {
            return Ok(());
        };
        let lists = &self.index.lists;
        let rows: usize = visits.iter().map(|visit| lists.rows(visit.list)).sum();
        progress.afford(rows * lists.empty().code_bytes() / SCANNED_PER_NANOSECOND)
    }

    /// The codewords that tables are built from.
    #[inline]
    pub fn table_columns(&self) -> &'a [f32] {
        let tuned = self.learned.table_columns.as_ref();
        tuned.unwrap_or(&self.index.model.table_columns)
    }

    /// What the rows that a scan lets through have yet to pass.
    pub fn test(&self) -> Option<&'a Matcher> {
        match self.filtering {
            Filtering::Tested { test, .. } => Some(test),
            _ => None,
        }
    }

    /// Whether a row is live, and passes the filter.
    pub fn admits(&self, slot: u32) -> bool {
        self.admitted.is_none_or(|admitted| admitted.contains(slot))
            && self.test().is_none_or(|test| test.passes(slot))
    }

    /// The share of the lists' rows that pass the filter.
    pub fn share(&self) -> f64 {
        match (self.filtering, self.admitted) {
            (Filtering::Tested { share, .. }, _) => share,
            (Filtering::Marked { .. }, Some(admitted)) => {
                admitted.count() as f64 / self.index.census.entries().max(1) as f64
            }
            _ => 1.0,
        }
    }

    /// About how many rows of a list pass the filter. It is 0 only if none does.
    pub fn matching(&self, list: u32) -> usize {
        let lists = &self.index.lists;
        let (Filtering::Marked { by_list, .. }, Some(admitted)) = (self.filtering, self.admitted)
        else {
            return (lists.rows(list) as f64 * self.share()).ceil() as usize;
        };
        let count = |depth| {
            let slots = lists.part(list, depth).ids();
            slots.filter(|&slot| admitted.contains(slot)).count() as u32
        };
        let counts = (0..lists.depth()).map(|depth| match by_list {
            Some(known) if depth == 0 => *known.counts[list as usize].get_or_init(|| count(0)),
            _ => count(depth),
        });
        counts.sum::<u32>() as usize
    }

    /// Whether a sample of the lists with these keys belies the share that the filter is taken to pass.
    pub fn seems_displaced(&self, keys: &[u64]) -> bool {
        let Filtering::Tested { share, test } = self.filtering else {
            return false;
        };
        let lists = &self.index.lists;
        let rows: usize = keys.iter().map(|&key| lists.rows(key_id(key))).sum();
        let step = (rows as f64 * share / EXPECTED_MATCHES).max(1.0) as usize;
        let mut sample = Vec::with_capacity(rows / step + 1);
        let mut next = step / 2;
        for part in keys.iter().flat_map(|&key| lists.parts(key_id(key))) {
            while next < part.len() {
                sample.push(part.id(next));
                next += step;
            }
            next -= part.len();
        }
        let is_live = |slot| self.admitted.is_none_or(|live| live.contains(slot));
        let mut found = 0;
        test.for_each_passing(&sample, |at| found += usize::from(is_live(sample[at])));
        (found as f64) < LEAST_FOUND * share * sample.len() as f64
    }

    #[inline]
    pub fn depth(&self) -> usize {
        self.index.lists.depth()
    }

    #[inline]
    pub fn part(&self, list: u32, depth: usize) -> &'a Blocks {
        let whole = || self.index.lists.part(list, depth);
        match (self.filtering, self.admitted, depth) {
            (
                Filtering::Marked {
                    by_list: Some(known),
                    is_packed: true,
                },
                Some(admitted),
                0,
            ) => known.packed[list as usize].get_or_init(|| whole().subset(admitted.words())),
            _ => whole(),
        }
    }

    /// What to scan for a part of a list, given the list that will follow this one.
    #[inline]
    pub fn scan(&self, list: u32, depth: usize, next: Option<u32>) -> Scan<'a> {
        Scan {
            blocks: self.part(list, depth),
            admitted: self.admitted.map(Bitmap::words),
            // The later parts are short, and the first asks for the next list in their stead.
            next: next.filter(|_| depth == 0).map(|next| self.part(next, 0)),
        }
    }
}
