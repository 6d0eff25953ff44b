//! Tells queries that are unlike the rows from the others, so that only they get more work.
//!
//! Such a query lies far from every list, or leans one way from the rows' mean, as short questions
//! do among long passages and as the queries about one topic do.

use super::plan::Raise;
use super::routing::{QueryRouter, Ranking, Routing};
use crate::index::Index;
use crate::{Metric, Space};

/// The direction is moved to the mean of the queries that lean its way this many times.
const ROUNDS: usize = 3;

/// The queries whose inner product with a direction is above a threshold.
#[derive(Clone)]
pub struct Leaning {
    direction: Vec<f32>,
    threshold: f32,
}

impl Leaning {
    /// Under `Dot` the length of a query changes nothing.
    fn includes(&self, space: &Space, query: &[f32]) -> bool {
        let length = match space.metric {
            Metric::Dot => space.norm(query) as f32,
            _ => 1.0,
        };
        space.backend.dot(query, &self.direction) > self.threshold * length
    }
}

pub struct Unusual {
    /// Without it, only far queries are unusual.
    pub leaning: Option<Leaning>,
    pub raise: Raise,
}

impl Unusual {
    pub(super) fn includes(&self, space: &Space, query: &[f32], ranking: &Ranking) -> bool {
        let leans = |leaning: &Leaning| leaning.includes(space, query);
        ranking.is_far || self.leaning.as_ref().is_some_and(leans)
    }
}

/// Which of some queries are unusual, in either way.
pub struct Division {
    pub leaning: Leaning,
    pub are_leaning: Vec<bool>,
    pub are_far: Vec<bool>,
}

/// The weighted mean of some queries, as seen from the rows' mean.
struct Centre {
    mean: Vec<f32>,
    shares: Vec<f32>,
}

impl Centre {
    fn new(offsets: &[&[f32]], weights: &[f32]) -> Self {
        let total = weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
        let shares = Vec::from_iter(weights.iter().map(|weight| weight / total));
        let mut mean = vec![0.0; offsets[0].len()];
        for (offset, share) in offsets.iter().zip(&shares) {
            for (sum, value) in mean.iter_mut().zip(*offset) {
                *sum += share * value;
            }
        }
        Self { mean, shares }
    }

    /// Which queries lie more than halfway towards it, and where that is. Each query's own part in
    /// the mean is left out, or it would lean further than a new query does.
    fn divide(&self, space: &Space, offsets: &[&[f32]]) -> (Vec<bool>, f32) {
        let product = |(offset, share): (&&[f32], &f32)| {
            space.backend.dot(offset, &self.mean) - share * space.backend.dot(offset, offset)
        };
        let products = Vec::from_iter(offsets.iter().zip(&self.shares).map(product));
        let weighted = products.iter().zip(&self.shares).map(|(a, b)| a * b);
        let halfway = weighted.sum::<f32>() / 2.0;
        let leans = products.iter().map(|&product| product > halfway);
        (leans.collect(), halfway)
    }
}

impl Division {
    /// Divides one or more prepared queries, starting from the direction of those with most `weights`.
    pub fn new(index: &Index, queries: &[f32], weights: &[f32]) -> Self {
        let model = &*index.model;
        let space = &model.space;
        let origin = &model.values.projection.mean;
        let mut moved = queries.to_vec();
        for query in moved.chunks_exact_mut(space.dimension) {
            if space.metric == Metric::Dot {
                space.normalize(query);
            }
            query.iter_mut().zip(origin).for_each(|(a, b)| *a -= b);
        }
        let offsets = Vec::from_iter(moved.chunks_exact(space.dimension));

        let mut centre = Centre::new(&offsets, weights);
        for _ in 0..ROUNDS {
            let leaning = centre.divide(space, &offsets).0.into_iter();
            centre = Centre::new(&offsets, &Vec::from_iter(leaning.map(f32::from)));
        }
        let (leans, halfway) = centre.divide(space, &offsets);

        let mut router = QueryRouter::default();
        let is_far = |query| {
            let ranked = router.rank(model, &index.learned, Routing::default(), query);
            ranked.1.is_far
        };
        Self {
            are_leaning: leans,
            are_far: queries.chunks_exact(space.dimension).map(is_far).collect(),
            leaning: Leaning {
                threshold: halfway + space.backend.dot(origin, &centre.mean),
                direction: centre.mean,
            },
        }
    }
}
