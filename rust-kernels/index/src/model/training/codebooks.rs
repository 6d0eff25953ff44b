//! Learns the quantizer of the residuals, and the rotation that suits it.

use super::allocation::{Allocation, Budget};
use super::{principal_axes, QuantizerKind, TrainingOptions};
use crate::compute::Compute;
use crate::model::quantizer::{transposed, AdditiveQuantizer, ProductQuantizer, Quantizer};
use crate::{Progress, Result};
use nearlist_algebra as algebra;

/// Without a number of codebooks, additive codes get this many bits.
const ADDITIVE_CODE_BITS: usize = 128;
const ROTATION_ROUNDS: usize = 32;
/// A rotation costs each query some time, so it has to leave at most this share of the error.
const WORTHWHILE_ERROR: f32 = 0.95;

pub struct Residuals<'a> {
    pub compute: Compute,
    pub values: &'a [f32],
    pub dimension: usize,
}

pub struct Codebooks {
    pub quantizer: Quantizer,
    /// Orthonormal rows, which the quantizer expects residuals to have been multiplied by.
    pub rotation: Option<Vec<f32>>,
    /// The mean squared error of a code.
    pub error: f32,
}

pub fn rotate(values: &[f32], rotation: &[f32], dimension: usize) -> Vec<f32> {
    algebra::product(values, &transposed(rotation, dimension), dimension)
}

impl Residuals<'_> {
    fn rotated(&self, rotation: Option<&Vec<f32>>) -> Vec<f32> {
        rotation.map_or_else(
            || self.values.to_vec(),
            |rotation| rotate(self.values, rotation, self.dimension),
        )
    }

    fn measured(&self, quantizer: Quantizer, rotation: Option<Vec<f32>>) -> Codebooks {
        let values = self.rotated(rotation.as_ref());
        let decoded =
            quantizer.decode_all(&quantizer.encode(self.compute, &values), self.dimension);
        let rows = values
            .chunks_exact(self.dimension)
            .zip(decoded.chunks_exact(self.dimension));
        let errors = rows.map(|(row, decoded)| self.compute.backend.squared_distance(row, decoded));
        Codebooks {
            quantizer,
            rotation,
            error: errors.sum::<f32>() / (values.len() / self.dimension) as f32,
        }
    }

    fn product(&self, bounds: Vec<usize>, size: usize, rotation: Option<Vec<f32>>) -> Codebooks {
        let quantizer =
            ProductQuantizer::train(self.compute, &self.rotated(rotation.as_ref()), bounds, size);
        self.measured(Quantizer::Product(quantizer), rotation)
    }

    fn axes_in_order(&self, axes: &[f32], order: impl Iterator<Item = usize>) -> Vec<f32> {
        order
            .flat_map(|axis| &axes[axis * self.dimension..][..self.dimension])
            .copied()
            .collect()
    }

    /// Product quantization of the principal axes, with more codebooks for the wider ones, unless
    /// the coordinates as they are do nearly as well.
    fn automatic(&self, bits: usize, budget: &Budget, rotation_is_free: bool) -> Option<Codebooks> {
        let axes = principal_axes(self.values, self.dimension)?;
        let (order, bounds) = Allocation::new(&axes.values, bits, budget, false).dealt();
        let even = ProductQuantizer::even_bounds(self.dimension, bounds.len() - 1);
        let rotated = self.product(
            bounds,
            1 << bits,
            Some(self.axes_in_order(&axes.vectors, order.into_iter())),
        );

        let plain = (!rotation_is_free).then(|| self.product(even, 1 << bits, None));
        Some(
            plain
                .filter(|plain| rotated.error >= WORTHWHILE_ERROR * plain.error)
                .unwrap_or(rotated),
        )
    }

    /// OPQ (Ge et al., 2013): alternates k-means with the rotation that best fits the codes.
    fn optimized(&self, bounds: Vec<usize>, size: usize, progress: &Progress) -> Result<Codebooks> {
        let (compute, dimension, codebooks) = (self.compute, self.dimension, bounds.len() - 1);
        // It starts from the principal axes, dealt out in turn so that codebooks get even shares.
        let mut order: Vec<usize> = (0..dimension).collect();
        order.sort_by_key(|axis| {
            if axis / codebooks % 2 == 0 {
                axis % codebooks
            } else {
                codebooks - 1 - axis % codebooks
            }
        });
        let dealt = principal_axes(self.values, dimension)
            .map(|axes| self.axes_in_order(&axes.vectors, order.into_iter()));
        let starts = [None, dealt].map(|rotation| self.product(bounds.clone(), size, rotation));
        let mut rotation = starts
            .into_iter()
            .min_by(|a, b| a.error.total_cmp(&b.error))
            .and_then(|start| start.rotation);

        let mut quantizer =
            ProductQuantizer::train(compute, &self.rotated(rotation.as_ref()), bounds, size);
        for _ in 0..ROTATION_ROUNDS {
            progress.check()?;
            let rotated = self.rotated(rotation.as_ref());
            quantizer.improve(compute, &rotated, 1);
            let product = Quantizer::Product(quantizer.clone());
            let decoded = product.decode_all(&product.encode(compute, &rotated), dimension);
            let agreement = algebra::cross_product(&decoded, dimension, self.values, dimension);
            rotation = algebra::nearest_orthonormal(&agreement, dimension).or(rotation);
        }
        quantizer.improve(compute, &self.rotated(rotation.as_ref()), 2);
        Ok(self.measured(Quantizer::Product(quantizer), rotation))
    }

    /// `automatic` is given if the rows may be rotated, with whether they already are.
    pub fn train(
        &self,
        options: &TrainingOptions,
        automatic: Option<(Budget, bool)>,
        progress: &Progress,
    ) -> Result<Codebooks> {
        let (dimension, bits, size) = (self.dimension, options.bits, 1 << options.bits);
        if let Some(codebooks) =
            automatic.and_then(|(budget, is_free)| self.automatic(bits, &budget, is_free))
        {
            return Ok(codebooks);
        }
        let two_bits_each = (2 * dimension).div_ceil(bits).max(dimension.min(8));
        let even =
            ProductQuantizer::even_bounds(dimension, options.codebooks.unwrap_or(two_bits_each));
        let additive = || {
            let codebooks = options
                .codebooks
                .unwrap_or(two_bits_each.min(ADDITIVE_CODE_BITS / bits));
            AdditiveQuantizer::train_residual(
                self.compute,
                self.values,
                dimension,
                (codebooks, size),
                progress,
            )
        };
        Ok(match options.quantizer {
            QuantizerKind::Automatic | QuantizerKind::Product => self.product(even, size, None),
            QuantizerKind::Optimized => self.optimized(even, size, progress)?,
            QuantizerKind::Residual => self.measured(Quantizer::Additive(additive()?), None),
            QuantizerKind::Additive => self.measured(
                Quantizer::Additive(additive()?.refined(
                    self.compute.backend,
                    self.values,
                    progress,
                )?),
                None,
            ),
        })
    }
}
