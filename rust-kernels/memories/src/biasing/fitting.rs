//! Fits a quantizer to embeddings, for those who have no model that was trained with one.
//!
//! The paper's projections see one group of coordinates each, and work because the quantizer is
//! trained inside the recogniser. These see the whole embedding, at no more cost to a scan.

use super::quantizer::{level_of, level_value, QuantizerValues};
use crate::matrices::{
    add_to_rows, gaussians, mean, principal_axes, scale, second_moments, standardize, Affine,
};
use crate::stored;
use nearlist_algebra::{cross_product, inner_products, nearest_orthonormal, product, solve};
use nearlist_index::model::quantizer::{transposed, ProductQuantizer};
use nearlist_simd::Backend;
use rayon::prelude::*;

/// The share of a Gaussian's variance that about five levels lose.
const SCALAR_LOSS: f32 = 0.075;
const GAIN_ROWS: usize = 2048;

pub struct Design<'a> {
    pub dimension: usize,
    pub groups: usize,
    pub levels: &'a [u8],
    /// PQ with as many bytes, in place of FSQ.
    pub is_product: bool,
}

/// A matrix under which the squared error of an embedding is the mean squared error of its scores.
fn metric_of(mut frames: Vec<f32>, dimension: usize) -> Vec<f32> {
    let largest = frames.iter().fold(1e-20, |a: f32, b| a.max(b.abs()));
    scale(&mut frames, largest.recip());
    let mut axes = principal_axes(&frames, dimension);
    let usual = (axes.values.iter().sum::<f32>() / dimension as f32).max(1e-20);
    for (axis, value) in axes.vectors.chunks_exact_mut(dimension).zip(&axes.values) {
        // No direction is ignored for want of frames along it.
        scale(axis, (value / usual + 0.01).sqrt());
    }
    axes.vectors
}

/// Rows of weights that spread the widest axes evenly over `width` coordinates. An axis that is
/// scaled by σ^−½ shares the rounding noise in the way that makes its total least, and narrow axes
/// are dropped while that loses less than they would add to it.
fn scalar_weights(variances: &[f32], axes: &[f32], width: usize) -> Vec<f32> {
    let dimension = variances.len();
    let spreads: Vec<f32> = variances
        .iter()
        .map(|value| value.sqrt().max(1e-4 * variances[0].sqrt()).max(1e-10))
        .collect();
    let loss = |kept: usize| {
        variances[kept..].iter().sum::<f32>()
            + SCALAR_LOSS * spreads[..kept].iter().sum::<f32>().powi(2) / width as f32
    };
    let kept = (1..=width.min(dimension))
        .min_by(|&a, &b| loss(a).total_cmp(&loss(b)))
        .unwrap_or(1);
    let random = gaussians(&mut fastrand::Rng::with_seed(1), kept * width);
    let mut mixing = nearest_orthonormal(&random, width).unwrap_or(random);
    mixing
        .chunks_exact_mut(width)
        .zip(&spreads)
        .for_each(|(row, spread)| scale(row, spread.sqrt().recip()));
    cross_product(&mixing, width, &axes[..kept * dimension], dimension)
}

/// The factor and the offset before tanh with which levels follow a coordinate best.
fn scalar_gain(values: &[f32], levels: u8) -> (f32, f32) {
    let spread = (values.iter().map(|value| value * value).sum::<f32>() / values.len() as f32)
        .sqrt()
        .max(1e-10);
    // An even number of levels has a threshold, not a level, at its middle.
    let offset = -(f32::from(levels.is_multiple_of(2)) / (f32::from(levels - 1) * 1.001)).atanh();
    let fit = |gain: f32| {
        let coded = values
            .iter()
            .map(|value| level_value(level_of(value * gain + offset, levels), levels));
        let (mut sum, mut squares, mut products) = (0.0, 0.0, 0.0);
        for (coded, value) in coded.zip(values) {
            (sum, squares, products) = (
                sum + coded,
                squares + coded * coded,
                products + coded * value,
            );
        }
        products * products / (squares - sum * sum / values.len() as f32).max(1e-10)
    };
    let gains = (0..12)
        .map(|step| 0.35 * 1.15f32.powi(step) / spread)
        .map(|gain| (fit(gain), gain));
    (
        gains
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(1.0, |best| best.1),
        offset,
    )
}

