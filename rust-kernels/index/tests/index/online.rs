//! Online PQ against the paper's update rules, written out in double precision.

use crate::data::{around, each, gaussian, of_varied_length, DIMENSION};
use crate::models::{options, slots, stored_codes, trained, unindexed_table};
use crate::oracle::{assert_near, dot, widened};
use nearlist_index::model::projection::Projected;
use nearlist_index::model::quantizer::ProductQuantizer;
use nearlist_index::model::{Model, QuantizerKind, TrainingOptions};
use nearlist_index::online::{Budget, Cells, Epoch, OnlineState, Tally};
use nearlist_index::{Metric, Progress};
use nearlist_simd::Backend;
use std::sync::Arc;

const CODEBOOKS: usize = 4;
const WIDTH: usize = DIMENSION / CODEBOOKS;

/// A row's part in one cell: the cell's number, and the sub-vector.
type Part = (usize, Vec<f64>);

/// A codeword and a counter for each cell.
struct Paper {
    size: usize,
    codewords: Vec<Vec<f64>>,
    counters: Vec<f64>,
}

impl Paper {
    /// Each codeword starts as the mean of its rows.
    fn new(quantizer: &ProductQuantizer, initial: &[Part]) -> Self {
        let size = quantizer.size();
        let mut rest = quantizer.codewords();
        let codewords = (0..quantizer.codebooks() * size).map(|cell| {
            let width = quantizer.coordinates(cell / size).len();
            widened(rest.split_off(..width).unwrap())
        });
        let mut paper = Self {
            size,
            codewords: codewords.collect(),
            counters: vec![0.0; quantizer.codebooks() * size],
        };
        paper.update(initial, 1.0, |_| true);
        paper
    }

    /// n ← n ± rows, and then z ← z ± Σ(x − z) / n.
    fn update(&mut self, parts: &[Part], sign: f64, is_chosen: impl Fn(usize) -> bool) {
        for cell in (0..self.counters.len()).filter(|&cell| is_chosen(cell)) {
            let own = Vec::from_iter(parts.iter().filter(|part| part.0 == cell));
            self.counters[cell] += sign * own.len() as f64;
            if self.counters[cell] > 0.0 {
                for (at, z) in self.codewords[cell].iter_mut().enumerate() {
                    let pull: f64 = own.iter().map(|part| part.1[at] - *z).sum();
                    *z += sign * pull / self.counters[cell];
                }
            }
        }
    }

    fn insert(&mut self, parts: &[Part], budget: Budget) {
        let mut errors = vec![0.0; self.counters.len()];
        for (cell, values) in parts {
            let pairs = values.iter().zip(&self.codewords[*cell]);
            errors[*cell] += pairs.map(|(x, z)| (x - z).powi(2)).sum::<f64>();
        }
        let (group, most) = match budget {
            Budget::All => (1, errors.len()),
            Budget::Subspaces(alpha) => (self.size, alpha),
            Budget::Share(lambda) => (1, (lambda * errors.len() as f64) as usize),
        };
        let totals = Vec::from_iter(errors.chunks(group).map(|cells| cells.iter().sum::<f64>()));
        let rank = |own: f64| totals.iter().filter(|&&other| other > own).count();
        self.update(parts, 1.0, |cell| rank(totals[cell / group]) < most);
    }

    #[track_caller]
    fn assert_matches(&self, quantizer: &ProductQuantizer, cells: &Cells) {
        assert_eq!(cells.weights(), self.counters);
        for (&found, &due) in quantizer.codewords().iter().zip(&self.codewords.concat()) {
            assert_near(found.into(), due, 1e-5, "a codeword");
        }
    }
}

/// The kernels and the oracle, fed the same rows.
struct Pair {
    quantizer: ProductQuantizer,
    cells: Cells,
    paper: Paper,
}

fn tally_of(quantizer: &ProductQuantizer, rows: &[f32], codes: &[u8]) -> (Tally, Vec<Part>) {
    let (mut tally, mut parts) = (Tally::new(quantizer), Vec::new());
    for (row, codes) in each(rows).zip(codes.chunks(CODEBOOKS)) {
        tally.add(quantizer, row, codes);
        for (codebook, (values, &code)) in row.chunks(WIDTH).zip(codes).enumerate() {
            let cell = codebook * quantizer.size() + usize::from(code);
            parts.push((cell, widened(values)));
        }
    }
    (tally, parts)
}

