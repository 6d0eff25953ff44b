//! Residual and additive quantization: every codebook covers all the coordinates.

use super::transposed;
use crate::compute::Compute;
use crate::model::centroids::{CentroidScores, CentroidValues, Centroids, SCORED_TOGETHER};
use crate::model::kmeans;
use crate::{Progress, Result};
use nearlist_algebra as algebra;
use nearlist_simd::{key_id, key_score, score_key, Backend};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const RESIDUAL_BEAM: usize = 5;
const ADDITIVE_BEAM: usize = SCORED_TOGETHER;
const REFINING_ROUNDS: usize = 4;
/// Least squares pulls each codeword towards its old value as hard as this many rows would. That
/// makes the solution unique, and keeps the coarse-to-fine order that the beam search relies on.
const INERTIA: f32 = 4.0;
const ROWS_PER_TASK: usize = 256;

#[derive(Clone, Deserialize, Serialize)]
pub struct AdditiveQuantizer {
    dimension: usize,
    /// The codewords in a codebook.
    size: usize,
    /// How many partial codes encoding keeps after each codebook.
    beam: usize,
    /// Each codebook in turn, one codeword after another.
    codewords: Vec<f32>,
}

/// The best partial codes of one row, best first.
#[derive(Clone, Default)]
struct Beam {
    /// What each leaves of the row.
    residuals: Vec<f32>,
    codes: Vec<u8>,
}

impl Beam {
    fn new(row: &[f32]) -> Self {
        Self {
            residuals: row.to_vec(),
            codes: Vec::new(),
        }
    }

    /// Extends every partial code by every codeword, and keeps the best `width`.
    fn extended(&self, codebook: &Centroids, width: usize, scores: &mut CentroidScores) -> Self {
        let (backend, dimension, size) = (codebook.backend, codebook.dimension, codebook.count());
        let residuals = self.residuals.chunks_exact(dimension);
        codebook.score(residuals.clone(), scores);
        let (mut best, mut found) = (Vec::new(), Vec::new());
        let mut worst = f32::MAX;
        for (entry, residual) in residuals.enumerate() {
            let energy = backend.dot(residual, residual);
            found.clear();
            backend.collect_at_most(
                scores.row(entry),
                (worst - energy).min(f32::MAX),
                &mut found,
            );
            let keys = found.iter().map(|&key| {
                score_key(key_score(key) + energy, (entry * size) as u32 + key_id(key))
            });
            best.extend(keys);
            if best.len() > width {
                worst = key_score(*best.select_nth_unstable(width - 1).1);
                best.truncate(width);
            }
        }
        best.sort_unstable();
        best.extend(best.is_empty().then_some(0));

        let (mut next, length) = (
            Self::default(),
            self.codes.len() * dimension / self.residuals.len(),
        );
        for choice in best.iter().map(|&key| key_id(key) as usize) {
            let (entry, code) = (choice / size, choice % size);
            let left = self.residuals[entry * dimension..]
                .iter()
                .zip(codebook.get(code));
            next.residuals
                .extend(left.map(|(value, codeword)| value - codeword));
            next.codes.extend(&self.codes[entry * length..][..length]);
            next.codes.push(code as u8);
        }
        next
    }
}

/// k-means on ever more of the principal axes, each stage starting from the last. On residuals,
/// which are nearly noise, plain k-means gives many codewords a single row.
fn train_codebook(compute: Compute, values: &[f32], dimension: usize, size: usize) -> Vec<f32> {
    let rows: Vec<&[f32]> = values.chunks_exact(dimension).collect();
    let Some(axes) = crate::model::training::principal_axes(values, dimension) else {
        return kmeans::lloyd(compute, &rows, size, 16).0;
    };
    let rotated = algebra::product(values, &transposed(&axes.vectors, dimension), dimension);
    let leading = |width| {
        rotated
            .chunks_exact(dimension)
            .map(|row| &row[..width])
            .collect::<Vec<_>>()
    };
    let mut assigned = kmeans::lloyd(compute, &leading(dimension.min(2)), size, 6).1;
    let widths = std::iter::successors(Some(4), |width| Some(width * 2))
        .take_while(|&width| width < dimension);
    for width in widths {
        assigned = kmeans::resume(compute, &leading(width), assigned, size, 4).1;
    }
    kmeans::resume(compute, &rows, assigned, size, 6).0
}

