//! Ranks the lists for a query, and decides how many of them to probe.

use crate::model::Model;
use crate::Metric;
use nearlist_simd::{key_id, key_score};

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
}

impl<'a> Ranking<'a> {
    /// `raw` holds the centroid scores of a query whose projection has this squared length.
    pub fn new(
        model: &'a Model,
        routing: Routing,
        raw: &'a [f32],
        energy: f32,
        buffer: &'a mut Vec<f32>,
    ) -> Self {
        let (raw, is_dot) = (&raw[..model.lists()], model.space.metric == Metric::Dot);
        buffer.clear();
        let reaches = raw.iter().zip(&model.reaches);
        let adjusted = reaches.map(|(score, reach)| score - routing.reach_weight * reach);
        let scores = if is_dot {
            buffer.extend(
                adjusted
                    .zip(&model.centroids.squared_norms)
                    .map(|(score, norm)| score - norm),
            );
            &buffer[..]
        } else if routing.reach_weight != 0.0 {
            buffer.extend(adjusted);
            &buffer[..]
        } else {
            raw
        };
        let best = model.space.backend.position_of_lowest(scores);
        let scale = match is_dot {
            true => 1.0,
            false => (energy + raw[best])
                .max(0.25 * model.values.spreads[best])
                .max(1e-20),
        };
        Self {
            model,
            rank_weight: routing.rank_weight,
            raw,
            scores,
            lowest: scores[best],
            scale,
            energy: if is_dot { 0.0 } else { energy },
        }
    }

    /// The part of a row's score that is the same throughout a list.
    pub fn base(&self, list: u32) -> f32 {
        self.energy + (self.raw[list as usize] - self.model.centroids.squared_norms[list as usize])
    }

    /// How much worse than the best a routing score is, relative to the query's scale.
    pub fn gap(&self, score: f32) -> f32 {
        (score - self.lowest) / self.scale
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
                    |rank, gap| remoteness(gap, rank, self.rank_weight) <= limit,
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
