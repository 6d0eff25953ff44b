//! A fixed set of vectors, laid out so that other vectors can be multiplied by all of them.
//!
//! The vectors are cut into strips of one register. A strip holds coordinate 0 of each of its
//! vectors, then coordinate 1, and so on; a byte panel holds coordinates two at a time.

use crate::Backend;

/// The kernels take up to this many strips at once.
pub(crate) const STRIP_GROUP: usize = 4;

/// Gives `offset[j] + row · vector[j]` in single precision.
pub struct FloatPanel {
    pub(crate) backend: Backend,
    pub(crate) dimension: usize,
    pub(crate) values: Vec<f32>,
    pub(crate) offsets: Vec<f32>,
}

/// Pads to whole strip groups with infinity, so that padding is never the nearest.
fn padded(backend: Backend, offsets: &[f32]) -> Vec<f32> {
    let mut offsets = offsets.to_vec();
    let group = STRIP_GROUP * backend.float_lanes();
    offsets.resize(offsets.len().next_multiple_of(group), f32::INFINITY);
    offsets
}

impl FloatPanel {
    /// Packs row-major `vectors`, each multiplied by `scale`.
    pub fn new(backend: Backend, vectors: &[f32], scale: f32, offsets: &[f32]) -> Self {
        let dimension = vectors.len() / offsets.len();
        let (lanes, offsets) = (backend.float_lanes(), padded(backend, offsets));
        let mut values = vec![0.0; offsets.len() * dimension];
        for (at, vector) in vectors.chunks_exact(dimension).enumerate() {
            let start = at / lanes * lanes * dimension + at % lanes;
            for (coordinate, value) in vector.iter().enumerate() {
                values[start + coordinate * lanes] = value * scale;
            }
        }
        Self {
            backend,
            dimension,
            values,
            offsets,
        }
    }

    /// How many results each row gets, padding included.
    pub fn width(&self) -> usize {
        self.offsets.len()
    }

    pub fn memory_bytes(&self) -> usize {
        (self.values.len() + self.offsets.len()) * 4
    }

    /// Writes `width()` results for each row.
    pub fn multiply(&self, rows: &[&[f32]], out: &mut [f32]) {
        assert!(rows.iter().all(|row| row.len() == self.dimension));
        assert!(out.len() >= rows.len() * self.width());
        self.backend.multiply_floats(self, rows, out);
    }
}

/// Gives `offset[j] + row · vector[j]` with the vectors rounded to bytes and the rows to 16 bits:
/// a quarter of the memory of a float panel, and nearly twice the speed.
pub struct BytePanel {
    pub(crate) backend: Backend,
    pub(crate) pairs: usize,
    pub(crate) values: Vec<i8>,
    pub(crate) scales: Vec<f32>,
    pub(crate) offsets: Vec<f32>,
}

impl BytePanel {
    /// Packs row-major `vectors`, of which vector `j` stands for its bytes times `scales[j]`.
    pub fn new(backend: Backend, vectors: &[i8], scales: &[f32], offsets: &[f32]) -> Self {
        let dimension = vectors.len() / offsets.len();
        let (lanes, pairs) = (backend.float_lanes(), dimension.div_ceil(2));
        let offsets = padded(backend, offsets);
        let mut values = vec![0; offsets.len() * pairs * 2];
        for (at, vector) in vectors.chunks_exact(dimension).enumerate() {
            let start = at / lanes * lanes * pairs + at % lanes;
            for (coordinate, &value) in vector.iter().enumerate() {
                values[(start + coordinate / 2 * lanes) * 2 + coordinate % 2] = value;
            }
        }
        let mut scales = scales.to_vec();
        scales.resize(offsets.len(), 0.0);
        Self {
            backend,
            pairs,
            values,
            scales,
            offsets,
        }
    }

    /// How many results each row gets, padding included.
    pub fn width(&self) -> usize {
        self.offsets.len()
    }

    /// How many values a row has: the dimension, made even.
    pub fn row_length(&self) -> usize {
        self.pairs * 2
    }

    /// The largest magnitude in a row for which no sum can wrap.
    pub fn row_limit(&self) -> f32 {
        Self::row_limit_for(self.row_length())
    }

    pub fn row_limit_for(dimension: usize) -> f32 {
        (i32::MAX as usize / (128 * dimension)).min(i16::MAX as usize) as f32
    }

    pub fn memory_bytes(&self) -> usize {
        self.values.len() + self.offsets.len() * 8
    }

    /// Writes `width()` results for each row. A row stands for its values times its scale.
    pub fn multiply(&self, rows: &[(&[i16], f32)], out: &mut [f32]) {
        assert!(rows.iter().all(|(row, _)| row.len() == self.row_length()));
        assert!(out.len() >= rows.len() * self.width());
        self.backend.multiply_bytes(self, rows, out);
    }
}
