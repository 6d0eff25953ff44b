//! The sums of a mini-batch, and the choice of the codewords that it may move.

use crate::model::quantizer::ProductQuantizer;
use nearlist_cuda::CellSums;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Which codewords a mini-batch updates: those where its quantization error is greatest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Budget {
    All,
    /// The paper's α.
    Subspaces(usize),
    /// The paper's λ: a share of all the sub-codewords.
    Share(f64),
}

/// A cell is one codeword of one codebook, and is numbered in that order.
#[derive(Clone, Deserialize, Serialize)]
pub struct Tally {
    pub(super) counts: Vec<f64>,
    /// The squared distances of each cell's rows from its codeword.
    errors: Vec<f64>,
    /// Laid out as the codewords are.
    pub(super) sums: Vec<f64>,
}

/// Where a codeword lies, in a quantizer whose codebooks have `size` codewords.
pub(super) fn place(coordinates: Range<usize>, size: usize, code: usize) -> Range<usize> {
    let start = coordinates.start * size + code * coordinates.len();
    start..start + coordinates.len()
}

pub(super) fn add(sums: &mut [f64], terms: &[f64], sign: f64) {
    sums.iter_mut()
        .zip(terms)
        .for_each(|(sum, term)| *sum += sign * term);
}

/// Marks the `count` greatest values. Ties go to the earlier.
fn greatest(values: &[f64], count: usize) -> Vec<bool> {
    let (mut order, mut marked) = (Vec::from_iter(0..values.len()), vec![false; values.len()]);
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order.iter().take(count).for_each(|&at| marked[at] = true);
    marked
}

impl Tally {
    pub fn new(quantizer: &ProductQuantizer) -> Self {
        let cells = quantizer.codebooks() * quantizer.size();
        Self {
            counts: vec![0.0; cells],
            errors: vec![0.0; cells],
            sums: vec![0.0; quantizer.codewords().len()],
        }
    }

    pub(super) fn fits(&self, quantizer: &ProductQuantizer) -> bool {
        let cells = quantizer.codebooks() * quantizer.size();
        (self.counts.len(), self.errors.len(), self.sums.len())
            == (cells, cells, quantizer.codewords().len())
    }

    pub fn add(&mut self, quantizer: &ProductQuantizer, row: &[f32], codes: &[u8]) {
        let size = quantizer.size();
        for (codebook, &code) in codes.iter().enumerate() {
            let (coordinates, code) = (quantizer.coordinates(codebook), usize::from(code));
            let place = place(coordinates.clone(), size, code);
            let pairs = row[coordinates]
                .iter()
                .zip(&quantizer.codewords()[place.clone()]);
            let mut error = 0.0;
            for (sum, (&value, &codeword)) in self.sums[place].iter_mut().zip(pairs) {
                *sum += f64::from(value);
                error += (f64::from(value) - f64::from(codeword)).powi(2);
            }
            self.counts[codebook * size + code] += 1.0;
            self.errors[codebook * size + code] += error;
        }
    }

    fn add_all(&mut self, terms: [&[f64]; 3], sign: f64) {
        let own = [&mut self.counts, &mut self.errors, &mut self.sums];
        own.into_iter()
            .zip(terms)
            .for_each(|(own, terms)| add(own, terms, sign));
    }

    /// Takes rows that a device has added up.
    pub(crate) fn add_sums(&mut self, rows: &CellSums) {
        self.add_all([&rows.counts, &rows.errors, &rows.sums], 1.0);
    }

    /// Leaves what has been added since `earlier` was a copy of this.
    pub fn subtract(&mut self, earlier: &Self) {
        self.add_all([&earlier.counts, &earlier.errors, &earlier.sums], -1.0);
    }

    /// Whether the budget covers each cell.
    pub(super) fn within(&self, budget: Budget, size: usize) -> Vec<bool> {
        match budget {
            Budget::All => vec![true; self.errors.len()],
            Budget::Share(share) => {
                greatest(&self.errors, (share * self.errors.len() as f64) as usize)
            }
            Budget::Subspaces(count) => {
                let errors: Vec<f64> = self
                    .errors
                    .chunks_exact(size)
                    .map(|cells| cells.iter().sum())
                    .collect();
                let chosen = greatest(&errors, count).into_iter();
                chosen
                    .flat_map(|is_chosen| std::iter::repeat_n(is_chosen, size))
                    .collect()
            }
        }
    }
}