/// Deals the axes among the codebooks so that each gets about the same product of variances.
fn product_weights(variances: &[f32], axes: &[f32], codebooks: usize) -> (Vec<f32>, Vec<usize>) {
    let dimension = variances.len();
    // Reverse water-filling: an axis under the water gets no bits, and only takes up room.
    let bits = |water: f32| {
        variances
            .iter()
            .map(move |value| (value / water).log2().max(0.0) / 2.0)
    };
    let levels = (0..200).map(|step| variances[0].max(1e-20) * 0.85f32.powi(step));
    let water = levels
        .take_while(|&water| bits(water).sum::<f32>() <= 4.0 * codebooks as f32)
        .last();
    let mut hands = vec![(0.0f32, Vec::new()); codebooks.min(dimension)];
    for (axis, bits) in bits(water.unwrap_or(1.0)).enumerate() {
        let lightest = hands
            .iter_mut()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there is a codebook");
        lightest.0 += bits.max(0.25);
        lightest
            .1
            .extend_from_slice(&axes[axis * dimension..][..dimension]);
    }
    let ends = hands.iter().scan(0, |end, hand| {
        *end += hand.1.len() / dimension;
        Some(*end)
    });
    let bounds = [0].into_iter().chain(ends).collect();
    (hands.into_iter().flat_map(|hand| hand.1).collect(), bounds)
}

/// The map from what the codes stand for that comes nearest to the centred rows.
fn least_squares(mut coded: Vec<f32>, width: usize, rows: &[f32], dimension: usize) -> Affine {
    let centre = mean(&coded, width);
    add_to_rows(&mut coded, &centre, -1.0);
    let mut moments = second_moments(&coded, width);
    let ridge = 1e-4 * moments.iter().step_by(width + 1).sum::<f32>() / width as f32 + 1e-12;
    moments
        .iter_mut()
        .step_by(width + 1)
        .for_each(|value| *value += ridge);
    let mut products = cross_product(&coded, width, rows, dimension);
    scale(&mut products, width as f32 / coded.len() as f32);
    let weights = solve(&moments, width, &products).unwrap_or_else(|| vec![0.0; width * dimension]);
    Affine::about(transposed(&weights, dimension), &centre)
}

/// The stored form of a quantizer. With `frames`, it keeps best the directions that those look along.
pub fn fit(backend: Backend, design: &Design, mut rows: Vec<f32>, frames: Vec<f32>) -> Vec<u8> {
    let (dimension, levels) = (design.dimension, design.levels.repeat(design.groups));
    let (centre, factor) = standardize(&mut rows, dimension);
    let metric = (!frames.is_empty()).then(|| metric_of(frames, dimension));
    let mut axes = match &metric {
        Some(metric) => principal_axes(&inner_products(&rows, metric, dimension), dimension),
        None => principal_axes(&rows, dimension),
    };
    if let Some(metric) = &metric {
        axes.vectors = product(&axes.vectors, metric, dimension);
    }
    let (mut weights, bounds) = match design.is_product {
        true => product_weights(&axes.values, &axes.vectors, levels.len()),
        false => (
            scalar_weights(&axes.values, &axes.vectors, levels.len()),
            Vec::new(),
        ),
    };
    let (width, mut coded) = (
        weights.len() / dimension,
        inner_products(&rows, &weights, dimension),
    );

    let mut offsets = vec![0.0; width];
    let codebooks = design
        .is_product
        .then(|| ProductQuantizer::train(backend, &coded, bounds, 16));
    if let Some(codebooks) = &codebooks {
        let codes = codebooks.encode(backend, &coded);
        let pairs = codes
            .chunks_exact(codebooks.codebooks())
            .zip(coded.chunks_exact_mut(width));
        pairs.for_each(|(codes, out)| codebooks.decode(codes, out));
    } else {
        let stride = width * (coded.len() / width).div_ceil(GAIN_ROWS);
        let column = |at: usize| {
            coded[at..]
                .iter()
                .step_by(stride)
                .copied()
                .collect::<Vec<f32>>()
        };
        let gains: Vec<_> = (0..width)
            .into_par_iter()
            .map(|at| scalar_gain(&column(at), levels[at]))
            .collect();
        for (value, (&(gain, offset), &levels)) in
            coded.iter_mut().zip(gains.iter().zip(&levels).cycle())
        {
            *value = level_value(level_of(*value * gain + offset, levels), levels);
        }
        weights
            .chunks_exact_mut(dimension)
            .zip(&gains)
            .for_each(|(row, gain)| scale(row, gain.0));
        offsets = gains.iter().map(|gain| gain.1).collect();
    }

    // The standardising is folded into both projections.
    let mut output = least_squares(coded, width, &rows, dimension);
    scale(&mut output.weights, factor.recip());
    scale(&mut output.offsets, factor.recip());
    add_to_rows(&mut output.offsets, &centre, 1.0);
    scale(&mut weights, factor);
    let mut input = Affine::about(weights, &centre);
    add_to_rows(&mut input.offsets, &offsets, 1.0);
    stored::to_bytes(&match codebooks {
        Some(codebooks) => QuantizerValues {
            input,
            output,
            codebooks,
            levels: Vec::new(),
        },
        None => QuantizerValues::scalar(input, output, levels),
    })
}
