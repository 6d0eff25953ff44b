//! From a key to its slots and their weights.

use crate::matrices::{
    accumulate, dot, gate_by_sigmoid, gaussians, keep_best, scale, weigh_by_softmax,
};
use nearlist_index::model::kmeans::lloyd;
use nearlist_simd::Backend;

/// Keeps FwPKM's score finite where a query lies on a sub-key.
const NEAREST: f64 = 1e-3;

pub(super) type Address = Vec<(u32, f64)>;

#[derive(Clone, Copy, PartialEq)]
pub enum Norm {
    Length,
    Sum,
    None,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Addressing {
    /// DPFP (Schlag et al., 2021), of the order that gives a feature for each slot.
    Features(Norm),
    /// A slot is a pair of sub-keys, one from each of two tables. Each table scores the whole key by
    /// inner product (Sparse Delta Memory), or its own half by distance (FwPKM).
    ProductKeys { by_distance: bool },
    /// Raven's: the best sigmoids of a linear map, as shares of `1 / divisor`.
    Router { divisor: f64 },
    /// Each slot in turn.
    Ring,
    /// MoSA's selection, as a stream: the slot with the lowest score, if the key's is higher.
    KeepBest,
}

#[derive(Clone, Copy)]
pub struct Addresser {
    pub addressing: Addressing,
    pub dimension: usize,
    pub slots: usize,
}

fn squared_distance(a: &[f32], b: &[f32]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2))
        .sum()
}

impl Addresser {
    /// The rows and the columns of its weights.
    pub fn shape(&self) -> (usize, usize) {
        match self.addressing {
            Addressing::ProductKeys { by_distance } => (
                2 * self.slots.isqrt(),
                self.dimension >> u8::from(by_distance),
            ),
            Addressing::Router { .. } => (self.slots, self.dimension),
            Addressing::KeepBest => (1, self.dimension),
            Addressing::Features(_) | Addressing::Ring => (0, self.dimension),
        }
    }

    /// Random weights that suit keys of length 1, or sub-keys at the centres of a sample's halves.
    pub fn first_weights(&self, backend: Backend, seed: u64, sample: &[f32]) -> Vec<f32> {
        let (rows, columns) = self.shape();
        if !sample.is_empty() {
            let halves = |half: usize| {
                sample
                    .chunks_exact(columns)
                    .skip(half)
                    .step_by(2)
                    .collect::<Vec<_>>()
            };
            return (0..2)
                .flat_map(|half| lloyd(backend, &halves(half), rows / 2, 10).0)
                .collect();
        }
        let mut weights = gaussians(&mut fastrand::Rng::with_seed(seed), rows * columns);
        if columns < self.dimension {
            scale(&mut weights, (self.dimension as f32).sqrt().recip());
        }
        weights
    }

    fn features(&self, key: &[f32], norm: Norm) -> Address {
        let rectified: Vec<f64> = [1.0, -1.0]
            .iter()
            .flat_map(|sign| {
                key.iter()
                    .map(move |&value| f64::from(sign * value).max(0.0))
            })
            .collect();
        let length = rectified.len();
        let product = |slot: usize| {
            rectified[slot % length]
                * rectified[(slot % length + length - (slot / length + 1) % length) % length]
        };
        let mut features: Address = (0..self.slots)
            .map(|slot| (slot as u32, product(slot)))
            .filter(|pair| pair.1 > 0.0)
            .collect();
        let divisor = match norm {
            Norm::Length => features
                .iter()
                .map(|pair| pair.1 * pair.1)
                .sum::<f64>()
                .sqrt(),
            Norm::Sum => features.iter().map(|pair| pair.1).sum(),
            Norm::None => 1.0,
        };
        features.iter_mut().for_each(|pair| pair.1 /= divisor);
        features
    }

