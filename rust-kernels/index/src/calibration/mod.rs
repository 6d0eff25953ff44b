//! Measures what recall an index gives for what work, on queries whose neighbours are known.
//!
//! Each query is routed and scanned once, widely. The recall of every narrower search then follows
//! from where its true neighbours stood in the order of lists and in the order of candidates.

mod cases;
mod routes;

pub use cases::{cases, Case};

use crate::index::{Index, NO_LIST};
use crate::learned::Learned;
use crate::search::routing::{Probes, Routing};
use crate::search::{ProbePlan, Searcher, REFINED_MARGIN};
use crate::table::Bitmap;
use crate::{Progress, Result};
use nearlist_simd::key_id;
use rayon::prelude::*;
use routes::Route;

/// The values of k that are measured. The truth needs a few more neighbours than the last.
pub const KS: [usize; 7] = [1, 2, 5, 10, 20, 50, 100];
pub const TRUTH_DEPTH: usize = 112;

const MAX_CANDIDATES: usize = 2048;

/// Recall for every k, every level of probing and every number of candidates.
pub struct Measurements {
    pub queries: usize,
    pub routing: Routing,
    pub levels: Vec<Level>,
    pub candidates: Vec<usize>,
    /// Indexed by level, then k, then candidates.
    pub recalls: Vec<f32>,
}

pub struct Level {
    pub remoteness: f32,
    /// The means over the queries.
    pub lists: f32,
    pub rows: f32,
}

pub struct Subject<'a> {
    pub index: &'a Index,
    pub learned: &'a Learned,
    pub live: &'a Bitmap,
}

/// Steps of about a seventh, through every measured k.
fn candidate_counts() -> Vec<usize> {
    let steps = std::iter::successors(Some(1), |&count| Some(count + 1 + count / 8));
    let mut counts: Vec<usize> = steps.take_while(|&count| count < MAX_CANDIDATES).collect();
    counts.extend(KS.iter().chain([&MAX_CANDIDATES]));
    counts.sort_unstable();
    counts.dedup();
    counts
}

/// A calibration whose queries have been routed, and are yet to be scanned.
pub struct Calibration {
    cases: Vec<Case>,
    routes: Vec<Route>,
    routing: Routing,
    levels: Vec<Level>,
    candidates: Vec<usize>,
    /// The list of each slot.
    lists: Vec<u32>,
    refined: usize,
}

impl Calibration {
    pub fn new(subject: &Subject, cases: Vec<Case>, progress: &Progress) -> Result<Self> {
        let lists = subject
            .index
            .list_of_each_slot(subject.live.words().len() * 64)?;
        let (routing, routes) = routes::best_routing(subject, &cases, &lists, progress)?;
        progress.reach(50)?;
        Ok(Self {
            levels: routes::levels(&routes, routing),
            candidates: candidate_counts(),
            cases,
            routes,
            routing,
            lists,
            refined: 0,
        })
    }

    /// For searches that rank by codes alone. It refines as few rows as any of them does.
    pub fn refining(self, is_wanted: bool) -> Self {
        Self {
            refined: usize::from(is_wanted) * (1 + REFINED_MARGIN),
            ..self
        }
    }

    fn plan(&self, case: usize) -> ProbePlan {
        let ranks = self.cases[case]
            .truth
            .iter()
            .map(|&slot| self.routes[case].rank(self.lists[slot as usize]));
        let farthest = ranks.max().unwrap_or(0);
        // Lists far beyond the last neighbour hardly ever offer a better candidate than it.
        let probes = Probes::Nearest(farthest + farthest / 2 + 8);
        ProbePlan {
            refined: self.refined,
            ..ProbePlan::plain(1, MAX_CANDIDATES + 1, self.routing, probes)
        }
    }

    /// Scans the lists for every query.
    pub fn measure(self, subject: &Subject, progress: &Progress) -> Result<Measurements> {
        let size = self.levels.len() * KS.len() * self.candidates.len();
        let parts = (0..self.cases.len())
            .into_par_iter()
            .chunks(32)
            .map(|cases| {
                progress.check()?;
                let mut searcher = Searcher::default();
                let mut found = vec![0u32; size];
                for case in cases {
                    searcher.find_candidates(
                        (subject.index, subject.learned),
                        Some(subject.live),
                        &self.plan(case),
                        &self.cases[case].query,
                        |_, keys| {
                            self.tally(&self.cases[case], &self.routes[case], keys, &mut found)
                        },
                    );
                }
                Ok(found)
            });
        let add = |a: Vec<u32>, b: Vec<u32>| -> Result<_> {
            Ok(a.iter().zip(b).map(|(a, b)| a + b).collect())
        };
        let found = parts.try_reduce(|| vec![0; size], add)?;

        let totals = KS.map(|k| {
            self.cases
                .iter()
                .map(|case| case.truth.len().min(k))
                .sum::<usize>()
        });
        let mut recalls = Vec::with_capacity(size);
        for (row, total) in found
            .chunks_exact(self.candidates.len())
            .zip(totals.iter().cycle())
        {
            let mut sum = 0;
            recalls.extend(row.iter().map(|count| {
                sum += count;
                sum as f32 / (*total).max(1) as f32
            }));
        }
        Ok(Measurements {
            queries: self.cases.len(),
            routing: self.routing,
            levels: self.levels,
            candidates: self.candidates,
            recalls,
        })
    }

    /// Counts each true neighbour at the least number of candidates that finds it.
    fn tally(&self, case: &Case, route: &Route, keys: &mut [u64], found: &mut [u32]) {
        // Each candidate's list rank, and each neighbour's position among the candidates.
        let (mut ranks, mut neighbours) = (Vec::new(), Vec::new());
        let mut by_slot: Vec<(u32, usize)> = case.truth.iter().copied().zip(0..).collect();
        by_slot.sort_unstable();
        keys.sort_unstable();
        for slot in keys
            .iter()
            .map(|&key| key_id(key))
            .filter(|slot| !case.copies.contains(slot))
        {
            if let Ok(at) = by_slot.binary_search_by_key(&slot, |&(slot, _)| slot) {
                neighbours.push((ranks.len(), case.first_k[by_slot[at].1]));
            }
            ranks.push(route.rank(self.lists[slot as usize]) as u32);
        }
        let strays = case
            .truth
            .iter()
            .zip(&case.first_k)
            .filter(|(&slot, _)| self.lists[slot as usize] == NO_LIST);

        for (level, found) in self
            .levels
            .iter()
            .zip(found.chunks_exact_mut(KS.len() * self.candidates.len()))
        {
            let probed = route.lists_within(level.remoteness, self.routing.rank_weight) as u32;
            let mut count = |first_k: usize, step: usize| {
                (first_k..KS.len()).for_each(|k| found[k * self.candidates.len() + step] += 1);
            };
            strays.clone().for_each(|(_, &first_k)| count(first_k, 0));
            let (mut passed, mut ahead, mut step) = (0, 0, 0);
            for &(position, first_k) in &neighbours {
                ahead += ranks[passed..position]
                    .iter()
                    .filter(|&&rank| rank <= probed)
                    .count();
                passed = position;
                step += self.candidates[step..]
                    .iter()
                    .take_while(|&&depth| depth <= ahead)
                    .count();
                if ranks[position] <= probed && step < self.candidates.len() {
                    count(first_k, step);
                }
            }
        }
    }
}
