//! Sparse vectors.

use crate::postings::{Extremes, Scoring};

/// Coordinates that are all different, and their values.
#[derive(Clone, Copy)]
pub struct Sparse<'a> {
    pub indices: &'a [u32],
    pub values: &'a [f32],
}

/// Sparse vectors one after another.
#[derive(Clone, Copy, Default)]
pub struct SparseRows<'a> {
    pub counts: &'a [u32],
    pub indices: &'a [u32],
    pub values: &'a [f32],
}

impl<'a> SparseRows<'a> {
    pub fn each(self) -> impl Iterator<Item = Sparse<'a>> {
        self.counts.iter().scan(0, move |end, &count| {
            let own = *end..*end + count as usize;
            *end = own.end;
            Some(Sparse {
                indices: &self.indices[own.clone()],
                values: &self.values[own],
            })
        })
    }
}

/// Inner products. A posting's value is a float32.
pub struct Products;

impl Scoring for Products {
    /// The value, and its opposite.
    fn extremes(value: u32) -> Extremes {
        [f32::from_bits(value), -f32::from_bits(value)]
    }

    #[inline(always)]
    fn score(&self, value: u32) -> f32 {
        f32::from_bits(value)
    }

    fn bound(&self, weight: f32, [highest, opposite_of_lowest]: Extremes) -> f32 {
        (weight * highest).max(-weight * opposite_of_lowest)
    }
}
