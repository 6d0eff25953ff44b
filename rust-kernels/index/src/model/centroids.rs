//! Scores vectors against a set of centroids.

pub use super::panel::SCORED_TOGETHER;

use super::panel::{self, Panel, Products};
use nearlist_cuda::{Device, ResidentCentroids};
use nearlist_simd::{Backend, BytePanel, FloatPanel};
use serde::{Deserialize, Serialize};
use std::sync::OnceLock;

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
    /// Every direction times the first level, then every direction times the second, and so on.
    MultiIndex {
        directions: Box<CentroidValues>,
        levels: Vec<f32>,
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
        let (bytes, scales) = panel::to_bytes(values, &weights);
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

    /// The same kind of centroids, after a linear map of row-major vectors.
    pub fn mapped(&self, dimension: usize, map: &dyn Fn(&[f32]) -> Vec<f32>) -> Self {
        match self {
            Self::MultiIndex { directions, levels } => Self::MultiIndex {
                directions: Box::new(directions.mapped(dimension, map)),
                levels: levels.clone(),
            },
            _ => Self::new(
                map(&self.to_floats()),
                dimension,
                matches!(self, Self::Floats(_)),
            ),
        }
    }

    /// The centroids at the `kept` positions, unmoved, and then the `added` ones. A multi-index
    /// has no such form.
    pub fn regrouped(&self, kept: &[usize], added: &[f32], dimension: usize) -> Option<Self> {
        fn pick<T: Copy>(all: &[T], kept: &[usize], width: usize, added: &[T]) -> Vec<T> {
            let kept = kept.iter().flat_map(|at| &all[at * width..][..width]);
            kept.chain(added).copied().collect()
        }
        match self {
            Self::Floats(values) => Some(Self::Floats(pick(values, kept, dimension, added))),
            Self::Bytes {
                bytes,
                scales,
                weights,
            } => {
                let (added_bytes, added_scales) = panel::to_bytes(added, weights);
                Some(Self::Bytes {
                    bytes: pick(bytes, kept, dimension, &added_bytes),
                    scales: pick(scales, kept, 1, &added_scales),
                    weights: weights.clone(),
                })
            }
            Self::MultiIndex { .. } => None,
        }
    }

    pub fn has_shape(&self, count: usize, dimension: usize) -> bool {
        match self {
            Self::Floats(values) => values.len() == count * dimension,
            Self::MultiIndex { directions, levels } => {
                let is_whole =
                    (1..=256).contains(&levels.len()) && count.is_multiple_of(levels.len());
                is_whole && directions.has_shape(count / levels.len(), dimension)
            }
            Self::Bytes {
                bytes,
                scales,
                weights,
            } => {
                (bytes.len(), scales.len(), weights.len()) == (count * dimension, count, dimension)
            }
        }
    }

    pub(crate) fn to_floats(&self) -> Vec<f32> {
        match self {
            Self::Floats(values) => values.clone(),
            Self::MultiIndex { directions, levels } => {
                let directions = directions.to_floats();
                levels
                    .iter()
                    .flat_map(|level| directions.iter().map(move |value| value * level))
                    .collect()
            }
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

enum Scorer {
    Panel(Panel),
    MultiIndex {
        directions: Box<Centroids>,
        levels: Vec<f32>,
    },
}

pub struct Centroids {
    pub backend: Backend,
    pub dimension: usize,
    pub values: Vec<f32>,
    pub squared_norms: Vec<f32>,
    scorer: Scorer,
    resident: OnceLock<ResidentCentroids>,
}

/// The scores of some rows, and the working memory to get them.
#[derive(Default)]
pub struct CentroidScores {
    scores: Products,
    of_directions: Products,
}

impl CentroidScores {
    /// The scores of one of the rows, perhaps padded with infinity.
    pub fn row(&self, row: usize) -> &[f32] {
        self.scores.row(row)
    }
}

impl Centroids {
    pub fn new(backend: Backend, stored: &CentroidValues, dimension: usize) -> Self {
        let values = stored.to_floats();
        let centroids = values.chunks_exact(dimension);
        let squared_norms: Vec<f32> = centroids.map(|one| backend.dot(one, one)).collect();
        let scorer = match stored {
            CentroidValues::Floats(_) => Scorer::Panel(Panel::Floats(FloatPanel::new(
                backend,
                &values,
                -2.0,
                &squared_norms,
            ))),
            CentroidValues::Bytes {
                bytes,
                scales,
                weights,
            } => {
                let scales: Vec<f32> = scales.iter().map(|scale| -2.0 * scale).collect();
                Scorer::Panel(Panel::Bytes(
                    BytePanel::new(backend, bytes, &scales, &squared_norms),
                    weights.clone(),
                ))
            }
            CentroidValues::MultiIndex { directions, levels } => Scorer::MultiIndex {
                directions: Box::new(Self::new(backend, directions, dimension)),
                levels: levels.clone(),
            },
        };
        Self {
            backend,
            dimension,
            values,
            squared_norms,
            scorer,
            resident: OnceLock::new(),
        }
    }

    /// Their copy on the device, which is made when it is first wanted.
    pub(crate) fn resident(&self, device: &'static Device) -> Option<&ResidentCentroids> {
        self.resident.get().or_else(|| {
            let copy = ResidentCentroids::new(device, &self.values, &self.squared_norms)?;
            Some(self.resident.get_or_init(|| copy))
        })
    }

    pub fn count(&self) -> usize {
        self.squared_norms.len()
    }

    pub fn get(&self, centroid: usize) -> &[f32] {
        &self.values[centroid * self.dimension..][..self.dimension]
    }

    pub fn is_precise(&self) -> bool {
        matches!(self.scorer, Scorer::Panel(Panel::Floats(_)))
    }

    /// The directions and levels, if these are the centroids of a multi-index.
    pub fn multi_index(&self) -> Option<(&Self, &[f32])> {
        match &self.scorer {
            Scorer::MultiIndex { directions, levels } => Some((directions, levels)),
            Scorer::Panel(_) => None,
        }
    }

    /// The panel that rows are multiplied by.
    fn panel(&self) -> &Panel {
        match &self.scorer {
            Scorer::Panel(panel) => panel,
            Scorer::MultiIndex { directions, .. } => directions.panel(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.values[..]) + self.panel().memory_bytes()
    }

    /// Computes ‖c‖² − 2 row·c, which is the squared distance less ‖row‖², for each centroid and
    /// each of up to `SCORED_TOGETHER` rows.
    pub fn score<'a>(&self, rows: impl Iterator<Item = &'a [f32]>, out: &mut CentroidScores) {
        let Some((directions, levels)) = self.multi_index() else {
            self.panel().multiply(self.backend, rows, &mut out.scores);
            return;
        };
        let count = self
            .panel()
            .multiply(self.backend, rows, &mut out.of_directions);
        let cells = out
            .scores
            .room(count, self.count())
            .chunks_exact_mut(directions.count());
        for (at, (cells, level)) in cells.zip(levels.iter().cycle()).enumerate() {
            let scores = out
                .of_directions
                .row(at / levels.len())
                .iter()
                .zip(&directions.squared_norms);
            for (cell, (score, norm)) in cells.iter_mut().zip(scores) {
                *cell = level * (level * norm + score - norm);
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
