//! The one scale on which every code path measures distance.

use nearlist_simd::{Backend, Comparison, Row};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    L2,
    /// Searched as `L2` over unit vectors, where 1 − cos is half the squared distance.
    Cosine,
    Dot,
}

impl Metric {
    /// The distance that users see, from the value that rows are ranked by.
    pub fn distance(self, rank_value: f64) -> f64 {
        match self {
            Self::L2 => rank_value.sqrt(),
            Self::Cosine => (rank_value / 2.0).min(2.0),
            Self::Dot => rank_value + 0.0,
        }
    }
}

/// The vectors of one collection, and the instruction set that computes on them.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub backend: Backend,
    pub dimension: usize,
    pub metric: Metric,
}

/// Sums outside this range may have overflowed or underflowed in single precision.
const TRUSTED_SUMS: std::ops::Range<f32> = 1e-28..1e37;

impl Space {
    /// Brings row-major vectors into the form that is compared: unit length under cosine.
    pub fn prepare<'a>(&self, vectors: impl Into<Cow<'a, [f32]>>) -> Cow<'a, [f32]> {
        let mut vectors = vectors.into();
        if self.metric == Metric::Cosine {
            for vector in vectors.to_mut().chunks_exact_mut(self.dimension) {
                self.normalize(vector);
            }
        }
        vectors
    }

    pub(crate) fn norm(&self, vector: &[f32]) -> f64 {
        self.compare(Comparison::InnerProduct, vector, Row::F32(vector), 1.0)
            .sqrt()
    }

    /// Scales a vector to unit length, unless it is zero.
    pub(crate) fn normalize(&self, vector: &mut [f32]) {
        let norm = self.norm(vector);
        if norm > 0.0 {
            let factor = norm.recip();
            for value in vector {
                *value = (f64::from(*value) * factor) as f32;
            }
        }
    }

    /// The squared distance, or the negated inner product, of a prepared query and `scale * row`.
    #[inline(always)]
    pub fn rank_value(&self, query: &[f32], row: Row, scale: f32) -> f64 {
        match self.metric {
            Metric::Dot => -self.compare(Comparison::InnerProduct, query, row, scale),
            _ => self.compare(Comparison::SquaredDistance, query, row, scale),
        }
    }

    #[inline(always)]
    fn compare(&self, comparison: Comparison, query: &[f32], row: Row, scale: f32) -> f64 {
        let sum = self.backend.compare(comparison, query, row, scale);
        if TRUSTED_SUMS.contains(&sum.abs()) {
            f64::from(sum)
        } else {
            compare_in_double(comparison, query, row, scale)
        }
    }
}

#[cold]
fn compare_in_double(comparison: Comparison, query: &[f32], row: Row, scale: f32) -> f64 {
    let terms = query.iter().enumerate().map(|(at, &left)| {
        let stored = match row {
            Row::F32(values) => f64::from(values[at]),
            Row::F16(values) => half::f16::from_bits(values[at]).to_f64(),
            Row::I8(values) => f64::from(values[at]),
        };
        let (left, right) = (f64::from(left), stored * f64::from(scale));
        match comparison {
            Comparison::SquaredDistance => (left - right) * (left - right),
            Comparison::InnerProduct => left * right,
        }
    });
    terms.sum()
}
