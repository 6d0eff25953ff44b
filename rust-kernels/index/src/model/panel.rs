//! Multiplies rows by a fixed set of vectors, which are held as floats or as bytes.

use nearlist_simd::{Backend, BytePanel, FloatPanel};

/// The most rows to multiply at once: whole tiles for both kernels, whose results stay in cache.
pub const SCORED_TOGETHER: usize = 12;

pub enum Panel {
    Floats(FloatPanel),
    /// A row is multiplied by the weights, coordinate by coordinate, before it is rounded.
    Bytes(BytePanel, Vec<f32>),
}

/// The results for some rows, and the working memory to get them.
#[derive(Default)]
pub struct Products {
    rounded: Vec<i16>,
    values: Vec<f32>,
    width: usize,
}

impl Products {
    /// The results of one of the rows, perhaps padded with infinity.
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.width..][..self.width]
    }

    pub fn room(&mut self, rows: usize, width: usize) -> &mut [f32] {
        self.width = width;
        if self.values.len() < rows * width {
            self.values.resize(rows * width, 0.0);
        }
        &mut self.values[..rows * width]
    }
}

/// Rounds each of the row-major vectors, divided by `weights`, to bytes with a scale of its own.
pub fn to_bytes(vectors: &[f32], weights: &[f32]) -> (Vec<i8>, Vec<f32>) {
    let (mut bytes, mut scales) = (Vec::with_capacity(vectors.len()), Vec::new());
    for vector in vectors.chunks_exact(weights.len()) {
        let weighted = vector
            .iter()
            .zip(weights)
            .map(|(value, weight)| value / weight);
        let scale = weighted.clone().fold(1e-30, |a: f32, b| a.max(b.abs())) / 127.0;
        bytes.extend(weighted.map(|value| (value / scale).round() as i8));
        scales.push(scale);
    }
    (bytes, scales)
}

impl Panel {
    pub fn memory_bytes(&self) -> usize {
        match self {
            Self::Floats(panel) => panel.memory_bytes(),
            Self::Bytes(panel, _) => panel.memory_bytes(),
        }
    }

    /// Takes up to `SCORED_TOGETHER` rows.
    pub fn multiply<'a>(
        &self,
        backend: Backend,
        rows: impl Iterator<Item = &'a [f32]>,
        out: &mut Products,
    ) -> usize {
        let (mut held, mut count) = ([&[][..]; SCORED_TOGETHER], 0);
        for row in rows {
            held[count] = row;
            count += 1;
        }
        match self {
            Self::Floats(panel) => panel.multiply(&held[..count], out.room(count, panel.width())),
            Self::Bytes(panel, weights) => {
                let mut values = std::mem::take(&mut out.rounded);
                values.resize(count * panel.row_length(), 0);
                let mut rounded = [(&[][..], 0.0); SCORED_TOGETHER];
                for (at, row) in values.chunks_exact_mut(panel.row_length()).enumerate() {
                    let scale = backend.round_row(held[at], weights, panel.row_limit(), row);
                    rounded[at] = (row, scale);
                }
                panel.multiply(&rounded[..count], out.room(count, panel.width()));
                out.rounded = values;
            }
        }
        count
    }
}
