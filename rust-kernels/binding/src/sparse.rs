//! Sparse vectors, as JavaScript passes them.

use napi::bindgen_prelude::{Float32Array, Uint32Array};
use napi_derive::napi;
use nearlist_memories::sparse::{self, SparseRows};

/// Sparse vectors one after another.
#[napi(object)]
pub struct SparseMatrix {
    pub counts: Uint32Array,
    pub indices: Uint32Array,
    pub values: Float32Array,
}

impl SparseMatrix {
    pub fn rows(&self) -> SparseRows<'_> {
        SparseRows {
            counts: &self.counts,
            indices: &self.indices,
            values: &self.values,
        }
    }
}

/// The positions of the `count` values of largest magnitude, ascending, leaving zeros out.
#[napi(catch_unwind)]
pub fn largest_values(values: &[f32], count: u32) -> Uint32Array {
    Uint32Array::new(sparse::largest(values, count as usize))
}
