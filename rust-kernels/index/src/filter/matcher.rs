//! A filter as it applies to all the segments of one moment.

use super::expression::Expression;
use super::test::{Resolver, Test, LISTING_COST};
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
                paths: &expression.paths,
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

    /// How many rows have to be looked at to list the matches.
    pub fn candidates(&self) -> usize {
        self.parts
            .iter()
            .map(|part| part.test.candidates(part.rows))
            .sum()
    }

    /// Calls `take` once with each slot that passes and is live, in any order.
    #[inline]
    pub fn for_each_match(
        &self,
        live: &Bitmap,
        progress: &Progress,
        mut take: impl FnMut(u32),
    ) -> Result<()> {
        progress.afford(CANDIDATE_COST * self.candidates())?;
        for part in &self.parts {
            progress.check()?;
            part.test.for_each_passing(part.rows, |row| {
                let slot = part.first_slot + row;
                if live.contains(slot) {
                    take(slot);
                }
            });
        }
        Ok(())
    }

    /// Sets the bit of each slot from `first_slot` on that passes, live or dead, and maybe of earlier ones that do.
    pub fn mark(&self, first_slot: u32, words: &mut [u64], progress: &Progress) -> Result<()> {
        let parts = self.parts_from(first_slot);
        let effort = |part: &Part| {
            part.test
                .candidates(part.rows)
                .min(part.rows / LISTING_COST)
        };
        progress.afford(CANDIDATE_COST * parts.iter().map(effort).sum::<usize>())?;
        for Part {
            first_slot,
            rows,
            test,
        } in parts
        {
            progress.check()?;
            let first = *first_slot as usize;
            if !test.is_loose(*rows) {
                test.for_each_passing(*rows, |row| {
                    let slot = first + row as usize;
                    words[slot / 64] |= 1 << (slot % 64);
                });
                continue;
            }
            for (at, own) in (first / 64..).zip(test.marked(*rows)) {
                let shifted = u128::from(own) << (first % 64);
                words[at] |= shifted as u64;
                if let Some(next) = words.get_mut(at + 1) {
                    *next |= (shifted >> 64) as u64;
                }
            }
        }
        Ok(())
    }

    /// Counts the candidates by the histograms, and tests a sample of them if some may not match.
    pub fn estimate(&self, live: &Bitmap, progress: &Progress) -> Result<Estimate> {
        let candidates = self.candidates();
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
            self.for_each_match(live, progress, |_| estimate.matching += 1.0)?;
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
