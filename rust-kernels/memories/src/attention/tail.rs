//! Estimates the lists that a query has not read, from their monopoles and dipoles (MuSe, Mitchell
//! and Kersting, 2025).
//!
//! A query is its nearest centre c plus a residual r. Under c's own attention each list has a
//! log-sum-exp μ, a mean key K and a mean value V, and it then counts as one row with logit μ + r·K
//! and value V. The dipole adds the lists' covariance of values with keys, times r.

use super::lists::Lists;
use super::partial::Partial;
use super::reading::Reading;
use super::selection::{Request, Tail};
use super::sequence::Sequence;
use crate::matrices::{add_to_rows, dot, log_add, scale, softmax};
use nearlist_algebra::cross_product;
use std::ops::Range;
use std::sync::{OnceLock, PoisonError};

/// Below this share of a centre's attention, the unread lists are summed, not left over from the whole.
const CANCELLING: f64 = 1e-8;

/// One list's rows within the covered positions.
#[derive(Clone, Default)]
struct Moments {
    rows: usize,
    /// For each centre μ, and then for one of zeros, under which the means are plain.
    masses: Vec<f64>,
    keys: Vec<f32>,
    values: Vec<f32>,
    /// The sum of (v − mean v)(k − mean k)ᵀ, with a row for each coordinate of the values.
    comoments: Vec<f32>,
}

pub struct Tables {
    pub covered: Range<usize>,
    scale: f64,
    /// Times the scale, and then the one of zeros.
    centres: Vec<f32>,
    lists: Vec<Moments>,
    /// For each centre, the lists' covariances weighted by its attention to them.
    dipoles: Vec<OnceLock<Vec<f64>>>,
}

fn blend(own: &mut [f32], added: &[f32], share: f32) {
    own.iter_mut()
        .zip(added)
        .for_each(|(own, added)| *own = *own * (1.0 - share) + added * share);
}

impl Moments {
    fn add(&mut self, sequence: &Sequence, centres: &[&[f32]], rows: &[u32]) {
        let (backend, widths) = (
            sequence.backend,
            (sequence.shape.keys, sequence.shape.values),
        );
        let keys: Vec<&[f32]> = rows.iter().map(|&row| sequence.key(row as usize)).collect();
        let values: Vec<&[f32]> = rows
            .iter()
            .map(|&row| sequence.value(row as usize))
            .collect();
        let mut weights = vec![0.0; centres.len() * rows.len()];
        backend.score_rows(centres, &keys, &mut weights);
        let normalize = |logits: &mut [f32]| {
            let highest = logits.iter().copied().fold(f32::MIN, f32::max);
            let total = backend.exponentiate(logits, highest);
            scale(logits, total.recip());
            f64::from(highest) + f64::from(total).ln()
        };
        let masses: Vec<f64> = weights
            .chunks_exact_mut(rows.len())
            .map(normalize)
            .collect();
        let weights: Vec<&[f32]> = weights.chunks_exact(rows.len()).collect();
        let (mut mean_keys, mut mean_values) = (
            vec![0.0; centres.len() * widths.0],
            vec![0.0; centres.len() * widths.1],
        );
        backend.mix_rows(&weights, &keys, &mut mean_keys);
        backend.mix_rows(&weights, &values, &mut mean_values);
        if self.rows == 0 {
            (self.masses, self.keys, self.values) = (
                vec![f64::NEG_INFINITY; centres.len()],
                mean_keys.clone(),
                mean_values.clone(),
            );
            self.comoments = vec![0.0; widths.0 * widths.1];
        }

        // Chan's update: the new rows' own co-moments, and one more row for the shift of the means.
        let shift = ((self.rows * rows.len()) as f32 / (self.rows + rows.len()) as f32).sqrt();
        let centred = |rows: &[&[f32]], old: &[f32], new: &[f32], width: usize| {
            let (mut all, new) = (rows.concat(), &new[new.len() - width..]);
            add_to_rows(&mut all, new, -1.0);
            all.extend(
                new.iter()
                    .zip(&old[old.len() - width..])
                    .map(|(new, old)| shift * (new - old)),
            );
            all
        };
        let (left, right) = (
            centred(&values, &self.values, &mean_values, widths.1),
            centred(&keys, &self.keys, &mean_keys, widths.0),
        );
        add_to_rows(
            &mut self.comoments,
            &cross_product(&left, widths.1, &right, widths.0),
            1.0,
        );

        for (at, (own, added)) in self.masses.iter_mut().zip(masses).enumerate() {
            let share = (1.0 / (1.0 + (*own - added).exp())) as f32;
            *own = log_add(*own, added);
            blend(
                &mut self.keys[at * widths.0..][..widths.0],
                &mean_keys[at * widths.0..],
                share,
            );
            blend(
                &mut self.values[at * widths.1..][..widths.1],
                &mean_values[at * widths.1..],
                share,
            );
        }
        self.rows += rows.len();
    }

