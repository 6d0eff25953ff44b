//! Takes vectors into the space where lists and codes live: centred, scaled to about unit length,
//! and perhaps rotated and cut to fewer coordinates.

use super::panel::{self, Panel, Products, SCORED_TOGETHER};
use crate::{Metric, Space};
use nearlist_simd::{BytePanel, FloatPanel};
use serde::{Deserialize, Serialize};

/// Values are held within this, so that no square of one overflows.
const FAR: f32 = 1e12;

#[derive(Clone, Deserialize, Serialize)]
pub struct ProjectionValues {
    /// Zero under `Dot`, where moving the rows would gain nothing.
    pub mean: Vec<f32>,
    pub scale: f32,
    /// Orthonormal rows, one for each coordinate that is kept. Empty for no rotation.
    pub axes: Vec<f32>,
}

impl ProjectionValues {
    /// Appends the vector that projects to this one, and has nothing along the axes that were cut.
    pub fn invert(&self, projected: &[f32], out: &mut Vec<f32>) {
        let (start, unit) = (out.len(), self.scale.recip());
        out.extend_from_slice(&self.mean);
        let vector = &mut out[start..];
        if self.axes.is_empty() {
            return vector
                .iter_mut()
                .zip(projected)
                .for_each(|(value, part)| *value += part * unit);
        }
        for (axis, part) in self.axes.chunks_exact(self.mean.len()).zip(projected) {
            vector
                .iter_mut()
                .zip(axis)
                .for_each(|(value, along)| *value += along * (part * unit));
        }
    }
}

pub struct Projection {
    space: Space,
    scale: f32,
    scaled_mean: Vec<f32>,
    axes: Option<Panel>,
    /// How many coordinates a projected vector has.
    pub dimension: usize,
}

/// Projected vectors, and the working memory to make them.
#[derive(Default)]
pub struct Projected {
    pub values: Vec<f32>,
    /// Each vector's squared length in the directions that were cut.
    pub dropped: Vec<f32>,
    centred: Vec<f32>,
    products: Products,
}

impl Projection {
    /// Unless it has to be `precise`, the axes are rounded to bytes. That bends the space by a
    /// fraction of a per cent, alike for rows and queries, and a query reads a quarter as much.
    pub fn new(space: Space, values: &ProjectionValues, precise: bool) -> Self {
        let kept = values.axes.len() / space.dimension;
        let (ones, zeros) = (vec![1.0; space.dimension], vec![0.0; kept]);
        let panel = || {
            if precise {
                return Panel::Floats(FloatPanel::new(space.backend, &values.axes, 1.0, &zeros));
            }
            let (bytes, scales) = panel::to_bytes(&values.axes, &ones);
            Panel::Bytes(BytePanel::new(space.backend, &bytes, &scales, &zeros), ones)
        };
        Self {
            space,
            scale: values.scale,
            scaled_mean: values.mean.iter().map(|mean| mean * values.scale).collect(),
            axes: (kept > 0).then(panel),
            dimension: if kept > 0 { kept } else { space.dimension },
        }
    }

    pub fn is_rotated(&self) -> bool {
        self.axes.is_some()
    }

    pub fn memory_bytes(&self) -> usize {
        self.axes.as_ref().map_or(0, Panel::memory_bytes)
    }

    /// Projects prepared rows.
    pub fn apply(&self, rows: &[f32], out: &mut Projected) {
        self.project(rows, out, |row, centred| {
            let moved = row.iter().zip(&self.scaled_mean);
            centred.extend(moved.map(|(x, mean)| (x * self.scale - mean).clamp(-FAR, FAR)));
        });
    }

    /// Projects prepared queries. The length of a `Dot` query changes no ranking, so it is set to 1.
    pub fn apply_to_queries(&self, queries: &[f32], out: &mut Projected) {
        if self.space.metric != Metric::Dot {
            return self.apply(queries, out);
        }
        self.project(queries, out, |query, centred| {
            let start = centred.len();
            centred.extend_from_slice(query);
            self.space.normalize(&mut centred[start..]);
        });
    }

    /// What a query's scan scores are multiplied by to estimate its rank values.
    pub fn score_unit(&self, prepared_query: &[f32]) -> f64 {
        let scale = f64::from(self.scale);
        match self.space.metric {
            Metric::Dot => self.space.norm(prepared_query) / (2.0 * scale),
            _ => (scale * scale).recip(),
        }
    }

    /// `centre` appends a row as it is to be rotated.
    fn project(&self, rows: &[f32], out: &mut Projected, centre: impl Fn(&[f32], &mut Vec<f32>)) {
        let (backend, full) = (self.space.backend, self.space.dimension);
        out.dropped.clear();
        out.values.clear();
        let Some(axes) = &self.axes else {
            out.dropped.resize(rows.len() / full, 0.0);
            return rows
                .chunks_exact(full)
                .for_each(|row| centre(row, &mut out.values));
        };
        for together in rows.chunks(SCORED_TOGETHER * full) {
            out.centred.clear();
            together
                .chunks_exact(full)
                .for_each(|row| centre(row, &mut out.centred));
            axes.multiply(backend, out.centred.chunks_exact(full), &mut out.products);
            for (at, row) in out.centred.chunks_exact(full).enumerate() {
                let kept = &out.products.row(at)[..self.dimension];
                out.values.extend_from_slice(kept);
                out.dropped.push(match self.dimension < full {
                    true => (backend.dot(row, row) - backend.dot(kept, kept)).max(0.0),
                    false => 0.0,
                });
            }
        }
    }
}
