//! The update rules. The paper moves a codeword z by Σ(x − z) / n. Keeping n·z in double precision
//! gives the same, and lets a row be taken out years later with no error piling up.

use super::tally::{place, Budget, Tally};
use crate::model::quantizer::ProductQuantizer;
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Deserialize, Serialize)]
pub struct Cells {
    /// How many rows carry each cell's code.
    pub(super) members: Vec<f64>,
    /// The paper's counters: how many of those its codeword is the mean of.
    weights: Vec<f64>,
    sums: Vec<f64>,
}

/// Each cell's number, and where its codeword lies.
fn places(quantizer: &ProductQuantizer) -> Vec<(usize, Range<usize>)> {
    let size = quantizer.size();
    let cells = 0..quantizer.codebooks() * size;
    cells
        .map(|cell| {
            (
                cell,
                place(quantizer.coordinates(cell / size), size, cell % size),
            )
        })
        .collect()
}

fn add(sums: &mut [f64], terms: &[f64], sign: f64) {
    sums.iter_mut()
        .zip(terms)
        .for_each(|(sum, term)| *sum += sign * term);
}

impl Cells {
    /// Cells that hold the rows which the codewords were trained for.
    pub fn new(initial: Tally) -> Self {
        Self {
            members: initial.counts.clone(),
            weights: initial.counts,
            sums: initial.sums,
        }
    }

    pub(super) fn fits(&self, quantizer: &ProductQuantizer) -> bool {
        let cells = quantizer.codebooks() * quantizer.size();
        (self.members.len(), self.weights.len(), self.sums.len())
            == (cells, cells, quantizer.codewords().len())
    }

    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// Takes rows in, and leaves the codewords for the next update to move.
    pub fn hold(&mut self, rows: &Tally) {
        add(&mut self.members, &rows.counts, 1.0);
        add(&mut self.weights, &rows.counts, 1.0);
        add(&mut self.sums, &rows.sums, 1.0);
    }

    fn settle(&self, quantizer: &mut ProductQuantizer, cell: usize, place: Range<usize>) {
        let codeword = &mut quantizer.codewords_mut()[place.clone()];
        for (value, sum) in codeword.iter_mut().zip(&self.sums[place]) {
            *value = (sum / self.weights[cell]) as f32;
        }
    }

    /// Takes new rows in. A cell outside the budget keeps its codeword and its counter.
    pub fn insert(&mut self, quantizer: &mut ProductQuantizer, rows: &Tally, budget: Budget) {
        add(&mut self.members, &rows.counts, 1.0);
        let is_chosen = rows.within(budget, quantizer.size());
        for (cell, place) in places(quantizer) {
            if is_chosen[cell] && rows.counts[cell] > 0.0 {
                self.weights[cell] += rows.counts[cell];
                add(
                    &mut self.sums[place.clone()],
                    &rows.sums[place.clone()],
                    1.0,
                );
                self.settle(quantizer, cell, place);
            }
        }
    }

    /// Takes rows out. The first `exact` codebooks must have taken in just what `rows` holds. In the
    /// others a codeword stays, and its counter falls in proportion, so that later rows move it
    /// sooner. A cell that is left empty keeps its codeword until its next row replaces it.
    pub fn remove(&mut self, quantizer: &mut ProductQuantizer, rows: &Tally, exact: usize) {
        for (cell, place) in places(quantizer) {
            let (count, members) = (rows.counts[cell], self.members[cell]);
            if count <= 0.0 {
                continue;
            }
            self.members[cell] = (members - count).max(0.0);
            if cell < exact * quantizer.size() && count < self.weights[cell] {
                self.weights[cell] -= count;
                add(
                    &mut self.sums[place.clone()],
                    &rows.sums[place.clone()],
                    -1.0,
                );
                self.settle(quantizer, cell, place);
            } else {
                let share = self.members[cell] / members.max(1.0);
                self.weights[cell] *= share;
                self.sums[place].iter_mut().for_each(|sum| *sum *= share);
            }
        }
    }

    /// The mean squared distance by which a change of codewords moves a decoded row.
    pub fn displacement(&self, before: &ProductQuantizer, after: &ProductQuantizer) -> f64 {
        let moves = places(before).into_iter().map(|(cell, place)| {
            let pairs = before.codewords()[place.clone()]
                .iter()
                .zip(&after.codewords()[place]);
            self.members[cell] * pairs.map(|(a, b)| f64::from(a - b).powi(2)).sum::<f64>()
        });
        moves.sum::<f64>() / self.members[..before.size()].iter().sum::<f64>().max(1.0)
    }
}
