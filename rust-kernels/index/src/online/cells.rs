//! The update rules. The paper moves a codeword z by Σ(x − z) / n. Keeping n·z in double precision
//! gives the same, and lets a row be taken out years later with no error piling up.

use super::tally::{add, place, Budget, Tally};
use crate::model::quantizer::ProductQuantizer;
use nearlist_cuda::{Device, Step};
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Deserialize, Serialize)]
pub struct Cells {
    /// How many rows carry each cell's code.
    pub(super) members: Vec<f64>,
    /// The paper's counters: how many of those its codeword is the mean of.
    weights: Vec<f64>,
    sums: Vec<f64>,
    #[serde(skip)]
    device: Option<&'static Device>,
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

/// A cell that a mini-batch leaves alone.
const NO_STEP: Step = Step {
    kept: 1.0,
    gained: 0.0,
    weight: 0.0,
};

impl Cells {
    /// Cells that hold the rows which the codewords were trained for.
    pub fn new(initial: Tally) -> Self {
        Self {
            members: initial.counts.clone(),
            weights: initial.counts,
            sums: initial.sums,
            device: None,
        }
    }

    /// The same cells, whose codewords are moved on a device.
    pub fn on(self, device: Option<&'static Device>) -> Self {
        Self { device, ..self }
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

    /// Brings the sums and the codewords up to the counters, by a step for each cell.
    fn take(&mut self, steps: &[Step], quantizer: &mut ProductQuantizer, rows: &Tally) {
        let sums = (&self.sums[..], &rows.sums[..]);
        let on_device = |device: &'static Device| device.update(quantizer.parts(), steps, sums);
        if let Some((codewords, sums)) = self.device.and_then(on_device) {
            self.sums = sums;
            return quantizer.codewords_mut().copy_from_slice(&codewords);
        }
        for ((_, place), step) in places(quantizer).into_iter().zip(steps) {
            for at in place {
                self.sums[at] = step.kept * self.sums[at] + step.gained * rows.sums[at];
                if step.weight > 0.0 {
                    quantizer.codewords_mut()[at] = (self.sums[at] / step.weight) as f32;
                }
            }
        }
    }

    /// Adds rows to a cell's counter, or takes them off, and gives the step that goes with that.
    fn count(&mut self, cell: usize, rows: &Tally, gained: f64) -> Step {
        self.weights[cell] += gained * rows.counts[cell];
        Step {
            kept: 1.0,
            gained,
            weight: self.weights[cell],
        }
    }

    /// Takes new rows in. A cell outside the budget keeps its codeword and its counter.
    pub fn insert(&mut self, quantizer: &mut ProductQuantizer, rows: &Tally, budget: Budget) {
        add(&mut self.members, &rows.counts, 1.0);
        let is_chosen = rows.within(budget, quantizer.size());
        let step = |cell: usize| match is_chosen[cell] && rows.counts[cell] > 0.0 {
            true => self.count(cell, rows, 1.0),
            false => NO_STEP,
        };
        let steps = Vec::from_iter((0..is_chosen.len()).map(step));
        self.take(&steps, quantizer, rows);
    }

    /// Takes rows out. The first `exact` codebooks must have taken in just what `rows` holds. In the
    /// others a codeword stays, and its counter falls in proportion, so that later rows move it
    /// sooner. A cell that is left empty keeps its codeword until its next row replaces it.
    pub fn remove(&mut self, quantizer: &mut ProductQuantizer, rows: &Tally, exact: usize) {
        let step = |cell: usize| {
            let (count, members) = (rows.counts[cell], self.members[cell]);
            if count <= 0.0 {
                return NO_STEP;
            }
            self.members[cell] = (members - count).max(0.0);
            if cell < exact * quantizer.size() && count < self.weights[cell] {
                return self.count(cell, rows, -1.0);
            }
            let kept = self.members[cell] / members.max(1.0);
            self.weights[cell] *= kept;
            Step { kept, ..NO_STEP }
        };
        let steps = Vec::from_iter((0..rows.counts.len()).map(step));
        self.take(&steps, quantizer, rows);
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
