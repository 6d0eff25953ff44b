//! What is learned from the data: a projection, centroids and a quantizer.

mod assigner;
pub mod centroids;
mod correction;
mod encoding;
pub mod kmeans;
mod multi_index;
pub mod norms;
mod online;
mod panel;
pub mod projection;
pub mod quantizer;
mod reuse;
pub(crate) mod training;

pub use correction::Correction;
pub use encoding::{Encoded, RowTerms};
pub use training::{regroup, train, train_on, QuantizerKind, Regrouped, TrainingOptions};

use crate::compute::{Compute, Device};
use crate::{Error, Metric, Result, Space};
use assigner::Assigner;
use centroids::{CentroidValues, Centroids};
use nearlist_simd::Margin;
use norms::NormQuantizer;
use projection::{Projection, ProjectionValues};
use quantizer::Quantizer;
use serde::{Deserialize, Serialize};
use std::sync::OnceLock;

/// A model as it is stored, in MessagePack.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ModelValues {
    pub projection: ProjectionValues,
    pub centroids: CentroidValues,
    /// The mean squared distance of each list's rows from its centroid.
    pub spreads: Vec<f32>,
    /// The squared distance from each centroid beyond which a row is a stray. Empty for no limit.
    pub stray_limits: Vec<f32>,
    pub bits: usize,
    pub quantizer: Quantizer,
    /// With norm codebooks, the quantizer encodes directions.
    pub norms: Option<NormQuantizer>,
    /// How many times more encoding minds an error along a row than one across it.
    pub anisotropy: f32,
    /// The mean squared error of a code, where the rows' mean squared length is 1.
    pub quantization_error: f32,
    /// The mean relative error in the length of a decoded row.
    pub norm_error: f32,
    /// The mean squared distance of the training rows from their centroids.
    pub mean_spread: f32,
    /// Absent if entries hold only the energy along the axes that were cut.
    #[serde(default)]
    pub correction: Option<Correction>,
}

impl ModelValues {
    pub fn to_bytes(&self) -> Vec<u8> {
        rmp_serde::to_vec_named(self).expect("plain data always serializes")
    }

    pub fn from_bytes(bytes: &[u8], dimension: usize) -> Result<Self> {
        let values: Self = rmp_serde::from_slice(bytes)
            .map_err(|cause| Error::Corrupt(format!("the model does not decode: {cause}")))?;
        let (axes, lists) = (values.projection.axes.len(), values.spreads.len());
        let kept = if axes == 0 {
            dimension
        } else {
            axes / dimension
        };
        let sound = values.projection.mean.len() == dimension
            && axes % dimension == 0
            && kept <= dimension
            && lists > 0
            && [0, lists].contains(&values.stray_limits.len())
            && (4..=8).contains(&values.bits)
            && values.centroids.has_shape(lists, kept)
            && values
                .norms
                .as_ref()
                .is_none_or(|norms| norms.has_shape(lists, 1 << values.bits))
            && values.quantizer.has_shape(kept, 1 << values.bits);
        Error::unless(sound, "the parts of the model do not fit together")?;
        Ok(values)
    }
}

/// A model, ready to encode rows and to score queries.
///
/// With centroid c and decoded residual r, a row scores ‖c + r‖² + (‖q‖² − 2q·c) − 2q·r, which is
/// its squared distance. The first term is the row's bias, the second comes from routing, and the
/// third from one table for each query, whichever the list. `Dot` leaves out both squared norms.
/// With norm codebooks, the two inner products are multiplied by the row's factor, and ‖q‖² is
/// left out.
pub struct Model {
    pub space: Space,
    /// Takes large batches of rows and queries, if present.
    pub device: Option<&'static Device>,
    pub values: ModelValues,
    pub projection: Projection,
    pub centroids: Centroids,
    /// How far each list reaches beyond its centroid, in the units of a routing score.
    pub reaches: Vec<f32>,
    /// The codewords times −2.
    pub table_columns: Vec<f32>,
    /// Present if they sum to the squared length of a decoded residual, and a bias needs that.
    codeword_norms: Option<Vec<f32>>,
    assigner: OnceLock<Assigner>,
}

