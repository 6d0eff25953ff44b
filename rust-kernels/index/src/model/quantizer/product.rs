//! Product quantization: each codebook covers its own stretch of the coordinates.

use super::transposed;
use crate::compute::Compute;
use nearlist_cuda::{Codebooks, Residuals};
use nearlist_simd::Backend;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const TRAINING_ROUNDS: usize = 16;

#[derive(Clone, Deserialize, Serialize)]
pub struct ProductQuantizer {
    /// Codebook `m` covers the coordinates `bounds[m]..bounds[m + 1]`.
    bounds: Vec<usize>,
    /// Each codebook in turn, one codeword after another.
    codewords: Vec<f32>,
}

/// Rounds of k-means over points that are given as one run of values for each coordinate. A
/// codeword that is left without points restarts at the one that `restarts` has for it that round.
fn improve_codebook(
    backend: Backend,
    columns: &[f32],
    points: usize,
    codewords: &mut [f32],
    restarts: &[u32],
) {
    let width = columns.len() / points;
    let (mut codes, mut counts) = (vec![0u8; points], vec![0u32; codewords.len() / width]);
    for restarts in restarts.chunks_exact(counts.len()) {
        backend.nearest_codewords(columns, codewords, &mut codes);
        counts.fill(0);
        codewords.fill(0.0);
        codes
            .iter()
            .for_each(|&code| counts[usize::from(code)] += 1);
        for (coordinate, column) in columns.chunks_exact(points).enumerate() {
            for (&code, value) in codes.iter().zip(column) {
                codewords[usize::from(code) * width + coordinate] += value;
            }
        }
        let cells = codewords.chunks_exact_mut(width).zip(&counts);
        for ((codeword, &count), &restart) in cells.zip(restarts) {
            for (coordinate, value) in codeword.iter_mut().enumerate() {
                *value = match count {
                    0 => columns[coordinate * points + restart as usize],
                    _ => *value / count as f32,
                };
            }
        }
    }
}

impl ProductQuantizer {
    /// Bounds that share `dimension` coordinates as evenly as they can be.
    pub fn even_bounds(dimension: usize, codebooks: usize) -> Vec<usize> {
        (0..=codebooks)
            .map(|at| at * dimension / codebooks)
            .collect()
    }

    /// `codewords` holds each codebook in turn, one codeword after another.
    pub fn new(bounds: Vec<usize>, codewords: Vec<f32>) -> Self {
        Self { bounds, codewords }
    }

    pub fn train(
        compute: impl Into<Compute>,
        residuals: &[f32],
        bounds: Vec<usize>,
        size: usize,
    ) -> Self {
        // From equal codewords, the first round restarts all but one at random points.
        let codewords = vec![0.0; bounds[bounds.len() - 1] * size];
        let mut quantizer = Self::new(bounds, codewords);
        quantizer.improve(compute, residuals, TRAINING_ROUNDS + 1);
        quantizer
    }

    /// Goes on training from the present codewords.
    pub fn improve(&mut self, compute: impl Into<Compute>, residuals: &[f32], rounds: usize) {
        let (compute, dimension, size) = (compute.into(), self.dimension(), self.size());
        let (points, columns) = (
            residuals.len() / dimension,
            transposed(residuals, dimension),
        );
        let mut random = fastrand::Rng::with_seed(rounds as u64);
        let restarts = Vec::from_iter((0..rounds * size).map(|_| random.usize(..points) as u32));
        let device = compute.device_for(points);
        if let Some(moved) = device.and_then(|on| on.improve(&columns, self.parts(), &restarts)) {
            self.codewords = moved;
            return;
        }
        let codebooks = self.bounds.par_windows(2).flat_map_iter(|range| {
            let mut codewords = self.codewords[range[0] * size..range[1] * size].to_vec();
            improve_codebook(
                compute.backend,
                &columns[range[0] * points..range[1] * points],
                points,
                &mut codewords,
                &restarts,
            );
            codewords
        });
        self.codewords = codebooks.collect();
    }

    pub fn coordinates(&self, codebook: usize) -> std::ops::Range<usize> {
        self.bounds[codebook]..self.bounds[codebook + 1]
    }

    pub fn codebooks(&self) -> usize {
        self.bounds.len() - 1
    }

    fn dimension(&self) -> usize {
        self.bounds[self.codebooks()]
    }

