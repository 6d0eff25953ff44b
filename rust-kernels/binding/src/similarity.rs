//! The cosines between the candidates of one search.

use crate::sparse::SparseMatrix;
use napi::bindgen_prelude::{Either, Float32Array};
use napi_derive::napi;
use nearlist_index::similarity::{dense_products, normalize, sparse_product};
use nearlist_index::sparse::SparseRows;
use nearlist_simd::Backend;

/// Copies of some vectors, each of length 1.
#[napi]
pub struct Similarities {
    values: Vec<f32>,
    /// How many values each has.
    counts: Vec<u32>,
    /// Empty if they are dense.
    indices: Vec<u32>,
}

#[napi]
impl Similarities {
    #[napi(constructor, catch_unwind)]
    pub fn new(vectors: Either<Float32Array, SparseMatrix>, rows: u32) -> Self {
        let mut own = match vectors {
            Either::A(dense) => Self {
                counts: vec![dense.len() as u32 / rows; rows as usize],
                indices: Vec::new(),
                values: dense.to_vec(),
            },
            Either::B(sparse) => Self {
                counts: sparse.counts.to_vec(),
                indices: sparse.indices.to_vec(),
                values: sparse.values.to_vec(),
            },
        };
        let mut start = 0;
        for &count in &own.counts {
            normalize(&mut own.values[start..][..count as usize]);
            start += count as usize;
        }
        own
    }

    /// The cosine of each vector with one of them.
    #[napi(catch_unwind)]
    pub fn to_row(&self, row: u32) -> Float32Array {
        let row = row as usize;
        if self.indices.len() != self.values.len() {
            let dimension = self.counts[0] as usize;
            return dense_products(Backend::fastest(), &self.values, dimension, row).into();
        }
        let rows = SparseRows {
            counts: &self.counts,
            indices: &self.indices,
            values: &self.values,
        };
        let rows = Vec::from_iter(rows.each());
        Vec::from_iter(rows.iter().map(|&other| sparse_product(rows[row], other))).into()
    }
}
