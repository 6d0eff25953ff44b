//! Affine maps, and the statistics that they are fitted from.

use nearlist_algebra::{cross_product, eigenpairs, inner_products, Eigenpairs};
use nearlist_index::model::kmeans;
use nearlist_simd::{Backend, FloatPanel};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// A row of weights and an offset for each output.
#[derive(Clone, Deserialize, Serialize)]
pub struct Affine {
    pub weights: Vec<f32>,
    pub offsets: Vec<f32>,
}

impl Affine {
    /// The map that multiplies a row's difference from `origin` by the weights.
    pub fn about(weights: Vec<f32>, origin: &[f32]) -> Self {
        let offsets = inner_products(&weights, origin, origin.len());
        let offsets = offsets.iter().map(|offset| -offset).collect();
        Self { weights, offsets }
    }

    pub fn inputs(&self) -> usize {
        self.weights.len() / self.outputs()
    }

    pub fn outputs(&self) -> usize {
        self.offsets.len()
    }

    pub fn has_shape(&self, inputs: usize, outputs: usize) -> bool {
        inputs > 0
            && outputs > 0
            && self.offsets.len() == outputs
            && self.weights.len() == inputs * outputs
    }

    pub fn apply(&self, rows: &[f32]) -> Vec<f32> {
        let mut mapped = inner_products(rows, &self.weights, self.inputs());
        add_to_rows(&mut mapped, &self.offsets, 1.0);
        mapped
    }

    pub fn packed(&self, backend: Backend) -> Packed {
        Packed {
            panel: FloatPanel::new(backend, &self.weights, 1.0, &self.offsets),
            inputs: self.inputs(),
            outputs: self.outputs(),
        }
    }
}

/// An affine map laid out for the kernels. Unlike the matrix library's, its result for a row does
/// not depend on the rows that come with it.
pub struct Packed {
    panel: FloatPanel,
    inputs: usize,
    outputs: usize,
}

impl Packed {
    pub fn apply(&self, rows: &[f32]) -> Vec<f32> {
        let rows: Vec<&[f32]> = rows.chunks_exact(self.inputs).collect();
        let mut padded = vec![0.0; rows.len() * self.panel.width()];
        self.panel.multiply(&rows, &mut padded);
        let results = padded.chunks_exact(self.panel.width());
        results
            .flat_map(|row| &row[..self.outputs])
            .copied()
            .collect()
    }
}

pub fn add_to_rows(rows: &mut [f32], addend: &[f32], factor: f32) {
    for row in rows.chunks_exact_mut(addend.len()) {
        row.iter_mut()
            .zip(addend)
            .for_each(|(value, added)| *value += factor * added);
    }
}

pub fn scale(values: &mut [f32], factor: f32) {
    values.iter_mut().for_each(|value| *value *= factor);
}

pub fn dot(a: &[f32], b: &[f32]) -> f64 {
    // Separate sums let the compiler vectorise, and give the same result on every processor.
    let (mut sums, whole) = ([0.0; 8], a.len() / 8 * 8);
    for (a, b) in a.chunks_exact(8).zip(b.chunks_exact(8)) {
        (0..8).for_each(|lane| sums[lane] += f64::from(a[lane]) * f64::from(b[lane]));
    }
    let rest = a[whole..].iter().zip(&b[whole..]);
    sums.iter().sum::<f64>()
        + rest
            .map(|(&a, &b)| f64::from(a) * f64::from(b))
            .sum::<f64>()
}

/// Scales a row to length 1, and gives the length that it had. Zeros stay zeros.
pub fn normalize(row: &mut [f32]) -> f32 {
    let length = dot(row, row).sqrt().max(1e-30);
    scale(row, length.recip() as f32);
    length as f32
}

pub fn mean(rows: &[f32], dimension: usize) -> Vec<f32> {
    kmeans::mean(&rows.chunks_exact(dimension).collect::<Vec<_>>())
}

/// Centres rows and scales them to a mean square of 1. Gives their mean, and the factor.
pub fn standardize(rows: &mut [f32], dimension: usize) -> (Vec<f32>, f32) {
    let centre = mean(rows, dimension);
    add_to_rows(rows, &centre, -1.0);
    let factor = (dot(rows, rows) / rows.len() as f64)
        .sqrt()
        .max(1e-20)
        .recip() as f32;
    scale(rows, factor);
    (centre, factor)
}

