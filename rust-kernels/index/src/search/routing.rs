//! Ranks the lists for a query, and decides how many of them to probe.

use crate::learned::Learned;
use crate::model::centroids::CentroidScores;
use crate::model::projection::Projected;
use crate::model::Model;
use crate::Metric;
use nearlist_simd::{key_id, key_score};
use std::ops::Range;

/// One or two rows in a hundred lie beyond this share of the distance that makes a row a stray.
const FAR_SHARE: f32 = 0.65;

/// How one collection's lists are best ranked. Calibration finds both weights.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Routing {
    /// How much of its reach is taken off a list's score.
    pub reach_weight: f32,
    /// How much a list's rank counts in its remoteness.
    pub rank_weight: f32,
}

#[derive(Clone, Copy, Debug)]
pub enum Probes {
    Nearest(usize),
    /// Every list within this remoteness, so that a query deep inside a cluster probes few lists
    /// and one between clusters many. The count is then multiplied by `widen`.
    Within {
        remoteness: f32,
        widen: f32,
    },
}

/// The lists in order for one query. A list's remoteness is how much worse it scores than the best
/// one, relative to the query's own scale, plus a multiple of the logarithm of its rank.
pub struct Ranking<'a> {
    model: &'a Model,
    rank_weight: f32,
    /// The centroid scores.
    raw: &'a [f32],
    scores: &'a [f32],
    lowest: f32,
    scale: f32,
    energy: f32,
    /// Whether the query is farther from the lists than nearly all rows are.
    pub is_far: bool,
}

/// Ranks the lists for prepared queries, and holds the memory to do it.
#[derive(Default)]
pub struct QueryRouter {
    projected: Projected,
    raw: CentroidScores,
    scores: Vec<f32>,
    corrections: Vec<f32>,
}

impl QueryRouter {
    /// Projects queries, which the other methods then take by position. Gives how many there are.
    pub fn load(&mut self, model: &Model, queries: &[f32]) -> usize {
        model
            .projection
            .apply_to_queries(queries, &mut self.projected);
        self.projected.dropped.len()
    }

    pub fn projected(&self, model: &Model, query: usize) -> &[f32] {
        &self.projected.values[query * model.projection.dimension..][..model.projection.dimension]
    }

    /// The squared length of a query before any axes were cut.
    pub fn energy(&self, model: &Model, query: usize) -> f32 {
        let projected = self.projected(model, query);
        model.space.backend.dot(projected, projected) + self.projected.dropped[query]
    }

    /// Scores the centroids for up to `SCORED_TOGETHER` queries.
    pub fn score(&mut self, model: &Model, queries: Range<usize>) {
        let dimension = model.projection.dimension;
        let values = &self.projected.values[queries.start * dimension..queries.end * dimension];
        model
            .centroids
            .score(values.chunks_exact(dimension), &mut self.raw);
    }

    /// The projection and the ranking of a query, which was at `position` among those last scored.
    pub fn ranking<'a>(
        &'a mut self,
        model: &'a Model,
        learned: &Learned,
        routing: Routing,
        (query, position): (usize, usize),
    ) -> (&'a [f32], Ranking<'a>) {
        let (backend, is_dot, energy) = (
            model.space.backend,
            model.space.metric == Metric::Dot,
            self.energy(model, query),
        );
        let projected = &self.projected.values[query * model.projection.dimension..]
            [..model.projection.dimension];
        let (raw, scores) = (&self.raw.row(position)[..model.lists()], &mut self.scores);
        let reach_weight = learned
            .router
            .as_ref()
            .map_or(routing.reach_weight, |router| router.reach_weight);
        let adjusted = raw
            .iter()
            .zip(&model.reaches)
            .map(|(score, reach)| score - reach_weight * reach);
        scores.clear();
        match is_dot {
            true => scores.extend(
                adjusted
                    .zip(&model.centroids.squared_norms)
                    .map(|(score, norm)| score - norm),
            ),
            false => scores.extend(adjusted),
        }
        let mut best = backend.position_of_lowest(scores);
        let scale = match is_dot {
            true => 1.0,
            false => (energy + raw[best])
                .max(0.25 * model.values.spreads[best])
                .max(1e-20),
        };
        let stray_limit = model.values.stray_limits.get(best).filter(|_| !is_dot);
        let is_far = stray_limit.is_some_and(|limit| scale > FAR_SHARE * limit);
        if let Some(router) = &learned.router {
            let corrections = router.corrections(projected, &mut self.corrections);
            scores
                .iter_mut()
                .zip(corrections)
                .for_each(|(score, correction)| *score -= scale * correction);
            best = backend.position_of_lowest(scores);
        }
        if !is_dot {
            // A row just like the query would be in this list, so it is always among the first.
            scores[backend.position_of_lowest(raw)] = scores[best];
        }
        let energy = if model.scores_hold_energy() {
            energy
        } else {
            0.0
        };
        (
            projected,
            Ranking {
                model,
                rank_weight: routing.rank_weight,
                raw,
                lowest: scores[best],
                scores,
                scale,
                energy,
                is_far,
            },
        )
    }

    /// All the steps, for one query.
    pub fn rank<'a>(
        &'a mut self,
        model: &'a Model,
        learned: &Learned,
        routing: Routing,
        query: &[f32],
    ) -> (&'a [f32], Ranking<'a>) {
        self.load(model, query);
        self.score(model, 0..1);
        self.ranking(model, learned, routing, (0, 0))
    }
}

