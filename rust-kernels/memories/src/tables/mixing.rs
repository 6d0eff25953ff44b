//! Decodes gathered rows, mixes their sub-rows, and normalises, scales and shifts the result in one
//! pass: bias + scale × e / (‖e‖ + ε), as ReToken and MoRT do.

use super::{Codec, Gathering};
use crate::matrices::{accumulate, gate_by_sigmoid};
use rayon::prelude::*;

#[derive(Clone, Copy)]
pub enum Choice<'a> {
    /// Each sub-row gives a result of its own.
    Each,
    /// As many of both for every id.
    Weighted {
        sub_rows: &'a [u32],
        weights: &'a [f32],
    },
    /// A logit for each sub-row, of which the best k are mixed by their sigmoids.
    Routed { logits: &'a [f32], k: usize },
}

pub struct Mixing<'a> {
    pub dimension: usize,
    pub sub_rows: usize,
    pub choice: Choice<'a>,
    /// If the result is to be normalised.
    pub epsilon: Option<f64>,
    /// Each is empty, or has a value for every coordinate.
    pub scale: &'a [f32],
    pub bias: &'a [f32],
}

impl Mixing<'_> {
    fn finish(&self, mixed: &[f64], affine: &[(f64, f64)], out: &mut [f32]) {
        let length = || mixed.iter().map(|value| value * value).sum::<f64>().sqrt();
        let factor = self.epsilon.map_or(1.0, |epsilon| {
            (length() + epsilon).max(f64::MIN_POSITIVE).recip()
        });
        for ((out, value), (scale, bias)) in out.iter_mut().zip(mixed).zip(affine) {
            *out = (bias + scale * (value * factor)) as f32;
        }
    }

    fn weights(&self, at: usize, count: usize) -> Vec<(u32, f64)> {
        match self.choice {
            Choice::Each => Vec::new(),
            Choice::Weighted { sub_rows, weights } => {
                let each = weights.len() / count;
                (at * each..(at + 1) * each)
                    .map(|at| (sub_rows[at], weights[at].into()))
                    .collect()
            }
            Choice::Routed { logits, k } => gate_by_sigmoid(
                logits[at * self.sub_rows..][..self.sub_rows]
                    .iter()
                    .map(|&logit| logit.into()),
                k,
            ),
        }
    }

    pub fn apply(&self, codec: &Codec, gathering: &Gathering) -> Vec<f32> {
        let (dimension, is_each) = (self.dimension, matches!(self.choice, Choice::Each));
        let width = if is_each {
            self.sub_rows * dimension
        } else {
            dimension
        };
        let is_plain = self.epsilon.is_none() && self.scale.is_empty() && self.bias.is_empty();
        let or =
            |values: &[f32], at: usize, usual: f64| values.get(at).map_or(usual, |&own| own.into());
        let affine: Vec<_> = (0..dimension)
            .map(|at| (or(self.scale, at, 1.0), or(self.bias, at, 0.0)))
            .collect();
        let mut results = vec![0.0; gathering.count() * width];
        let rows = results
            .par_chunks_exact_mut(width)
            .enumerate()
            .with_min_len((1 << 16) / width + 1);
        rows.for_each_init(
            || (vec![0.0; dimension], vec![0.0; dimension]),
            |(decoded, mixed), (at, out)| {
                let row = gathering.row(at);
                if is_each {
                    codec.decode(row, dimension, out);
                    for out in out.chunks_exact_mut(dimension).filter(|_| !is_plain) {
                        mixed
                            .iter_mut()
                            .zip(&*out)
                            .for_each(|(wide, &value)| *wide = value.into());
                        self.finish(mixed, &affine, out);
                    }
                    return;
                }
                mixed.fill(0.0);
                for (sub_row, weight) in self.weights(at, gathering.count()) {
                    codec.decode(
                        &row[sub_row as usize * codec.row_bytes(dimension)..],
                        dimension,
                        decoded,
                    );
                    accumulate(mixed, decoded, weight);
                }
                self.finish(mixed, &affine, out);
            },
        );
        results
    }
}
