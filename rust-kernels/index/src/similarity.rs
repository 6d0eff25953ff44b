//! The cosines between the candidates of one search, by which diverse hits are chosen.

use crate::sparse::Sparse;
use nearlist_simd::Backend;

/// Scales a vector to length 1, unless it is all zeros.
pub fn normalize(vector: &mut [f32]) {
    let energy: f64 = vector.iter().map(|&value| f64::from(value).powi(2)).sum();
    let length = energy.sqrt().max(f64::MIN_POSITIVE);
    for value in vector {
        *value = (f64::from(*value) / length) as f32;
    }
}

/// The inner product of each of some dense rows with one of them.
pub fn dense_products(backend: Backend, rows: &[f32], dimension: usize, row: usize) -> Vec<f32> {
    let one = &rows[row * dimension..][..dimension];
    let each = rows.chunks_exact(dimension);
    each.map(|other| backend.dot(one, other)).collect()
}

/// The indices of both must ascend.
pub fn sparse_product(a: Sparse, b: Sparse) -> f32 {
    let mut others = b.indices.iter().zip(b.values).peekable();
    let mut sum = 0.0;
    for (index, value) in a.indices.iter().zip(a.values) {
        while others.next_if(|other| other.0 < index).is_some() {}
        if let Some((_, other)) = others.next_if(|other| other.0 == index) {
            sum += value * other;
        }
    }
    sum
}
