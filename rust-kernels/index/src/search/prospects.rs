//! Chooses the provisional lists that a query reads. Nothing is calibrated for them. Instead, the
//! scores of a list's rows are taken to be normal, which says how many hits it is expected to hold.
//!
//! Squared distances are skewed, so it is their eighth roots that are taken to be normal. That root
//! and `LEAST_THRESHOLD` were fitted to images, word vectors and Gaussians of 2 to 300 dimensions.

use crate::model::centroids::CentroidScores;
use crate::provisional::{Partition, Shape};
use crate::Metric;
use nearlist_simd::score_key;
use std::cmp::Reverse;

/// Lists are read in the order of the score that is this many deviations below their mean.
const BEST_ROW_DEVIATIONS: f32 = 2.7;
/// A list is not expected to hold a row this many deviations below its mean.
const HOPELESS_DEVIATIONS: f32 = 5.0;
/// As a share of a list's spread. The normal tail says too little of rows that lie nearer than this,
/// as neighbours do in few dimensions.
const LEAST_THRESHOLD: f32 = 0.6;
/// How far a centre's score can be out, as a share of the product of its length and the query's.
const BYTE_ERROR: f32 = 4e-3;
const FLOAT_ERROR: f32 = 2e-6;
/// For a list whose rows are all alike.
const LEAST_DEVIATION: f32 = 1e-15;

fn eighth_root(value: f32) -> f32 {
    value.sqrt().sqrt().sqrt()
}

/// The scores that a query can expect of one list's rows, on the scale where they are normal.
#[derive(Clone, Copy)]
struct Prospect {
    list: usize,
    rows: f32,
    mean: f32,
    deviation: f32,
    least_threshold: f32,
}

impl Prospect {
    /// From −2 × the inner product of the query and the centre.
    fn of_products(list: usize, shape: &Shape, score: f32) -> Self {
        // The hits are the list's outermost rows, of which there are more the less alike its rows are.
        let unevenness = 1.0 + shape.spread_variance.sqrt() / shape.spread.max(LEAST_DEVIATION);
        let variance = 4.0 * shape.variance_along * unevenness;
        Self {
            list,
            rows: shape.rows,
            mean: score,
            deviation: variance.sqrt().max(LEAST_DEVIATION),
            least_threshold: f32::MIN,
        }
    }

    /// Likewise from their squared distance. Gives nothing if the list is plainly too far for any row
    /// to beat a threshold, which spares most lists the roots.
    fn of_distances(list: usize, shape: &Shape, distance: f32, threshold: f32) -> Option<Self> {
        let variance = 4.0 * distance * shape.variance_along + shape.spread_variance;
        let least = LEAST_THRESHOLD * shape.spread;
        let gap = distance + shape.spread - threshold.max(least);
        // Taking roots stretches a gap by at least this much.
        let stretched = gap / (1.0 - 7.0 / 16.0 * gap / (distance + shape.spread));
        if gap > 0.0 && stretched * stretched > HOPELESS_DEVIATIONS.powi(2) * variance {
            return None;
        }
        let deviation = variance.sqrt().max(LEAST_DEVIATION);
        let mean = deviation.max(distance + shape.spread);
        let root = eighth_root(mean);
        Some(Self {
            list,
            rows: shape.rows,
            mean: root,
            deviation: root * deviation / (8.0 * mean),
            least_threshold: eighth_root(least),
        })
    }

    /// How many deviations below the mean a threshold lies.
    fn deviations_to(&self, threshold: f32) -> f32 {
        (self.mean - threshold.max(self.least_threshold)) / self.deviation
    }

    /// How many of its rows are expected to score below a threshold.
    fn hits(&self, threshold: f32) -> f32 {
        let z = self.deviations_to(threshold).max(0.0);
        // Lin's approximation (1989) of the normal tail.
        self.rows * 0.5 * (-z * (0.717 + 0.416 * z)).exp()
    }

    fn best_score(&self) -> f32 {
        self.mean - BEST_ROW_DEVIATIONS * self.deviation
    }
}

#[derive(Default)]
pub(super) struct Prospects {
    centre_scores: CentroidScores,
    is_dot: bool,
    /// Of the lists that have not been read, the best last.
    unread: Vec<Prospect>,
    /// How many have been read, and how many more will be before the rest are weighed again.
    read: usize,
    due: usize,
}

impl Prospects {
    fn on_normal_scale(&self, score: f32) -> f32 {
        match self.is_dot {
            true => score,
            false => eighth_root(score),
        }
    }

    /// Takes a query in the model's units, and the score that a row has to beat so far.
    pub fn load(&mut self, partition: &Partition, query: &[f32], threshold: f32) {
        let Partition { frame, centres, .. } = partition;
        let moved = frame.moved(&[query]);
        let energy = frame.space.backend.dot(&moved, &moved);
        centres.score([&moved[..]].into_iter(), &mut self.centre_scores);
        self.is_dot = frame.space.metric == Metric::Dot;
        let error = match centres.is_precise() {
            true => FLOAT_ERROR,
            false => BYTE_ERROR,
        };
        let scores = self.centre_scores.row(0).iter().zip(&centres.squared_norms);
        let lists = scores.zip(&partition.shapes).enumerate();
        let normal_threshold = self.on_normal_scale(threshold);
        self.unread.clear();
        for (list, ((score, norm), shape)) in lists {
            // The product of two lengths is at most the mean of their squares.
            let least = score - error * (energy + norm) / 2.0;
            let prospect = match self.is_dot {
                true => Some(Prospect::of_products(list, shape, least - norm)),
                false => Prospect::of_distances(list, shape, (energy + least).max(0.0), threshold),
            };
            let is_hopeful =
                |own: &Prospect| own.deviations_to(normal_threshold) < HOPELESS_DEVIATIONS;
            self.unread.extend(prospect.filter(is_hopeful));
        }
        let order = |own: &Prospect| Reverse(score_key(own.best_score(), 0));
        self.unread.sort_unstable_by_key(order);
        self.read = 0;
        self.due = 0;
    }

    /// The next list, unless those that are left are expected to hold fewer than `missed` hits.
    pub fn take(&mut self, threshold: f32, missed: f32) -> Option<usize> {
        if self.due == 0 {
            let threshold = self.on_normal_scale(threshold);
            let mut expected = 0.0;
            let skipped = self.unread.iter().take_while(|prospect| {
                expected += prospect.hits(threshold);
                expected < missed
            });
            // The threshold falls as lists are read, so it decides for only so many at a time.
            self.due = (self.unread.len() - skipped.count()).min(2 + self.read);
        }
        self.due = self.due.checked_sub(1)?;
        self.read += 1;
        self.unread.pop().map(|prospect| prospect.list)
    }

    /// The list that is likely to be taken next.
    pub fn peek(&self) -> Option<usize> {
        self.unread.last().map(|prospect| prospect.list)
    }
}
