//! Measures what recall an index gives for what work, on queries whose neighbours are known.
//!
//! Each query is routed and scanned once, widely. The recall of every narrower search then follows
//! from where its true neighbours stood in the order of lists and in the order of candidates.

mod cases;
mod depths;
mod routes;

pub use cases::{cases, Case};
pub use depths::Depths;

use crate::index::{Index, NO_LIST};
use crate::learned::Learned;
use crate::model::Model;
use crate::search::routing::{Probes, Routing};
use crate::search::{ProbePlan, Searcher, REFINED_MARGIN};
use crate::table::Bitmap;
use crate::{Progress, Result};
use depths::Candidate;
use nearlist_simd::{key_id, key_score};
use rayon::prelude::*;
use routes::Route;

/// The values of k that are measured. The truth needs a few more neighbours than the last.
pub const KS: [usize; 7] = [1, 2, 5, 10, 20, 50, 100];
pub const TRUTH_DEPTH: usize = 112;

const MAX_CANDIDATES: usize = 2048;

/// Recall for every k, every level of probing and every depth of reranking.
pub struct Measurements {
    pub queries: usize,
    pub routing: Routing,
    pub levels: Vec<Level>,
    pub depths: Depths,
    /// The mean number of candidates, indexed by k and then by depth.
    pub candidates: Vec<f32>,
    /// Indexed by level, then k, then depth.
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

/// A calibration whose queries have been routed, and are yet to be scanned.
pub struct Calibration {
    cases: Vec<Case>,
    routes: Vec<Route>,
    routing: Routing,
    levels: Vec<Level>,
    depths: Depths,
    /// The list of each slot.
    lists: Vec<u32>,
    refined: usize,
}

impl Calibration {
    pub fn new(
        subject: &Subject,
        cases: Vec<Case>,
        depths: Depths,
        progress: &Progress,
    ) -> Result<Self> {
        let lists = subject
            .index
            .list_of_each_slot(subject.live.words().len() * 64)?;
        let (routing, routes) = routes::best_routing(subject, &cases, &lists, progress)?;
        progress.reach(50)?;
        Ok(Self {
            levels: routes::levels(&routes, routing),
            depths,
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
        let level_size = KS.len() * self.depths.len();
        // The counts of candidates follow those of the neighbours, like one more level.
        let size = (self.levels.len() + 1) * level_size;
        let model = &subject.index.model;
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
                        |_, keys| self.tally(model, case, keys, &mut found),
                    );
                }
                Ok(found)
            });
        let add = |a: Vec<u32>, b: Vec<u32>| -> Result<_> {
            Ok(a.iter().zip(b).map(|(a, b)| a + b).collect())
        };
        let mut found = parts.try_reduce(|| vec![0; size], add)?;
        let counts = found.split_off(size - level_size);

        let totals = KS.map(|k| {
            self.cases
                .iter()
                .map(|case| case.truth.len().min(k))
                .sum::<usize>()
        });
        let queries = [self.cases.len(); KS.len()];
        Ok(Measurements {
            queries: self.cases.len(),
            routing: self.routing,
            candidates: running_shares(&counts, self.depths.len(), queries),
            recalls: running_shares(&found, self.depths.len(), totals),
            levels: self.levels,
            depths: self.depths,
        })
    }

    /// The candidates of a case, best first.
    fn candidates(&self, case: usize, keys: &mut [u64]) -> Vec<Candidate> {
        let route = &self.routes[case];
        let case = &self.cases[case];
        let mut by_slot: Vec<(u32, usize)> = case.truth.iter().copied().zip(0..).collect();
        by_slot.sort_unstable();
        keys.sort_unstable();
        let counted = keys
            .iter()
            .filter(|&&key| !case.copies.contains(&key_id(key)));
        let candidate = |&key: &u64| {
            let slot = key_id(key);
            let neighbour = by_slot.binary_search_by_key(&slot, |&(slot, _)| slot);
            Candidate {
                score: key_score(key),
                list_rank: route.rank(self.lists[slot as usize]) as u32,
                first_k: neighbour.map_or(KS.len(), |at| case.first_k[by_slot[at].1]),
            }
        };
        counted.map(candidate).collect()
    }

    /// Counts each true neighbour, and then each candidate, at the least depth that takes it.
    fn tally(&self, model: &Model, case: usize, keys: &mut [u64], counts: &mut [u32]) {
        let candidates = self.candidates(case, keys);
        let route = &self.routes[case];
        let Case { truth, first_k, .. } = &self.cases[case];
        let depths = self.depths.len();
        let level_size = KS.len() * depths;
        let is_neighbour = |own: &Candidate| own.first_k < KS.len();
        let last = candidates.iter().rposition(is_neighbour).unwrap_or(0);

        let mut strays = vec![0; level_size];
        for (&slot, &first_k) in truth.iter().zip(first_k) {
            if self.lists[slot as usize] == NO_LIST {
                (first_k..KS.len()).for_each(|k| strays[k * depths] += 1);
            }
        }
        let farthest = candidates.iter().take(last + 1).map(|own| own.list_rank);
        let farthest = farthest.max().unwrap_or(0);
        let mut found = vec![0; level_size];
        let mut probed = Vec::new();
        let mut last_reach = None;
        let mut levels = counts.chunks_exact_mut(level_size);
        for (level, counts) in self.levels.iter().zip(&mut levels) {
            let lists = route.lists_within(level.remoteness, self.routing.rank_weight) as u32;
            let reach = lists.min(farthest);
            if last_reach.replace(reach) != Some(reach) {
                probed.clear();
                let leading = candidates.iter().take(last + 1);
                probed.extend(leading.filter(|own| own.list_rank <= reach));
                found.copy_from_slice(&strays);
                for (at, found) in found.chunks_exact_mut(depths).enumerate() {
                    let is_counted = |own: &Candidate| own.first_k <= at;
                    self.depths.count(model, &probed, KS[at], is_counted, found);
                }
            }
            counts.iter_mut().zip(&found).for_each(|(a, b)| *a += b);
        }
        let totals = levels.flat_map(|counts| counts.chunks_exact_mut(depths));
        for (k, totals) in KS.into_iter().zip(totals) {
            self.depths.count(model, &candidates, k, |_| true, totals);
        }
    }
}

/// Sums each row of counts as it goes, and divides by the total for the row's k.
fn running_shares(counts: &[u32], width: usize, totals: [usize; KS.len()]) -> Vec<f32> {
    let mut shares = Vec::with_capacity(counts.len());
    for (row, total) in counts.chunks_exact(width).zip(totals.iter().cycle()) {
        let mut sum = 0;
        shares.extend(row.iter().map(|count| {
            sum += count;
            sum as f32 / (*total).max(1) as f32
        }));
    }
    shares
}
