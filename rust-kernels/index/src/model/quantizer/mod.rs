//! Turns residuals into codes, and queries into the tables that score those codes.

mod product;

pub use product::ProductQuantizer;

use nearlist_simd::Backend;
use serde::{Deserialize, Serialize};

/// A code picks one codeword from each codebook, and stands for their sum.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Quantizer {
    Product(ProductQuantizer),
}

impl Quantizer {
    pub fn codebooks(&self) -> usize {
        match self {
            Self::Product(quantizer) => quantizer.codebooks(),
        }
    }

    pub fn has_shape(&self, dimension: usize, size: usize) -> bool {
        match self {
            Self::Product(quantizer) => quantizer.has_shape(dimension, size),
        }
    }

    /// One code for each codebook, row after row.
    pub fn encode(&self, backend: Backend, residuals: &[f32]) -> Vec<u8> {
        match self {
            Self::Product(quantizer) => quantizer.encode(backend, residuals),
        }
    }

    pub fn decode(&self, codes: &[u8], out: &mut [f32]) {
        match self {
            Self::Product(quantizer) => quantizer.decode(codes, out),
        }
    }

    /// The codewords, times `scale`, laid out for `build_tables`.
    pub fn table_columns(&self, scale: f32) -> Vec<f32> {
        match self {
            Self::Product(quantizer) => quantizer.table_columns(scale),
        }
    }

    /// The inner product of a query with every codeword, one codebook after another.
    pub fn build_tables(&self, backend: Backend, query: &[f32], columns: &[f32], out: &mut [f32]) {
        match self {
            Self::Product(quantizer) => quantizer.build_tables(backend, query, columns, out),
        }
    }

    /// A table whose entries sum to the squared norm of a decoded code.
    pub fn squared_norms(&self) -> Vec<f32> {
        match self {
            Self::Product(quantizer) => quantizer.squared_norms(),
        }
    }
}