impl Pair {
    /// Also gives the rows' codes.
    fn new(rows: &[f32], bits: usize) -> (Self, Vec<u8>) {
        let bounds = ProductQuantizer::even_bounds(DIMENSION, CODEBOOKS);
        let mut quantizer = ProductQuantizer::train(Backend::fastest(), rows, bounds, 1 << bits);
        let codes = quantizer.encode(Backend::fastest(), rows);
        let (tally, parts) = tally_of(&quantizer, rows, &codes);
        let (paper, mut cells) = (
            Paper::new(&quantizer, &parts),
            Cells::new(Tally::new(&quantizer)),
        );
        cells.insert(&mut quantizer, &tally, Budget::All);
        (
            Self {
                quantizer,
                cells,
                paper,
            },
            codes,
        )
    }

    fn insert(&mut self, rows: &[f32], budget: Budget) -> Vec<u8> {
        let codes = self.quantizer.encode(Backend::fastest(), rows);
        let (tally, parts) = tally_of(&self.quantizer, rows, &codes);
        self.cells.insert(&mut self.quantizer, &tally, budget);
        self.paper.insert(&parts, budget);
        self.paper.assert_matches(&self.quantizer, &self.cells);
        codes
    }

    fn remove(&mut self, rows: &[f32], codes: &[u8]) {
        let (tally, parts) = tally_of(&self.quantizer, rows, codes);
        self.cells.remove(&mut self.quantizer, &tally, CODEBOOKS);
        self.paper.update(&parts, -1.0, |_| true);
        self.paper.assert_matches(&self.quantizer, &self.cells);
    }
}

/// Rows around a centre that moves with the step.
fn drifted(step: u64, rows: usize) -> Vec<f32> {
    around(step + 10, &[0.1 * step as f32; DIMENSION], 1.0, rows)
}

#[test]
fn rows_one_at_a_time_and_in_mini_batches_follow_the_paper_under_every_budget() {
    for bits in [4, 8] {
        for budget in [Budget::All, Budget::Subspaces(2), Budget::Share(0.1)] {
            for batch in [1, 150] {
                let (mut pair, _) = Pair::new(&gaussian(1, 600), bits);
                let before = pair.quantizer.codewords().to_vec();
                for step in 0..20 {
                    pair.insert(&drifted(step, batch), budget);
                }
                assert_ne!(pair.quantizer.codewords(), before);
            }
        }
    }
}

#[test]
fn a_sliding_window_takes_rows_back_out_and_refills_emptied_cells() {
    for bits in [4, 8] {
        let first = gaussian(1, 300);
        let (mut pair, codes) = Pair::new(&first, bits);
        let mut window = std::collections::VecDeque::from([(first, codes)]);
        let (mut emptied, mut refilled) = (Vec::new(), 0);
        for step in 0..40 {
            let rows = drifted(step, 12);
            let codes = pair.insert(&rows, Budget::All);
            window.push_back((rows, codes));
            let counters = &pair.paper.counters;
            refilled += emptied
                .iter()
                .filter(|&&cell: &&usize| counters[cell] > 0.0)
                .count();
            if step >= 2 {
                let (rows, codes) = window.pop_front().unwrap();
                pair.remove(&rows, &codes);
            }
            let counters = &pair.paper.counters;
            emptied = (0..counters.len())
                .filter(|&cell| counters[cell] == 0.0)
                .collect();
        }
        assert!(refilled > 0);
    }
}

#[test]
fn taking_rows_out_without_their_vectors_keeps_the_codewords_and_lowers_the_counters() {
    let rows = gaussian(1, 600);
    let (
        Pair {
            mut quantizer,
            mut cells,
            mut paper,
        },
        codes,
    ) = Pair::new(&rows, 4);
    let (tally, parts) = tally_of(&quantizer, &rows[..200 * DIMENSION], &codes);
    let before = quantizer.codewords().to_vec();
    cells.remove(&mut quantizer, &tally, 0);
    paper.update(&parts, -1.0, |_| true);
    assert_eq!(quantizer.codewords(), before);
    for (&found, &due) in cells.weights().iter().zip(&paper.counters) {
        assert_near(found, due, 1e-9, "a counter");
    }
}

