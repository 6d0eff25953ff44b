//! Product quantization: each codebook covers its own stretch of the coordinates.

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

/// Turns row-major values into one run of values for each coordinate.
fn transposed(values: &[f32], dimension: usize) -> Vec<f32> {
    let rows = values.len() / dimension;
    let mut columns = vec![0.0; values.len()];
    // Sixteen rows at a time fill whole cache lines of the result.
    for (tile, together) in values.chunks(16 * dimension).enumerate() {
        for coordinate in 0..dimension {
            let out = &mut columns[coordinate * rows + tile * 16..];
            for (out, row) in out.iter_mut().zip(together.chunks_exact(dimension)) {
                *out = row[coordinate];
            }
        }
    }
    columns
}

/// k-means over `points` points, given as one run of values for each coordinate.
fn train_codebook(backend: Backend, columns: &[f32], points: usize, size: usize) -> Vec<f32> {
    let width = columns.len() / points;
    let mut random = fastrand::Rng::with_seed(size as u64);
    let (mut codewords, mut codes) = (vec![0.0; size * width], vec![0u8; points]);
    let mut counts = vec![0u32; size];
    for round in 0..=TRAINING_ROUNDS {
        for (codeword, &count) in codewords.chunks_exact_mut(width).zip(&counts) {
            let restart = random.usize(..points);
            for (coordinate, value) in codeword.iter_mut().enumerate() {
                *value = match count {
                    0 => columns[coordinate * points + restart],
                    _ => *value / count as f32,
                };
            }
        }
        if round == TRAINING_ROUNDS {
            break;
        }
        backend.nearest_codewords(columns, &codewords, &mut codes);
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
    }
    codewords
}

impl ProductQuantizer {
    /// Bounds that share `dimension` coordinates as evenly as they can be.
    pub fn even_bounds(dimension: usize, codebooks: usize) -> Vec<usize> {
        (0..=codebooks)
            .map(|at| at * dimension / codebooks)
            .collect()
    }

    pub fn train(backend: Backend, residuals: &[f32], bounds: Vec<usize>, size: usize) -> Self {
        let dimension = bounds[bounds.len() - 1];
        let (points, columns) = (
            residuals.len() / dimension,
            transposed(residuals, dimension),
        );
        let codebooks = bounds.par_windows(2).flat_map_iter(|range| {
            train_codebook(
                backend,
                &columns[range[0] * points..range[1] * points],
                points,
                size,
            )
        });
        Self {
            codewords: codebooks.collect(),
            bounds,
        }
    }

    pub fn codebooks(&self) -> usize {
        self.bounds.len() - 1
    }

    fn dimension(&self) -> usize {
        self.bounds[self.codebooks()]
    }

    fn size(&self) -> usize {
        self.codewords.len() / self.dimension()
    }

    pub fn has_shape(&self, dimension: usize, size: usize) -> bool {
        self.bounds.first() == Some(&0)
            && self.bounds.last() == Some(&dimension)
            && self.bounds.is_sorted_by(|a, b| a < b)
            && self.codewords.len() == dimension * size
    }

    /// One code for each codebook, row after row.
    pub fn encode(&self, backend: Backend, residuals: &[f32]) -> Vec<u8> {
        let (size, codebooks) = (self.size(), self.codebooks());
        let mut codes = vec![0; residuals.len() / self.dimension() * codebooks];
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
        for (range, &code) in self.bounds.windows(2).zip(codes) {
            let width = range[1] - range[0];
            let start = range[0] * size + usize::from(code) * width;
            out[range[0]..range[1]].copy_from_slice(&self.codewords[start..start + width]);
        }
    }

    /// The codewords as `build_tables` takes them, times `scale`.
    pub fn table_columns(&self, scale: f32) -> Vec<f32> {
        let size = self.size();
        let codebooks = self.bounds.windows(2).flat_map(|range| {
            transposed(
                &self.codewords[range[0] * size..range[1] * size],
                range[1] - range[0],
            )
        });
        codebooks.map(|value| value * scale).collect()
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
