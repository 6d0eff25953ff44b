//! Turns a phrase's embedding into 4-bit codes, and a frame into the tables that score them.
//!
//! Finite scalar quantization (FSQ) and PQ have one form here: project, pick an entry from each of
//! several tables of 16, and project back. Under FSQ a table is the levels of one coordinate.

use crate::matrices::{dot, Affine, Packed};
use crate::{stored, Result};
use nearlist_index::model::quantizer::{transposed, ProductQuantizer};
use nearlist_simd::{Backend, NIBBLE_GROUP};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Deserialize, Serialize)]
pub(super) struct QuantizerValues {
    pub input: Affine,
    pub output: Affine,
    pub codebooks: ProductQuantizer,
    /// Of each coordinate under FSQ, and empty under PQ.
    pub levels: Vec<u8>,
}

/// Which of `levels` a coordinate gets, counted from the lowest. The paper's ⌊l/2⌋ tanh(x) would
/// give an even l one level too many, so this is the bound of Mentzer et al., which it cites.
pub(super) fn level_of(value: f32, levels: u8) -> u8 {
    let reach = f32::from(levels - 1) * 1.001 / 2.0;
    let offset = if levels.is_multiple_of(2) { 0.5 } else { 0.0 };
    let bounded = (value + (offset / reach).atanh()).tanh() * reach - offset;
    ((bounded.round_ties_even() + f32::from(levels / 2)) as u8).min(levels - 1)
}

/// Within [−1, 1].
pub(super) fn level_value(level: u8, levels: u8) -> f32 {
    (f32::from(level.min(levels - 1)) - f32::from(levels / 2)) / f32::from(levels / 2)
}

impl QuantizerValues {
    pub fn scalar(input: Affine, output: Affine, levels: Vec<u8>) -> Self {
        let codewords = levels
            .iter()
            .flat_map(|&levels| (0..16).map(move |level| level_value(level, levels)));
        let codebooks = ProductQuantizer::new((0..=levels.len()).collect(), codewords.collect());
        Self {
            input,
            output,
            codebooks,
            levels,
        }
    }
}

/// The projections of a trained model, each group's after the last's.
pub struct GroupedProjections<'a> {
    /// For each group, a row of weights for each of its levels.
    pub input_weights: &'a [f32],
    pub input_biases: &'a [f32],
    /// For each coordinate of the embedding, a weight for each of its group's levels.
    pub output_weights: &'a [f32],
    pub output_biases: &'a [f32],
}

impl GroupedProjections<'_> {
    /// The stored form of the quantizer, in which each projection is one block-diagonal matrix.
    pub fn to_bytes(&self, groups: usize, levels: &[u8]) -> Vec<u8> {
        let spread = |weights: &[f32], offsets: &[f32], columns: usize| {
            let (width, height) = (columns / groups, offsets.len() / groups);
            let mut dense = vec![0.0; offsets.len() * columns];
            for (row, own) in weights.chunks_exact(width).enumerate() {
                dense[row * columns + row / height * width..][..width].copy_from_slice(own);
            }
            Affine {
                weights: dense,
                offsets: offsets.to_vec(),
            }
        };
        stored::to_bytes(&QuantizerValues::scalar(
            spread(
                self.input_weights,
                self.input_biases,
                self.output_biases.len(),
            ),
            spread(
                self.output_weights,
                self.output_biases,
                self.input_biases.len(),
            ),
            levels.repeat(groups),
        ))
    }
}

pub struct PhraseQuantizer {
    backend: Backend,
    values: QuantizerValues,
    input: Packed,
    /// The transpose of the output projection, which takes a frame to the codes' space.
    frame_input: Packed,
    table_columns: Vec<f32>,
}

impl PhraseQuantizer {
    pub fn from_bytes(backend: Backend, bytes: &[u8], dimension: usize) -> Result<Self> {
        let values = stored::from_bytes(
            bytes,
            "the quantizer of the phrases",
            |values: &QuantizerValues| {
                let (width, levels) = (values.input.outputs(), &values.levels);
                values.input.has_shape(dimension, width)
                    && values.output.has_shape(width, dimension)
                    && values.codebooks.has_shape(width, 16)
                    && (levels.is_empty()
                        || [levels.len(), values.codebooks.codebooks()] == [width; 2])
                    && levels.iter().all(|levels| (2..=16).contains(levels))
            },
        )?;
        let width = values.input.outputs();
        let back = Affine {
            weights: transposed(&values.output.weights, width),
            offsets: vec![0.0; width],
        };
        Ok(Self {
            backend,
            input: values.input.packed(backend),
            frame_input: back.packed(backend),
            table_columns: values.codebooks.table_columns(),
            values,
        })
    }

    pub fn codebooks(&self) -> usize {
        self.values.codebooks.codebooks()
    }

    pub fn code_bytes(&self) -> usize {
        self.codebooks().div_ceil(2)
    }

    /// Two codes in a byte, the earlier one in the low bits.
    pub fn encode(&self, embeddings: &[f32]) -> Vec<u8> {
        let QuantizerValues {
            input,
            codebooks,
            levels,
            ..
        } = &self.values;
        let parts = embeddings
            .par_chunks(192 * input.inputs())
            .flat_map_iter(|rows| {
                let projected = self.input.apply(rows);
                let codes = match levels.is_empty() {
                    true => codebooks.encode(self.backend, &projected),
                    false => projected
                        .iter()
                        .zip(levels.iter().cycle())
                        .map(|(&value, &levels)| level_of(value, levels))
                        .collect(),
                };
                let pairs = codes
                    .chunks_exact(self.codebooks())
                    .flat_map(|row| row.chunks(2));
                pairs
                    .map(|pair| pair[0] | pair.get(1).unwrap_or(&0) << 4)
                    .collect::<Vec<u8>>()
            });
        parts.collect()
    }

    /// Tables of negated scores, padded to whole groups, and the score that every phrase starts from.
    pub fn tables(&self, frame: &[f32]) -> (Vec<f32>, f64) {
        let mut projected = self.frame_input.apply(frame);
        projected.iter_mut().for_each(|value| *value = -*value);
        let mut tables = vec![0.0; 16 * self.codebooks()];
        self.values.codebooks.build_tables(
            self.backend,
            &projected,
            &self.table_columns,
            &mut tables,
        );
        tables.resize(tables.len().next_multiple_of(16 * NIBBLE_GROUP), 0.0);
        (tables, dot(frame, &self.values.output.offsets))
    }
}