/// What each row gives its cells: its residual, or with a norm codebook that of its direction and
/// then its relative norm.
fn parts_in(model: &Model, rows: &[f32]) -> Vec<Part> {
    let quantizer = model.values.moving_codebooks().unwrap();
    let (mut projected, mut parts) = (Projected::default(), Vec::new());
    model.projection.apply(rows, &mut projected);
    for (row, (list, codes)) in each(&projected.values).zip(stored_codes(model, rows)) {
        let has_norms = model.values.norms.is_some();
        let length = if has_norms { dot(row, row).sqrt() } else { 1.0 };
        let list_length = f64::from(model.list_length(list));
        let centre = Vec::from_iter(
            widened(model.centroids.get(list))
                .iter()
                .map(|c| c / list_length),
        );
        let pairs = widened(row).into_iter().zip(&centre);
        let mut values = Vec::from_iter(pairs.map(|(x, c)| x / length - c));
        if has_norms {
            let mut residual = [0.0; DIMENSION + 1];
            quantizer.decode(&codes, &mut residual);
            let direction = widened(&residual).into_iter().zip(&centre);
            let squared: f64 = direction.map(|(r, c)| (r + c).powi(2)).sum();
            values.push(length / (squared.sqrt() * list_length));
        }
        for (codebook, &code) in codes.iter().enumerate() {
            let cell = codebook * quantizer.size() + usize::from(code);
            parts.push((cell, values[quantizer.coordinates(codebook)].to_vec()));
        }
    }
    parts
}

/// One epoch, in which the first `expired` of the old rows leave and the new ones arrive.
fn epoch(model: &Arc<Model>, old: &[f32], new: &[f32], expired: u32) -> (ProductQuantizer, Cells) {
    let codebooks = model.values.moving_codebooks().unwrap();
    let mut initial = Tally::new(&codebooks);
    model.tally(old, &model.encode(old, &slots(old)), &mut initial);
    let state = OnlineState {
        cells: Cells::new(initial),
        pending: Tally::new(&codebooks),
    };
    let mut epoch = Epoch::new(model.clone(), state, Some(slots(old).len() as u32)).unwrap();
    let all = [old, new].concat();
    for (slot, (list, entry)) in (0..).zip(model.encode(&all, &slots(&all)).entries()) {
        epoch.observe((list, slot, entry), slot >= expired);
    }
    let table = unindexed_table(model.space, &all);
    epoch.absorb(&table.segments, &Progress::default()).unwrap();
    let (moved, cells, _) = epoch.finish(Budget::All);
    (moved, cells)
}

#[test]
fn an_epoch_follows_the_paper_on_residuals_and_on_norms() {
    let (old, new) = (of_varied_length(1, 1200), drifted(5, 4000));
    for (metric, bits, norm_codebooks, expired) in [
        (Metric::L2, 4, 0, 500),
        (Metric::L2, 8, 0, 500),
        (Metric::Dot, 4, 1, 0),
    ] {
        let options = TrainingOptions {
            bits,
            norm_codebooks,
            ..options(QuantizerKind::Product)
        };
        let model = trained(metric, &old, &options);
        let trained = model.values.moving_codebooks().unwrap();
        let mut paper = Paper::new(&trained, &parts_in(&model, &old));
        let leaving = parts_in(&model, &old[..expired * DIMENSION]);
        let arriving = parts_in(&model, &new);
        paper.update(&leaving, -1.0, |_| true);
        paper.insert(&arriving, Budget::All);
        // Training leaves a codeword only near its rows' mean, and there it stays until it is moved.
        for (cell, codeword) in Paper::new(&trained, &[]).codewords.into_iter().enumerate() {
            let is_touched = leaving.iter().chain(&arriving).any(|part| part.0 == cell);
            if !is_touched || paper.counters[cell] == 0.0 {
                paper.codewords[cell] = codeword;
            }
        }
        let (moved, cells) = epoch(&model, &old, &new, expired as u32);
        paper.assert_matches(&moved, &cells);
    }
}
