//! A filter as it applies to all the segments of one moment.

use super::expression::Expression;
use super::test::{Resolver, Test};
use crate::segment::Segments;
use crate::table::Bitmap;
use crate::{Progress, Result};

/// How many candidates an estimate tests.
const SAMPLED: usize = 96;
/// About what it takes to look at one candidate, in nanoseconds.
const CANDIDATE_COST: usize = 2;

struct Part {
    first_slot: u32,
    rows: usize,
    test: Test,
}

pub struct Matcher {
    /// Of the segments that it was made for.
    pub(super) version: u64,
    parts: Vec<Part>,
    /// The slot after each part's last.
    ends: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The live rows that pass.
    pub matching: f64,
    /// Whether that is their number, and not a guess from a sample.
    pub is_exact: bool,
    /// The rows that would have to be looked at to list them.
    pub candidates: usize,
}

impl Matcher {
    pub fn new(expression: &Expression, segments: &Segments, progress: &Progress) -> Result<Self> {
        let mut parts = Vec::with_capacity(segments.all().len());
        for segment in segments.all() {
            let resolver = Resolver {
                segment,
                fields: &segment.field_indexes(&expression.paths, progress)?,
                progress,
            };
            parts.push(Part {
                first_slot: segment.slots.start,
                rows: segment.rows(),
                test: resolver.test(&expression.root)?,
            });
        }
        Ok(Self {
            version: segments.version(),
            ends: Vec::from_iter(segments.all().iter().map(|segment| segment.slots.end)),
            parts,
        })
    }

    #[inline(always)]
    fn part_of(&self, slot: u32) -> &Part {
        &self.parts[self.ends.partition_point(|&end| end <= slot)]
    }

    /// Whether a slot's row passes, be it live or dead.
    #[inline(always)]
    pub fn passes(&self, slot: u32) -> bool {
        let part = self.part_of(slot);
        part.test.passes(slot - part.first_slot)
    }

    /// Calls `take` with the position of each of the slots that passes. This is quicker than asking one by one.
    pub fn for_each_passing(&self, slots: &[u32], take: impl FnMut(usize)) {
        let prefetch = |slot| {
            let part = self.part_of(slot);
            part.test.prefetch(slot - part.first_slot);
        };
        nearlist_simd::for_each_wanted(slots, prefetch, |slot| self.passes(slot), take);
    }

    fn parts_from(&self, first_slot: u32) -> &[Part] {
        &self.parts[self.ends.partition_point(|&end| end <= first_slot)..]
    }

    fn candidates(parts: &[Part]) -> usize {
        parts
            .iter()
            .map(|part| part.test.candidates(part.rows))
            .sum()
    }

    /// Calls `take` once with each slot from `first_slot` on that passes and is live, in any order.
    #[inline]
    pub fn for_each_match(
        &self,
        live: &Bitmap,
        first_slot: u32,
        progress: &Progress,
        mut take: impl FnMut(u32),
    ) -> Result<()> {
        let parts = self.parts_from(first_slot);
        progress.afford(CANDIDATE_COST * Self::candidates(parts))?;
        for part in parts {
            progress.check()?;
            part.test.for_each_passing(part.rows, |row| {
                let slot = part.first_slot + row;
                if slot >= first_slot && live.contains(slot) {
                    take(slot);
                }
            });
        }
        Ok(())
    }

    /// Counts the candidates by the histograms, and tests a sample of them if some may not match.
    pub fn estimate(&self, live: &Bitmap, progress: &Progress) -> Result<Estimate> {
        let candidates = Self::candidates(&self.parts);
        let slots = self.ends.last().copied().unwrap_or(0) as usize;
        let mut estimate = Estimate {
            matching: candidates as f64,
            is_exact: true,
            candidates,
        };
        if live.count() == slots && self.parts.iter().all(|part| part.test.is_exact()) {
            return Ok(estimate);
        }
        if candidates <= 2 * SAMPLED {
            estimate.matching = 0.0;
            self.for_each_match(live, 0, progress, |_| estimate.matching += 1.0)?;
        } else {
            estimate.matching *= self.share_passing(live, candidates / SAMPLED);
            estimate.is_exact = false;
        }
        Ok(estimate)
    }

    /// The share that match among one candidate in about every `step`. It is never 0.
    fn share_passing(&self, live: &Bitmap, step: usize) -> f64 {
        // Uneven steps cannot fall in with a period in the data.
        let mut random = fastrand::Rng::with_seed(1);
        let mut next = step / 2;
        let mut sample = Vec::with_capacity(2 * SAMPLED);
        for part in &self.parts {
            let mut draw = |count: usize, row_at: &dyn Fn(usize) -> u32| {
                while next < count {
                    sample.push(part.first_slot + row_at(next));
                    next += 1 + step / 2 + random.usize(..step);
                }
                next -= count;
            };
            if part.test.candidates(part.rows) == part.rows {
                draw(part.rows, &|at| at as u32);
            } else {
                part.test
                    .list_candidates(&mut |some| draw(some.len(), &|at| some[at]));
            }
        }
        let mut passing = 0;
        self.for_each_passing(&sample, |at| {
            passing += usize::from(live.contains(sample[at]))
        });
        (passing as f64).max(0.5) / sample.len().max(1) as f64
    }
}