impl AdditiveQuantizer {
    /// Residual quantization: each codebook is learned on what the beam leaves after the others.
    pub fn train_residual(
        compute: impl Into<Compute>,
        residuals: &[f32],
        dimension: usize,
        (codebooks, size): (usize, usize),
        progress: &Progress,
    ) -> Result<Self> {
        let mut beams: Vec<Beam> = residuals.chunks_exact(dimension).map(Beam::new).collect();
        let (compute, mut codewords) = (compute.into(), Vec::new());
        for _ in 0..codebooks {
            progress.check()?;
            let left = beams
                .iter()
                .flat_map(|beam| beam.residuals.iter().take(2 * dimension));
            let values =
                train_codebook(compute, &left.copied().collect::<Vec<_>>(), dimension, size);
            codewords.extend_from_slice(&values);
            let codebook =
                Centroids::new(compute.backend, &CentroidValues::Floats(values), dimension);
            beams
                .par_iter_mut()
                .for_each_init(CentroidScores::default, |scores, beam| {
                    *beam = beam.extended(&codebook, RESIDUAL_BEAM, scores);
                });
        }
        Ok(Self {
            dimension,
            size,
            beam: RESIDUAL_BEAM,
            codewords,
        })
    }

    /// Additive quantization: alternates beam search for the codes with least squares for all the
    /// codebooks at once.
    pub fn refined(
        mut self,
        backend: Backend,
        residuals: &[f32],
        progress: &Progress,
    ) -> Result<Self> {
        self.beam = ADDITIVE_BEAM;
        for _ in 0..REFINING_ROUNDS {
            progress.check()?;
            let codes = self.encode(backend, residuals);
            if let Some(codewords) = self.least_squares(residuals, &codes) {
                self.codewords = codewords;
            }
        }
        Ok(self)
    }

    fn least_squares(&self, residuals: &[f32], codes: &[u8]) -> Option<Vec<f32>> {
        let (dimension, unknowns) = (self.dimension, self.codebooks() * self.size);
        let mut together = vec![0.0; unknowns * unknowns];
        together
            .iter_mut()
            .step_by(unknowns + 1)
            .for_each(|diagonal| *diagonal = INERTIA);
        let mut sums: Vec<f32> = self.codewords.iter().map(|value| value * INERTIA).collect();
        for (row, codes) in residuals
            .chunks_exact(dimension)
            .zip(codes.chunks_exact(self.codebooks()))
        {
            let used = codes
                .iter()
                .enumerate()
                .map(|(at, &code)| at * self.size + usize::from(code));
            for codeword in used.clone() {
                used.clone()
                    .for_each(|other| together[codeword * unknowns + other] += 1.0);
                sums[codeword * dimension..]
                    .iter_mut()
                    .zip(row)
                    .for_each(|(sum, value)| *sum += value);
            }
        }
        algebra::solve(&together, unknowns, &sums)
    }

    pub fn codebooks(&self) -> usize {
        self.codewords.len() / (self.size * self.dimension)
    }

    pub fn has_shape(&self, dimension: usize, size: usize) -> bool {
        (self.dimension, self.size) == (dimension, size)
            && (1..=SCORED_TOGETHER).contains(&self.beam)
            && !self.codewords.is_empty()
            && self.codewords.len().is_multiple_of(size * dimension)
    }

    fn each_codebook(&self) -> impl Iterator<Item = &[f32]> {
        self.codewords.chunks_exact(self.size * self.dimension)
    }

    pub fn encode(&self, backend: Backend, residuals: &[f32]) -> Vec<u8> {
        let pack = |values: &[f32]| {
            Centroids::new(
                backend,
                &CentroidValues::Floats(values.to_vec()),
                self.dimension,
            )
        };
        let codebooks: Vec<Centroids> = self.each_codebook().map(pack).collect();
        let parts = residuals
            .par_chunks(ROWS_PER_TASK * self.dimension)
            .flat_map_iter(|rows| {
                let mut beams: Vec<Beam> =
                    rows.chunks_exact(self.dimension).map(Beam::new).collect();
                let mut scores = CentroidScores::default();
                // Codebook by codebook, so that each stays in cache for all the rows.
                for codebook in &codebooks {
                    beams
                        .iter_mut()
                        .for_each(|beam| *beam = beam.extended(codebook, self.beam, &mut scores));
                }
                beams
                    .into_iter()
                    .flat_map(|beam| beam.codes.into_iter().take(codebooks.len()))
            });
        parts.collect()
    }

    pub fn decode(&self, codes: &[u8], out: &mut [f32]) {
        out.fill(0.0);
        for (codebook, &code) in self.each_codebook().zip(codes) {
            let codeword = &codebook[usize::from(code) * self.dimension..];
            out.iter_mut()
                .zip(codeword)
                .for_each(|(sum, value)| *sum += value);
        }
    }

    pub fn table_columns(&self) -> Vec<f32> {
        self.each_codebook()
            .flat_map(|codebook| transposed(codebook, self.dimension))
            .collect()
    }

    pub fn build_tables(&self, backend: Backend, query: &[f32], columns: &[f32], out: &mut [f32]) {
        let codebooks = columns.chunks_exact(self.size * self.dimension);
        for (columns, table) in codebooks.zip(out.chunks_exact_mut(self.size)) {
            backend.build_tables(query, columns, &[0, self.dimension], table);
        }
    }
}
