//! Scores vectors against a set of centroids.

use nearlist_simd::{Backend, BytePanel, FloatPanel};
use serde::{Deserialize, Serialize};

/// Centroids as they are stored.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum CentroidValues {
    Floats(Vec<f32>),
    /// Coordinate `i` of centroid `j` is `bytes[j][i] * scales[j] * weights[i]`. That product is
    /// the centroid itself, not an estimate of it, so scores from the bytes need no correction.
    Bytes {
        bytes: Vec<i8>,
        scales: Vec<f32>,
        weights: Vec<f32>,
    },
}

impl CentroidValues {
    /// Moves each centroid to the nearest point that bytes can hold.
    pub fn rounded(values: &[f32], dimension: usize) -> Self {
        let mut weights = vec![1e-30f32; dimension];
        for centroid in values.chunks_exact(dimension) {
            for (weight, value) in weights.iter_mut().zip(centroid) {
                *weight += value * value;
            }
        }
        // The fourth root of the energy shares the rounding error evenly between the wide
        // coordinates, which a common scale would favour, and the narrow ones.
        weights
            .iter_mut()
            .for_each(|weight| *weight = weight.sqrt().sqrt());
        let (mut bytes, mut scales) = (Vec::with_capacity(values.len()), Vec::new());
        for centroid in values.chunks_exact(dimension) {
            let weighted = centroid
                .iter()
                .zip(&weights)
                .map(|(value, weight)| value / weight);
            let scale = weighted.clone().fold(1e-30, |a: f32, b| a.max(b.abs())) / 127.0;
            bytes.extend(weighted.map(|value| (value / scale).round() as i8));
            scales.push(scale);
        }
        Self::Bytes {
            bytes,
            scales,
            weights,
        }
    }

    pub fn new(values: Vec<f32>, dimension: usize, precise: bool) -> Self {
        match precise {
            true => Self::Floats(values),
            false => Self::rounded(&values, dimension),
        }
    }

    pub fn is_precise(&self) -> bool {
        matches!(self, Self::Floats(_))
    }

    pub fn has_shape(&self, count: usize, dimension: usize) -> bool {
        match self {
            Self::Floats(values) => values.len() == count * dimension,
            Self::Bytes {
                bytes,
                scales,
                weights,
            } => {
                (bytes.len(), scales.len(), weights.len()) == (count * dimension, count, dimension)
            }
        }
    }

    fn to_floats(&self) -> Vec<f32> {
        match self {
            Self::Floats(values) => values.clone(),
            Self::Bytes {
                bytes,
                scales,
                weights,
            } => {
                let centroids = bytes.chunks_exact(weights.len()).zip(scales);
                let values = centroids.flat_map(|(bytes, scale)| {
                    let pairs = bytes.iter().zip(weights);
                    pairs.map(move |(&byte, weight)| f32::from(byte) * scale * weight)
                });
                values.collect()
            }
        }
    }
}

enum Panel {
    Floats(FloatPanel),
    Bytes { panel: BytePanel, weights: Vec<f32> },
}

pub struct Centroids {
    pub backend: Backend,
    pub dimension: usize,
    pub values: Vec<f32>,
    pub squared_norms: Vec<f32>,
    panel: Panel,
}

/// Working memory for scoring.
#[derive(Default)]
pub struct CentroidScores {
    rounded: Vec<i16>,
    scores: Vec<f32>,
    width: usize,
}

impl CentroidScores {
    /// The scores of one of the rows, padded with infinity.
    pub fn row(&self, row: usize) -> &[f32] {
        &self.scores[row * self.width..][..self.width]
    }
}

/// The most rows to score at once: whole tiles for both kernels, whose scores stay in cache.
pub const SCORED_TOGETHER: usize = 12;

impl Centroids {
    pub fn new(backend: Backend, stored: &CentroidValues, dimension: usize) -> Self {
        let values = stored.to_floats();
        let centroids = values.chunks_exact(dimension);
        let squared_norms: Vec<f32> = centroids.map(|one| backend.dot(one, one)).collect();
        let panel = match stored {
            CentroidValues::Floats(_) => {
                Panel::Floats(FloatPanel::new(backend, &values, -2.0, &squared_norms))
            }
            CentroidValues::Bytes {
                bytes,
                scales,
                weights,
            } => {
                let scales: Vec<f32> = scales.iter().map(|scale| -2.0 * scale).collect();
                Panel::Bytes {
                    panel: BytePanel::new(backend, bytes, &scales, &squared_norms),
                    weights: weights.clone(),
                }
            }
        };
        Self {
            backend,
            dimension,
            values,
            squared_norms,
            panel,
        }
    }

    pub fn count(&self) -> usize {
        self.squared_norms.len()
    }

    pub fn get(&self, centroid: usize) -> &[f32] {
        &self.values[centroid * self.dimension..][..self.dimension]
    }

    pub fn is_precise(&self) -> bool {
        matches!(self.panel, Panel::Floats(_))
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.values[..])
            + match &self.panel {
                Panel::Floats(panel) => panel.memory_bytes(),
                Panel::Bytes { panel, .. } => panel.memory_bytes(),
            }
    }

    /// Computes ‖c‖² − 2 row·c, which is the squared distance less ‖row‖², for each centroid and
    /// each of up to `SCORED_TOGETHER` rows.
    pub fn score<'a>(&self, rows: impl Iterator<Item = &'a [f32]>, out: &mut CentroidScores) {
        let (mut held, mut count) = ([&[][..]; SCORED_TOGETHER], 0);
        for row in rows {
            held[count] = row;
            count += 1;
        }
        out.width = match &self.panel {
            Panel::Floats(panel) => panel.width(),
            Panel::Bytes { panel, .. } => panel.width(),
        };
        if out.scores.len() < count * out.width {
            out.scores.resize(count * out.width, 0.0);
        }
        match &self.panel {
            Panel::Floats(panel) => panel.multiply(&held[..count], &mut out.scores),
            Panel::Bytes { panel, weights } => {
                out.rounded.resize(count * panel.row_length(), 0);
                let mut rounded = [(&[][..], 0.0); SCORED_TOGETHER];
                for (at, row) in out.rounded.chunks_exact_mut(panel.row_length()).enumerate() {
                    let scale = self
                        .backend
                        .round_row(held[at], weights, panel.row_limit(), row);
                    rounded[at] = (row, scale);
                }
                panel.multiply(&rounded[..count], &mut out.scores);
            }
        }
    }

    /// Calls `found` with each row's position, its nearest centroid and that centroid's score.
    pub fn nearest(&self, rows: &[&[f32]], mut found: impl FnMut(usize, usize, f32)) {
        let mut scores = CentroidScores::default();
        for (tile, together) in rows.chunks(SCORED_TOGETHER).enumerate() {
            self.score(together.iter().copied(), &mut scores);
            for row in 0..together.len() {
                let scores = scores.row(row);
                let best = self
                    .backend
                    .position_of_lowest(scores)
                    .min(self.count() - 1);
                found(tile * SCORED_TOGETHER + row, best, scores[best]);
            }
        }
    }
}
