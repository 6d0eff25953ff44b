//! A number for each row that brings its score nearer to its true distance from its neighbours.
//!
//! A code leaves out a part e of its row x = c + r + e. The true squared distance differs from the
//! score by ‖e‖² − 2(q − c − r)·e, and by the like along the axes that were cut. A query is unknown
//! when a row is encoded, but one that matters resembles the row, so part of that difference can be
//! foretold. How much depends on the data, and is fitted on pairs of neighbours.

use super::projection::Projected;
use super::Model;
use nearlist_algebra as algebra;
use serde::{Deserialize, Serialize};

const PARTS: usize = 4;
/// Fewer pairs would fit chance.
const LEAST_PAIRS: usize = 500;
/// Keeps the weight of a part that hardly varies near zero.
const RIDGE: f32 = 1e-4;
/// In mean squared errors. A row that its code describes far worse than most is an outlier, and a
/// query near it shares what the code leaves out. A larger term would hide it from that query.
const MOST_TERM: f32 = 3.0;

/// The energy along the axes that were cut, ‖e‖², c·e and r·e.
type Errors = [f32; PARTS];

/// The weight of each of a row's errors.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Correction([f32; PARTS]);

/// Measures what the codes of rows leave out.
pub(super) struct ErrorGauge<'a> {
    model: &'a Model,
    /// Of the row that was measured last: r, and then e.
    decoded: Vec<f32>,
    error: Vec<f32>,
}

impl<'a> ErrorGauge<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            decoded: vec![0.0; model.projection.dimension],
            error: vec![0.0; model.projection.dimension],
        }
    }

    /// Takes a projected row, and its energy along the axes that were cut.
    pub fn measure(&mut self, row: &[f32], dropped: f32, list: usize, codes: &[u8]) -> Errors {
        let centroid = self.model.centroids.get(list);
        self.model.values.quantizer.decode(codes, &mut self.decoded);
        let parts = row.iter().zip(centroid).zip(&self.decoded);
        for (error, ((value, centre), decoded)) in self.error.iter_mut().zip(parts) {
            *error = value - centre - decoded;
        }
        let along = |other: &[f32]| self.model.space.backend.dot(&self.error, other);
        [
            dropped,
            along(&self.error),
            along(centroid),
            along(&self.decoded),
        ]
    }
}

/// For each neighbour of a query, its errors and then how far its score falls short. Only their
/// differences from each other change a ranking, so the means are taken out.
fn observe(model: &Model, query: &[f32], rows: &[&[f32]], lists: &[u32]) -> Vec<[f32; PARTS + 1]> {
    let backend = model.space.backend;
    let dimension = model.projection.dimension;
    let scale = model.values.projection.scale;
    let mut projected = Projected::default();
    let together = [rows, &[query]].concat().concat();
    model.projection.apply(&together, &mut projected);
    let (values, own) = projected.values.split_at(rows.len() * dimension);
    let codes = model.codes(values, lists);

    let mut gauge = ErrorGauge::new(model);
    let mut decoded = vec![0.0; dimension];
    let mut observed = Vec::new();
    for (at, codes) in codes.chunks_exact(model.codebooks()).enumerate() {
        let list = lists[at] as usize;
        let row = &values[at * dimension..][..dimension];
        let [a, b, c, d] = gauge.measure(row, projected.dropped[at], list, codes);
        model.decode(list, codes, &mut decoded);
        let distance = backend.squared_distance(query, rows[at]) * scale * scale;
        let shortfall = distance - backend.squared_distance(own, &decoded);
        observed.push([a, b, c, d, shortfall]);
    }
    for part in 0..=PARTS {
        let mean = observed.iter().map(|own| own[part]).sum::<f32>() / rows.len() as f32;
        observed.iter_mut().for_each(|own| own[part] -= mean);
    }
    observed
}

impl Correction {
    /// `usual_error` is the mean squared error of a code.
    pub(super) fn term(&self, errors: Errors, usual_error: f32) -> f32 {
        let term: f32 = self.0.iter().zip(errors).map(|(a, b)| a * b).sum();
        term.min(MOST_TERM * usual_error)
    }

    /// Fits the weights by least squares, on the positions of some `rows` and of their neighbours.
    pub(super) fn fit<'a>(
        model: &Model,
        rows: &[&[f32]],
        lists: &[u32],
        neighbours: impl Iterator<Item = (usize, &'a [u32])>,
    ) -> Option<Self> {
        let mut errors = Vec::new();
        let mut shortfalls = Vec::new();
        for (query, near) in neighbours {
            let own_rows = Vec::from_iter(near.iter().map(|&at| rows[at as usize]));
            let own_lists = Vec::from_iter(near.iter().map(|&at| lists[at as usize]));
            for observed in observe(model, rows[query], &own_rows, &own_lists) {
                errors.extend_from_slice(&observed[..PARTS]);
                shortfalls.push(observed[PARTS]);
            }
        }
        if shortfalls.len() < LEAST_PAIRS {
            return None;
        }
        let mut moments = algebra::cross_product(&errors, PARTS, &errors, PARTS);
        let ridge = RIDGE * shortfalls.iter().map(|own| own * own).sum::<f32>();
        (0..PARTS).for_each(|part| moments[part * (PARTS + 1)] += ridge);
        let agreement = algebra::cross_product(&errors, PARTS, &shortfalls, 1);
        let weights: Errors = algebra::solve(&moments, PARTS, &agreement)?
            .try_into()
            .ok()?;
        let are_finite = weights.iter().all(|weight| weight.is_finite());
        are_finite.then_some(Self(weights))
    }
}