impl Model {
    pub fn new(space: Space, values: ModelValues) -> Self {
        let projection = Projection::new(
            space,
            &values.projection,
            matches!(values.centroids, CentroidValues::Floats(_)),
        );
        let reach = |&spread: &f32| match space.metric {
            Metric::Dot => 2.0 * (spread / projection.dimension as f32).sqrt(),
            _ => spread,
        };
        Self {
            space,
            device: None,
            reaches: values.spreads.iter().map(reach).collect(),
            centroids: Centroids::new(space.backend, &values.centroids, projection.dimension),
            projection,
            table_columns: values
                .quantizer
                .table_columns()
                .iter()
                .map(|value| -2.0 * value)
                .collect(),
            codeword_norms: match (&values.quantizer, &values.norms, space.metric) {
                (Quantizer::Product(quantizer), None, Metric::L2 | Metric::Cosine) => {
                    Some(quantizer.squared_norms())
                }
                _ => None,
            },
            assigner: OnceLock::new(),
            values,
        }
    }

    pub fn on(self, device: Option<&'static Device>) -> Self {
        Self { device, ..self }
    }

    pub fn compute(&self) -> Compute {
        Compute {
            backend: self.space.backend,
            device: self.device,
        }
    }

    pub fn lists(&self) -> usize {
        self.centroids.count()
    }

    /// With the norm codebooks.
    pub fn codebooks(&self) -> usize {
        self.values.quantizer.codebooks()
            + self
                .values
                .norms
                .as_ref()
                .map_or(0, NormQuantizer::codebooks)
    }

    /// What a list's centroid is divided by, to be the centre of its residuals.
    #[inline]
    pub fn list_length(&self, list: usize) -> f32 {
        self.values
            .norms
            .as_ref()
            .map_or(1.0, |norms| norms.list_lengths[list])
    }

    /// Whether a query's squared length is part of its scores.
    #[inline]
    pub fn scores_hold_energy(&self) -> bool {
        self.space.metric != Metric::Dot && self.values.norms.is_none()
    }

    /// The scores within some width of the one at `rank`. A code's error grows with the distance,
    /// so where scores are squared distances the width is relative to them.
    pub fn margin(&self, rank: usize, width: f32) -> Margin {
        let (relative, absolute) = match self.scores_hold_energy() {
            true => (width, width * self.values.quantization_error),
            false => (0.0, width),
        };
        Margin {
            rank,
            relative,
            absolute,
        }
    }

    pub fn code_bytes(&self) -> usize {
        (self.codebooks() * self.values.bits).div_ceil(8)
    }

    /// Whether the clusters are so tight that one table for each query would be too coarse. Each
    /// list then gets its own, from q − c, and a row's bias is ‖r‖².
    pub fn has_local_tables(&self) -> bool {
        self.centroids.is_precise() && self.scores_hold_energy()
    }

    /// How many entries `build_tables` writes.
    pub fn table_length(&self) -> usize {
        self.values.quantizer.codebooks() << self.values.bits
    }

    /// −2 × the inner product of a projected vector with every codeword, from `table_columns` or
    /// from tuned ones.
    pub fn build_tables(&self, projected: &[f32], columns: &[f32], out: &mut [f32]) {
        let (quantizer, out) = (&self.values.quantizer, &mut out[..self.table_length()]);
        quantizer.build_tables(self.space.backend, projected, columns, out);
    }

    /// The mean of the data, if it is several times longer than the rows are from it.
    pub fn distant_mean(&self) -> Option<Vec<f32>> {
        let ProjectionValues { mean, scale, .. } = &self.values.projection;
        (self.space.norm(mean) * f64::from(*scale) > 2.0).then(|| mean.clone())
    }

    pub fn memory_bytes(&self) -> usize {
        self.centroids.memory_bytes()
            + 2 * self.projection.memory_bytes()
            + self.table_columns.len() * 8
    }
}