impl Ranking<'_> {
    /// The part of a row's score that is the same throughout a list.
    pub fn base(&self, list: u32) -> f32 {
        let product = self.raw[list as usize] - self.model.centroids.squared_norms[list as usize];
        self.energy + product / self.model.list_length(list as usize)
    }

    /// How much worse than the best a routing score is, relative to the query's scale.
    pub fn gap(&self, score: f32) -> f32 {
        (score - self.lowest) / self.scale
    }

    /// The gap of every list.
    pub fn gaps(&self) -> impl Iterator<Item = f32> + '_ {
        self.scores.iter().map(|&score| self.gap(score))
    }

    /// Sets `keys` to the `score_key`s of the lists to probe, best first. There is at least one,
    /// unless the scores are not numbers.
    pub fn select(&self, probes: Probes, keys: &mut Vec<u64>) {
        match probes {
            Probes::Nearest(count) => self.select_while(|rank, _| rank <= count, keys),
            Probes::Within {
                remoteness: limit,
                widen,
            } => {
                self.select_while(
                    |rank, gap| {
                        let is_first = rank <= 2 && gap <= 0.0;
                        is_first || remoteness(gap, rank, self.rank_weight) <= limit
                    },
                    keys,
                );
                if widen > 1.0 {
                    self.select(
                        Probes::Nearest((keys.len() as f32 * widen).ceil() as usize),
                        keys,
                    );
                }
            }
        }
    }

    /// `wanted` takes a rank from 1 and a gap, and must not turn true again as either grows.
    fn select_while(&self, wanted: impl Fn(usize, f32) -> bool, keys: &mut Vec<u64>) {
        let backend = self.model.space.backend;
        let bound = |gap: f32| (self.lowest + gap * self.scale).min(f32::MAX);
        // Counting is far cheaper than sorting, so close in on the last list first.
        let (mut inside, mut outside) = ((0.0, 1), (f32::INFINITY, self.scores.len()));
        for _ in 0..12 {
            if outside.1 <= inside.1 + inside.1 / 4 + 8 {
                break;
            }
            let gap = match outside.0.is_finite() {
                true => (inside.0 + outside.0) / 2.0,
                false => (2.0 * inside.0).max(0.5),
            };
            let count = backend.count_at_most(self.scores, bound(gap));
            *(if wanted(count, gap) {
                &mut inside
            } else {
                &mut outside
            }) = (gap, count);
        }
        keys.clear();
        backend.collect_at_most(self.scores, bound(outside.0), keys);
        keys.sort_unstable();
        let mut taken = inside.1.clamp(1, keys.len().max(1));
        while taken < keys.len() && wanted(taken + 1, self.gap(key_score(keys[taken]))) {
            taken += 1;
        }
        keys.truncate(taken);
    }

    pub fn visits<'k>(&'k self, keys: &'k [u64]) -> impl Iterator<Item = Visit> + 'k {
        keys.iter().map(|&key| Visit {
            list: key_id(key),
            base: self.base(key_id(key)),
        })
    }
}

pub fn remoteness(gap: f32, rank: usize, rank_weight: f32) -> f32 {
    gap + rank_weight * (rank as f32).ln()
}

/// One list that one query probes.
#[derive(Clone, Copy, Default)]
pub struct Visit {
    pub list: u32,
    pub base: f32,
}