    /// Adds `weight` times the covariance to a matrix.
    fn add_covariance(&self, weight: f64, sum: &mut [f64]) {
        let factor = weight / self.rows as f64;
        sum.iter_mut()
            .zip(&self.comoments)
            .for_each(|(sum, &value)| *sum += factor * f64::from(value));
    }
}

impl Tables {
    fn new(lists: &Lists, dimension: usize, scale: f64, start: usize) -> Self {
        let centres = lists
            .query_centres()
            .iter()
            .map(|&value| (f64::from(value) * scale) as f32);
        Self {
            covered: start..start,
            scale,
            centres: centres.chain(vec![0.0; dimension]).collect(),
            lists: vec![Moments::default(); lists.members.len()],
            dipoles: Vec::new(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.lists
            .iter()
            .map(|list| {
                4 * (2 * list.masses.len()
                    + list.keys.len()
                    + list.values.len()
                    + list.comoments.len())
            })
            .sum()
    }

    fn extend(&mut self, sequence: &Sequence, lists: &Lists, end: usize) {
        let (centres, added): (Vec<&[f32]>, _) = (
            self.centres.chunks_exact(sequence.shape.keys).collect(),
            self.covered.end..end,
        );
        // On this thread alone: one that waited for others might be handed a read that wants the tables.
        for (moments, members) in self.lists.iter_mut().zip(&lists.members) {
            members[Sequence::within(members, &added)]
                .chunks(512)
                .for_each(|rows| moments.add(sequence, &centres, rows));
        }
        (self.covered.end, self.dipoles) = (end, vec![OnceLock::new(); centres.len()]);
    }

    /// The mean of the unread lists' covariances under a centre's attention.
    fn dipole(&self, centre: usize, read: &[u32], unread: &[&Moments]) -> Vec<f64> {
        let filled = || self.lists.iter().filter(|list| list.rows > 0);
        let sum_over = |lists: &[&Moments]| {
            let (mut weights, mut sum): (Vec<f64>, _) = (
                lists.iter().map(|list| list.masses[centre]).collect(),
                vec![0.0; lists[0].comoments.len()],
            );
            softmax(&mut weights);
            lists
                .iter()
                .zip(weights)
                .for_each(|(list, weight)| list.add_covariance(weight, &mut sum));
            sum
        };
        let total = softmax(&mut filled().map(|list| list.masses[centre]).collect::<Vec<_>>());
        let weight = |list: &Moments| (list.masses[centre] - total).exp();
        let left = 1.0
            - read
                .iter()
                .map(|&list| weight(&self.lists[list as usize]))
                .sum::<f64>();
        if left < CANCELLING || unread.len() <= read.len() {
            return sum_over(unread);
        }
        let mut sum = self.dipoles[centre]
            .get_or_init(|| sum_over(&filled().collect::<Vec<_>>()))
            .clone();
        read.iter()
            .map(|&list| &self.lists[list as usize])
            .for_each(|list| list.add_covariance(-weight(list), &mut sum));
        sum.iter().map(|value| value / left).collect()
    }

    fn estimate(
        &self,
        sequence: &Sequence,
        reading: &Reading,
        with_dipole: bool,
    ) -> Option<Partial> {
        let (backend, widths) = (
            sequence.backend,
            (sequence.shape.keys, sequence.shape.values),
        );
        let unread = self
            .lists
            .iter()
            .zip(0..)
            .filter(|(list, at)| list.rows > 0 && reading.units.binary_search(at).is_err());
        let unread: Vec<&Moments> = unread.map(|(list, _)| list).collect();
        unread.first()?;
        let mut residual: Vec<f32> = reading
            .query
            .dense()
            .iter()
            .map(|&value| (f64::from(value) * self.scale) as f32)
            .collect();
        let centres = self.centres[..self.centres.len() - widths.0].chunks_exact(widths.0);
        let centre = backend.position_of_lowest(
            &centres
                .map(|centre| backend.squared_distance(&residual, centre))
                .collect::<Vec<_>>(),
        );
        add_to_rows(
            &mut residual,
            &self.centres[centre * widths.0..][..widths.0],
            -1.0,
        );

        let keys: Vec<&[f32]> = unread
            .iter()
            .map(|list| &list.keys[centre * widths.0..][..widths.0])
            .collect();
        let values: Vec<&[f32]> = unread
            .iter()
            .map(|list| &list.values[centre * widths.1..][..widths.1])
            .collect();
        let (mut products, mut mixed) = (vec![0.0; unread.len()], vec![0.0; widths.1]);
        backend.score_rows(&[&residual], &keys, &mut products);
        let mut weights: Vec<f64> = unread
            .iter()
            .zip(products)
            .map(|(list, product)| list.masses[centre] + f64::from(product))
            .collect();
        let log_sum_exp = softmax(&mut weights);
        // Weights this small count for nothing, and as float32 they would be slow denormals.
        let weights: Vec<f32> = weights
            .iter()
            .map(|&weight| if weight > 1e-20 { weight as f32 } else { 0.0 })
            .collect();
        backend.mix_rows(&[&weights], &values, &mut mixed);
        let mut output: Vec<f64> = mixed.into_iter().map(f64::from).collect();
        if with_dipole {
            let dipole: Vec<f32> = self
                .dipole(centre, &reading.units, &unread)
                .iter()
                .map(|&value| value as f32)
                .collect();
            output
                .iter_mut()
                .zip(dipole.chunks_exact(widths.0))
                .for_each(|(value, row)| *value += dot(row, &residual));
        }
        Some(Partial {
            log_sum_exp,
            output,
        })
    }
}

impl Sequence {
    /// The tables are kept for the next read, which mostly needs the same positions or a few more.
    pub(super) fn add_tails(&self, request: &Request, readings: &mut [Reading]) {
        let Some(lists) = &self.lists else { return };
        let mut open: Vec<&mut Reading> = readings
            .iter_mut()
            .filter(|reading| reading.is_open && !reading.middle.is_empty())
            .collect();
        open.sort_by_key(|reading| reading.middle.end);
        let mut tables = lists.tables.lock().unwrap_or_else(PoisonError::into_inner);
        for reading in open {
            let Range { start, end } = reading.middle;
            tables.take_if(|tables| {
                tables.scale != request.scale
                    || tables.covered.start != start
                    || tables.covered.end > end
            });
            let tables = tables
                .get_or_insert_with(|| Tables::new(lists, self.shape.keys, request.scale, start));
            if tables.covered.end < end {
                tables.extend(self, lists, end);
            }
            if let Some(tail) = tables.estimate(self, reading, request.tail == Tail::Dipole) {
                reading.whole.merge(&tail);
            }
        }
    }
}