/// The mean of each row's outer product with itself.
pub fn second_moments(rows: &[f32], dimension: usize) -> Vec<f32> {
    let (share, mut moments) = (
        dimension as f32 / rows.len() as f32,
        vec![0.0; dimension * dimension],
    );
    let parts = rows.par_chunks(rows.len().div_ceil(4 * dimension) * dimension);
    let parts: Vec<_> = parts
        .map(|part| cross_product(part, dimension, part, dimension))
        .collect();
    parts
        .iter()
        .for_each(|part| add_to_rows(&mut moments, part, share));
    moments
}

/// The axes along which rows spread about the origin, widest first.
pub fn principal_axes(rows: &[f32], dimension: usize) -> Eigenpairs {
    let mut axes =
        eigenpairs(&second_moments(rows, dimension), dimension).unwrap_or_else(|| Eigenpairs {
            values: vec![1.0; dimension],
            vectors: (0..dimension * dimension)
                .map(|at| f32::from(at % (dimension + 1) == 0))
                .collect(),
        });
    axes.values
        .iter_mut()
        .for_each(|value| *value = value.max(0.0));
    axes
}

/// Standard normal values.
pub fn gaussians(random: &mut fastrand::Rng, count: usize) -> Vec<f32> {
    let draw = |_| {
        (-2.0 * (1.0 - random.f32()).ln()).sqrt() * (std::f32::consts::TAU * random.f32()).cos()
    };
    (0..count).map(draw).collect()
}

/// Turns logits into their softmax, and gives their log-sum-exp.
pub fn softmax(logits: &mut [f64]) -> f64 {
    let highest = logits.iter().copied().fold(f64::MIN, f64::max);
    logits
        .iter_mut()
        .for_each(|logit| *logit = (*logit - highest).exp());
    let total: f64 = logits.iter().sum();
    logits.iter_mut().for_each(|weight| *weight /= total);
    highest + total.ln()
}

/// ln(eᵃ + eᵇ)
pub fn log_add(a: f64, b: f64) -> f64 {
    match a.max(b) {
        f64::NEG_INFINITY => f64::NEG_INFINITY,
        higher => higher + (a.min(b) - higher).exp().ln_1p(),
    }
}

/// Keeps the `count` highest scores, best first and the lower position first among equals.
pub fn keep_best(scored: &mut Vec<(u32, f64)>, count: usize) {
    let order =
        |a: &(u32, f64), b: &(u32, f64)| (b.1 + 0.0).total_cmp(&(a.1 + 0.0)).then(a.0.cmp(&b.0));
    if scored.len() > count {
        scored.select_nth_unstable_by(count, order);
        scored.truncate(count);
    }
    scored.sort_unstable_by(order);
}

/// Turns the scores into their softmax.
pub fn weigh_by_softmax(scored: &mut [(u32, f64)]) {
    let mut weights: Vec<f64> = scored.iter().map(|pair| pair.1).collect();
    softmax(&mut weights);
    scored
        .iter_mut()
        .zip(weights)
        .for_each(|(pair, weight)| pair.1 = weight);
}

/// Keeps the `count` highest logits, and makes each its sigmoid's share of their sum. Logits are
/// ranked and logarithms summed, because sigmoids saturate into ties and vanish into 0 / 0.
pub fn gate_by_sigmoid(logits: impl Iterator<Item = f64>, count: usize) -> Vec<(u32, f64)> {
    let mut best = (0..).zip(logits).collect();
    keep_best(&mut best, count);
    best.iter_mut()
        .for_each(|pair| pair.1 = -log_add(0.0, -pair.1));
    weigh_by_softmax(&mut best);
    best
}

/// Adds a row times a weight to a sum.
pub fn accumulate(sum: &mut [f64], row: &[f32], weight: f64) {
    sum.iter_mut()
        .zip(row)
        .for_each(|(sum, &value)| *sum += weight * f64::from(value));
}

pub fn narrowed(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}