    /// What one of the two tables scores of a key.
    fn part<'a>(&self, key: &'a [f32], table: usize) -> &'a [f32] {
        let columns = self.shape().1;
        if columns < key.len() {
            &key[table * columns..][..columns]
        } else {
            key
        }
    }

    fn best_sub_keys(&self, weights: &[f32], key: &[f32], table: usize, k: usize) -> Address {
        let part = self.part(key, table);
        let score = |sub_key: &[f32]| match self.addressing {
            Addressing::ProductKeys { by_distance: true } => {
                -(NEAREST + squared_distance(part, sub_key)).ln()
            }
            _ => dot(part, sub_key),
        };
        let own = &weights[table * weights.len() / 2..][..weights.len() / 2];
        let mut best = (0..).zip(own.chunks_exact(part.len()).map(score)).collect();
        keep_best(&mut best, k);
        best
    }

    fn product_keys(&self, weights: &[f32], key: &[f32], k: usize) -> Address {
        let ([first, second], side) = (
            [0, 1].map(|table| self.best_sub_keys(weights, key, table, k)),
            self.slots.isqrt() as u32,
        );
        // The pair of ranks i and j has (i + 1)(j + 1) pairs at least as good, so few can be among the best.
        let pairs = first.iter().enumerate().flat_map(|(rank, &(row, a))| {
            second
                .iter()
                .take(k / (rank + 1))
                .map(move |&(column, b)| (row * side + column, a + b))
        });
        let mut best: Address = pairs.collect();
        keep_best(&mut best, k);
        weigh_by_softmax(&mut best);
        best
    }

    /// Empty where the slot depends on the memory's state. `logits` stand in for the router's own.
    pub(super) fn address(
        &self,
        weights: &[f32],
        key: &[f32],
        logits: &[f32],
        k: usize,
    ) -> Address {
        let mut address = match self.addressing {
            Addressing::Features(norm) => self.features(key, norm),
            Addressing::ProductKeys { .. } => self.product_keys(weights, key, k),
            Addressing::Router { divisor } => {
                let gates = match logits {
                    [] => {
                        gate_by_sigmoid(weights.chunks_exact(key.len()).map(|row| dot(key, row)), k)
                    }
                    _ => gate_by_sigmoid(logits.iter().map(|&logit| logit.into()), k),
                };
                gates
                    .into_iter()
                    .map(|(slot, share)| (slot, share / divisor))
                    .collect()
            }
            Addressing::Ring | Addressing::KeepBest => Vec::new(),
        };
        // It has room for every candidate, and a write holds many addresses at once.
        address.shrink_to_fit();
        address
    }

    /// FwPKM's step of size 1 down Σ p log p, where p is the chunk's mean softmax over one table's best
    /// sub-keys. It spreads the keys over the slots.
    pub(super) fn adapt(&self, weights: &mut [f32], keys: &[f32], k: usize) {
        let (side, columns, count) = (
            self.slots.isqrt(),
            self.shape().1,
            (keys.len() / self.dimension) as f64,
        );
        let mut slopes = vec![0.0; weights.len()];
        for table in 0..2 {
            let pick = |key| {
                let mut best = self.best_sub_keys(weights, key, table, k);
                best.shrink_to_fit();
                weigh_by_softmax(&mut best);
                (self.part(key, table), best)
            };
            let (picks, mut usage): (Vec<_>, _) = (
                keys.chunks_exact(self.dimension).map(pick).collect(),
                vec![f64::MIN_POSITIVE; side],
            );
            picks
                .iter()
                .flat_map(|(_, best)| best)
                .for_each(|&(at, share)| usage[at as usize] += share / count);
            for (part, best) in picks {
                let mean: f64 = best
                    .iter()
                    .map(|&(at, share)| share * usage[at as usize].ln())
                    .sum();
                for (at, share) in best {
                    let own = (table * side + at as usize) * columns
                        ..(table * side + at as usize + 1) * columns;
                    let slope = share * (usage[at as usize].ln() - mean) / count * 2.0
                        / (NEAREST + squared_distance(part, &weights[own.clone()]));
                    accumulate(&mut slopes[own.clone()], part, slope);
                    accumulate(&mut slopes[own.clone()], &weights[own], -slope);
                }
            }
        }
        weights
            .iter_mut()
            .zip(slopes)
            .for_each(|(weight, slope)| *weight = (f64::from(*weight) - slope) as f32);
    }
}
