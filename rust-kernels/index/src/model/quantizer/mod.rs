//! Turns residuals into codes, and queries into the tables that score those codes.

mod additive;
mod anisotropic;
mod product;

pub use additive::AdditiveQuantizer;
pub use anisotropic::AnisotropicEncoder;
pub use product::ProductQuantizer;

use crate::compute::Compute;
use nearlist_simd::Backend;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A code picks one codeword from each codebook, and stands for their sum. OPQ is `Product` behind
/// a rotation, which the model's projection holds.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Quantizer {
    Product(ProductQuantizer),
    Additive(AdditiveQuantizer),
}

macro_rules! for_either {
    ($quantizer:expr, $method:ident($($argument:expr),*)) => {
        match $quantizer {
            Quantizer::Product(inner) => inner.$method($($argument),*),
            Quantizer::Additive(inner) => inner.$method($($argument),*),
        }
    };
}

impl Quantizer {
    pub fn codebooks(&self) -> usize {
        for_either!(self, codebooks())
    }

    pub fn has_shape(&self, dimension: usize, size: usize) -> bool {
        for_either!(self, has_shape(dimension, size))
    }

    /// One code for each codebook, row after row.
    pub fn encode(&self, compute: impl Into<Compute>, residuals: &[f32]) -> Vec<u8> {
        match self {
            Self::Product(quantizer) => quantizer.encode(compute, residuals),
            Self::Additive(quantizer) => quantizer.encode(compute.into().backend, residuals),
        }
    }

    pub fn decode(&self, codes: &[u8], out: &mut [f32]) {
        for_either!(self, decode(codes, out))
    }

    /// The codewords as `build_tables` takes them: for each codebook, for each coordinate that it
    /// covers, that coordinate of every codeword.
    pub fn table_columns(&self) -> Vec<f32> {
        for_either!(self, table_columns())
    }

    /// The inner product of a query with every codeword, one codebook after another.
    pub fn build_tables(&self, backend: Backend, query: &[f32], columns: &[f32], out: &mut [f32]) {
        for_either!(self, build_tables(backend, query, columns, out))
    }

    /// The coordinates, out of `dimension`, that a codebook covers.
    pub fn coordinates(&self, codebook: usize, dimension: usize) -> Range<usize> {
        match self {
            Self::Product(quantizer) => quantizer.coordinates(codebook),
            Self::Additive(_) => 0..dimension,
        }
    }

    /// Every row's decoded code, end to end.
    pub fn decode_all(&self, codes: &[u8], dimension: usize) -> Vec<f32> {
        let mut decoded = vec![0.0; codes.len() / self.codebooks() * dimension];
        let rows = codes
            .chunks_exact(self.codebooks())
            .zip(decoded.chunks_exact_mut(dimension));
        rows.for_each(|(codes, out)| self.decode(codes, out));
        decoded
    }
}

/// Turns row-major values into one run of values for each coordinate.
pub fn transposed(values: &[f32], dimension: usize) -> Vec<f32> {
    let rows = values.len() / dimension;
    let mut columns = vec![0.0; values.len()];
    // Sixteen rows at a time fill whole cache lines of the result.
    for (tile, together) in values.chunks(16 * dimension).enumerate() {
        for coordinate in 0..dimension {
            let out = &mut columns[coordinate * rows + tile * 16..];
            for (out, row) in out.iter_mut().zip(together.chunks_exact(dimension)) {
                *out = row[coordinate];
            }
        }
    }
    columns
}