    /// The codewords in a codebook.
    pub fn size(&self) -> usize {
        self.codewords.len() / self.dimension()
    }

    pub fn codewords(&self) -> &[f32] {
        &self.codewords
    }

    /// As a device takes them.
    pub(crate) fn parts(&self) -> Codebooks<'_> {
        Codebooks {
            bounds: &self.bounds,
            codewords: &self.codewords,
        }
    }

    pub(crate) fn codewords_mut(&mut self) -> &mut [f32] {
        &mut self.codewords
    }

    /// Adds a codebook for one more coordinate.
    pub(crate) fn push_scalars(&mut self, codebook: &[f32]) {
        self.bounds.push(self.dimension() + 1);
        self.codewords.extend_from_slice(codebook);
    }

    pub(crate) fn pop_scalars(&mut self) -> Vec<f32> {
        let start = self.codewords.len() - self.size();
        self.bounds.pop();
        self.codewords.split_off(start)
    }

    pub fn has_shape(&self, dimension: usize, size: usize) -> bool {
        self.bounds.first() == Some(&0)
            && self.bounds.last() == Some(&dimension)
            && self.bounds.is_sorted_by(|a, b| a < b)
            && self.codewords.len() == dimension * size
    }

    /// One code for each codebook, row after row.
    pub fn encode(&self, compute: impl Into<Compute>, residuals: &[f32]) -> Vec<u8> {
        let (compute, rows) = (compute.into(), residuals.len() / self.dimension());
        let whole = Residuals {
            rows: residuals,
            lists: None,
            list_lengths: None,
        };
        let device = compute.device_for(rows);
        if let Some(codes) = device.and_then(|on| on.encode(whole, self.parts())) {
            return codes;
        }
        let (backend, size, codebooks) = (compute.backend, self.size(), self.codebooks());
        let mut codes = vec![0; rows * codebooks];
        // A tile's columns stay in cache; its odd size keeps them out of each other's cache sets.
        const TILE: usize = 192;
        let mut found = [0; TILE];
        let tiles = residuals.chunks(TILE * self.dimension());
        for (tile, codes) in tiles.zip(codes.chunks_mut(TILE * codebooks)) {
            let (points, columns) = (codes.len() / codebooks, transposed(tile, self.dimension()));
            for (codebook, range) in self.bounds.windows(2).enumerate() {
                backend.nearest_codewords(
                    &columns[range[0] * points..range[1] * points],
                    &self.codewords[range[0] * size..range[1] * size],
                    &mut found[..points],
                );
                for (row, &code) in codes.chunks_exact_mut(codebooks).zip(&found) {
                    row[codebook] = code;
                }
            }
        }
        codes
    }

    pub fn decode(&self, codes: &[u8], out: &mut [f32]) {
        let size = self.size();
        let dimension = self.codewords.len() / size;
        for (range, &code) in self.bounds.windows(2).zip(codes) {
            let width = range[1] - range[0];
            let start = range[0] * size + usize::from(code) * width;
            let codeword = &self.codewords[start..];
            let rest = &mut out[range[0]..];
            // A copy of a fixed length needs no call, and the next codeword overwrites its excess.
            match (rest.first_chunk_mut::<8>(), codeword.first_chunk::<8>()) {
                (Some(to), Some(from)) if width <= 8 && range[0] + 8 <= dimension => *to = *from,
                _ => rest[..width].copy_from_slice(&codeword[..width]),
            }
        }
    }

    pub fn table_columns(&self) -> Vec<f32> {
        let size = self.size();
        let codebooks = self.bounds.windows(2).flat_map(|range| {
            transposed(
                &self.codewords[range[0] * size..range[1] * size],
                range[1] - range[0],
            )
        });
        codebooks.collect()
    }

    pub fn build_tables(&self, backend: Backend, query: &[f32], columns: &[f32], out: &mut [f32]) {
        backend.build_tables(query, columns, &self.bounds, out);
    }

    /// ‖codeword‖² for each entry of the tables. Codebooks share no coordinates, so these sum to
    /// the squared norm of a decoded code.
    pub fn squared_norms(&self) -> Vec<f32> {
        let size = self.size();
        let codewords = self.bounds.windows(2).flat_map(|range| {
            self.codewords[range[0] * size..range[1] * size].chunks_exact(range[1] - range[0])
        });
        codewords
            .map(|codeword| codeword.iter().map(|value| value * value).sum())
            .collect()
    }
}
